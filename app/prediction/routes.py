from contextvars import copy_context
from functools import partial

from fastapi import Request, Response

from app.access.visit import concerns
from app.errors import NotFoundError
from app.http.bodies import media_type, received_file
from app.http.openapi import documented_json
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, api_router
from app.prediction.answers import OTHER_ANSWERS, answer_with
from app.prediction.options import AskedOfPredict
from app.registry.schemas import ModelInPath
from app.uploads.receiving import FileReader, documented_file
from app.uploads.site import load_code_map, read_options
from siglasso.errors import TooLargeError
from siglasso.formats.own_json import is_fhir
from siglasso.formats.reader import read_file
from siglasso.formats.strict_json import parse_as
from siglasso.prediction import answering
from siglasso.prediction.file_intake import patients_of
from siglasso.prediction.schemas import MAX_PATIENTS, Prediction, PredictionRequest

router = api_router("/v1/models", "Prediction")

_SERIES = {
    "id": "bed-4",
    "series": {
        "heart_rate": {"time": [0, 0.7, 2.5], "value": [88, 97, 121]},
        "mean_bp": {"time": [0, 1, 2.5], "value": [84, 77, 63]},
        "haemoglobin": {"time": [0.2], "value": [104], "unit": "g/L"},
    },
}
_READINGS = {
    "id": "bed-7",
    "readings": [
        {"time": "2026-03-01T07:30:00Z", "channel": "haemoglobin", "value": 9.8, "unit": "g/dL"},
        {"time": "2026-03-01T08:00:00Z", "channel": "heart_rate", "value": 92},
        {"time": "2026-03-01T11:00:00Z", "channel": "heart_rate", "value": 108},
    ],
    "at": ["2026-03-01T09:00:00Z", "2026-03-01T12:00:00Z"],
}
EXAMPLES = {
    "series": {"summary": "Series, in hours", "value": {"patients": [_SERIES]}},
    "readings": {"summary": "Readings with timestamps, estimated at chosen times", "value": {"patients": [_READINGS]}},
}


BODIES = documented_json(PredictionRequest, EXAMPLES)
BODIES["requestBody"]["content"] |= documented_file()["requestBody"]["content"]


@router.post(
    "/{name}/predict",
    response_model=Prediction,
    responses=problems(NotFoundError, *BODY_ERRORS) | OTHER_ANSWERS,
    openapi_extra=BODIES,
)
async def predict(name: ModelInPath, request: Request, reader: FileReader, options: AskedOfPredict) -> Response:
    """Estimate each patient's targets over time, with intervals. Nothing is stored. Read the `warnings`.

    The body is JSON as below, or a file of any supported format. `Accept` can ask for CSV or FHIR.
    """
    predictors = request.app.state.predictors

    def answer(body: bytes) -> Response:
        patients = parse_as(PredictionRequest, body) if _is_prediction_request(request, body) else None
        with reader.database.read() as session:
            version, model = predictors.get_in(session, name, options.version)
            reading = read_options(reader.settings, reader.choices, load_code_map(session))
        if patients:
            prediction = answering.predict(name, version, model, patients, options, reading, when=options)
        else:
            readings = read_file(body, reading.for_model(model.channels))
            if (count := len(patients_of(readings, model))) > MAX_PATIENTS:
                raise TooLargeError(f"The file has {count:,} patients; the limit is {MAX_PATIENTS:,}. Send fewer.")
            prediction = answering.predict_file(name, version, model, readings, options, reading, when=options)
        concerns("version", [prediction.version])
        concerns("patient", (patient.id for patient in prediction.patients))
        return answer_with(request, prediction)

    async with received_file(request, reader.settings.max_predict_bytes) as body:
        work = partial(copy_context().run, answer, body)
        response: Response = await request.app.state.prediction_lane.do_async(work, body)
    return response


def _is_prediction_request(request: Request, body: bytes) -> bool:
    """Clients often send FHIR as application/json, and curl sends JSON as a form."""
    return not is_fhir(body) if media_type(request) == "application/json" else answering.is_prediction_request(body)
