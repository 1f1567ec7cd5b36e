"""The route that estimates for readings sent with the request."""

from fastapi import Request, Response

from app.access.audited_request import add_audit_subjects
from app.errors import NotFoundError
from app.http.bodies import media_type, received_file
from app.http.openapi import documented_json
from app.http.problems import problems
from app.http.query import documented_query, from_query
from app.http.routing import BODY_ERRORS, api_router
from app.prediction.answers import OTHER_ANSWERS, WrittenPrediction, media_type_wanted
from app.prediction.batches import PredictJob
from app.prediction.options import PredictOptions
from app.registry.schemas import ModelInPath
from app.uploads.profiles import QueryChoices
from app.uploads.receiving import documented_file, reader_of
from siglasso.prediction.schemas import Prediction, PredictionRequest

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
BODIES["parameters"] = documented_file()["parameters"] + documented_query(PredictOptions)
_USUAL_OPTIONS = PredictOptions()


@router.post(
    "/{name}/predict",
    response_model=Prediction,
    responses=problems(NotFoundError, *BODY_ERRORS) | OTHER_ANSWERS,
    openapi_extra=BODIES,
)
async def predict(name: ModelInPath, request: Request) -> Response:
    """Estimate each patient's targets over time, with intervals. Nothing is stored. Read the `warnings`.

    The body is JSON as below, or a file of any supported format. `Accept` can ask for CSV or FHIR.
    """
    options = from_query(PredictOptions, request, QueryChoices) or _USUAL_OPTIONS
    reader = await reader_of(request)
    async with received_file(request, reader.settings.max_predict_bytes) as body:
        job = PredictJob(name, options, reader.choices, body, media_type(request), media_type_wanted(request))
        answer: WrittenPrediction = await request.app.state.prediction_batcher.do_async(job, body)
    add_audit_subjects("version", [answer.prediction.version])
    add_audit_subjects("patient", (patient.id for patient in answer.prediction.patients))
    return answer.response
