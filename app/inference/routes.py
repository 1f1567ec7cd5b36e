"""The routes of the Open Inference Protocol, under /v2."""

from functools import partial
from importlib.metadata import version as installed_version
from typing import Annotated

from fastapi import Header, Path, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.access.audited_request import add_audit_subjects
from app.errors import NotFoundError
from app.http import health
from app.http.bodies import read_body
from app.http.names import NAME_PATTERN
from app.http.openapi import documented_json
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, AppSettings, api_router
from app.inference import schemas, service
from app.inference.schemas import InferenceResponse, ModelMetadata, ModelReady, TensorMetadata
from app.registry.lookup import resolve
from app.registry.schemas import PRODUCTION, ModelInPath
from app.registry.service import get_model, get_version

router = api_router("/v2", "Open Inference Protocol")

JSON_LENGTH = "Inference-Header-Content-Length"
Reference = Annotated[str, Path(pattern=NAME_PATTERN, description="A number or an alias.", examples=["1"])]
JsonLength = Annotated[int | None, Header(alias=JSON_LENGTH, ge=0, description="Set when binary tensors follow.")]
_EXAMPLE = {
    "inputs": [
        {"name": "time", "shape": [3], "datatype": "FP64", "data": [0, 1, 3]},
        {"name": "channel", "shape": [3], "datatype": "BYTES", "data": ["haemoglobin", "heart_rate", "heart_rate"]},
        {"name": "value", "shape": [3], "datatype": "FP64", "data": [10.4, 88, 121]},
    ]
}
_infer_route = partial(
    router.post,
    response_model=InferenceResponse,
    responses=problems(NotFoundError, *BODY_ERRORS) | {200: {"content": {"application/octet-stream": {}}}},
    openapi_extra=documented_json(schemas.InferenceRequest, {"readings": {"value": _EXAMPLE}}),
)


@router.get("/health/live")
async def inference_live() -> schemas.Live:
    """The process is running."""
    return schemas.Live()


@router.get("/health/ready")
def inference_ready(request: Request) -> schemas.Ready:
    """The same as /health/ready."""
    health.ready(request)
    return schemas.Ready()


@router.get("")
def server_metadata() -> schemas.ServerMetadata:
    """The server's name, version and extensions."""
    name = "siglasso-service"
    return schemas.ServerMetadata(name=name, version=installed_version(name), extensions=["binary_tensor_data"])


@router.get("/models/{name}", responses=MISSING)
def model_metadata(name: ModelInPath, database: AppDatabase) -> ModelMetadata:
    """The tensors of the `production` version."""
    return version_metadata(name, PRODUCTION, database)


@router.get("/models/{name}/versions/{version}", responses=MISSING)
def version_metadata(name: ModelInPath, version: Reference, database: AppDatabase) -> ModelMetadata:
    """A version's tensors. Outputs have a row per time and a column per target."""
    with database.read() as session:
        targets = get_version(session, name, resolve(session, name, version).version).targets
        versions = get_model(session, name).versions
    return ModelMetadata(
        name=name,
        versions=[str(number) for number in versions],
        inputs=[TensorMetadata(name=part, datatype=kind, shape=[-1]) for part, kind in schemas.INPUTS.items()],
        outputs=[
            TensorMetadata(name=part, datatype="FP64", shape=[-1] if part == "time" else [-1, len(targets)])
            for part in schemas.OUTPUTS
        ],
    )


@router.get("/models/{name}/ready", responses=MISSING)
def model_ready(name: ModelInPath, database: AppDatabase) -> ModelReady:
    """Whether the model has a `production` version."""
    return version_ready(name, PRODUCTION, database)


@router.get("/models/{name}/versions/{version}/ready", responses=MISSING)
def version_ready(name: ModelInPath, version: Reference, database: AppDatabase) -> ModelReady:
    """Whether the version exists."""
    with database.read() as session:
        resolve(session, name, version)
    return ModelReady(name=name)


@_infer_route("/models/{name}/infer")
async def infer(name: ModelInPath, request: Request, settings: AppSettings, length: JsonLength = None) -> Response:
    """One patient's trajectory from the `production` version."""
    return await infer_version(name, PRODUCTION, request, settings, length)


@_infer_route("/models/{name}/versions/{version}/infer")
async def infer_version(
    name: ModelInPath, version: Reference, request: Request, settings: AppSettings, length: JsonLength = None
) -> Response:
    """One patient's trajectory. Values are in each channel's own unit. Read the `warnings` in `parameters`."""
    body = await read_body(request, settings.max_predict_bytes)
    answer, binary = await run_in_threadpool(service.infer, request.app.state.predictors, name, version, body, length)
    add_audit_subjects("version", [answer.model_version])
    head = answer.model_dump_json(exclude_none=True).encode()
    if not any(output.parameters for output in answer.outputs):
        return Response(head, media_type="application/json")
    return Response(head + binary, media_type="application/octet-stream", headers={JSON_LENGTH: str(len(head))})
