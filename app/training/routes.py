"""The routes under /v1/trainings that start, follow and cancel trainings."""

from fastapi import Request, Response

from app.access.audited_request import add_audit_subjects
from app.errors import ConflictError, NotFoundError
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, AppSettings, api_router
from app.training import service
from app.training.schemas import Training, TrainingRequest
from app.training.tables import Status

router = api_router("/v1/trainings", "Training")


@router.post("", status_code=202, responses=problems(NotFoundError, *BODY_ERRORS))
def start_training(
    body: TrainingRequest, database: AppDatabase, settings: AppSettings, request: Request, response: Response
) -> Training:
    """Train a new version of a model in the background. Follow it at the address in `Location`."""
    add_audit_subjects("model", [body.model])
    add_audit_subjects("dataset", [body.dataset_id])
    if "stay_gap_hours" not in body.model_fields_set:
        body = body.model_copy(update={"stay_gap_hours": settings.stay_gap_hours})
    with database.write() as session:
        training = service.start_training(session, body)
    response.headers["Location"] = request.url_for("get_training", training_id=training.id).path
    return training


@router.get("")
def list_trainings(
    database: AppDatabase, paging: Paging, model: str | None = None, status: Status | None = None
) -> Page[Training]:
    """The trainings, newest first."""
    with database.read() as session:
        return service.list_trainings(session, paging, model, status)


@router.get("/{training_id}", responses=MISSING)
def get_training(training_id: str, database: AppDatabase) -> Training:
    """A training's progress, and then its version or its error."""
    with database.read() as session:
        return service.get_training(session, training_id)


@router.post("/{training_id}/cancel", responses=problems(NotFoundError, ConflictError))
def cancel_training(training_id: str, database: AppDatabase) -> Training:
    """Stop a queued or running training. It makes no version."""
    with database.write() as session:
        return service.cancel_training(session, training_id)
