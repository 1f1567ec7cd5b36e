from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from app.errors import NotFoundError
from app.http.bodies import parse_as, read_json_body
from app.http.openapi import documented_json
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppSettings, api_router
from app.prediction import service
from app.prediction.options import AskedOptions
from app.prediction.schemas import Prediction, PredictionRequest
from app.registry.schemas import ModelInPath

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


@router.post(
    "/{name}/predict",
    response_model=Prediction,
    responses=problems(NotFoundError, *BODY_ERRORS),
    openapi_extra=documented_json(PredictionRequest, EXAMPLES),
)
async def predict(
    name: ModelInPath,
    request: Request,
    settings: AppSettings,
    options: AskedOptions,
) -> Response:
    """Estimate each patient's targets over time, with intervals. Nothing is stored. Read the `warnings`."""
    body = await read_json_body(request, settings.max_predict_bytes)

    def answer() -> str:
        patients = parse_as(PredictionRequest, body)
        return service.predict(request.app.state.predictors, name, patients, options).model_dump_json()

    return Response(await run_in_threadpool(answer), media_type="application/json")
