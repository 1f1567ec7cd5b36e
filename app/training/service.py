"""Asking for trainings and following them. Only rows change here: whichever process runs a training reads its row."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.datasets.service import get_dataset
from app.db.base import now
from app.errors import ConflictError, NotFoundError
from app.http.paging import Page, PageRequest
from app.training.schemas import Training, TrainingRequest
from app.training.tables import UNFINISHED, Status, TrainingRow
from siglasso.model.fitting.checks import check_trainable, with_standard_names
from siglasso.quoting import quoted


def start_training(session: Session, request: TrainingRequest) -> Training:
    """Check a request against its data set, and record it as a queued training for a dispatcher to find."""
    dataset = get_dataset(session, request.dataset_id)
    request = with_standard_names(request, dataset.channels)
    check_trainable(request, dataset.patients_per_channel, dataset.readings_per_channel)
    row = TrainingRow(model=request.model, dataset_id=request.dataset_id, request=request.model_dump(mode="json"))
    session.add(row)
    session.flush()
    return _present(row)


def get_training(session: Session, training_id: str) -> Training:
    return _present(_find(session, training_id))


def list_trainings(session: Session, paging: PageRequest, model: str | None, status: Status | None) -> Page[Training]:
    """A page of the trainings, newest first, of only one model or status if that is given."""
    filters = {name: value for name, value in {"model": model, "status": status}.items() if value is not None}
    query = select(TrainingRow).filter_by(**filters).order_by(TrainingRow.created_at.desc(), TrainingRow.id)
    return paging.fetch(session, query, _present)


def cancel_training(session: Session, training_id: str) -> Training:
    """Mark an unfinished training as cancelled. Its fit can store nothing more, and dies at its next heartbeat.

    Cancelling twice is harmless, but one that has succeeded or failed raises `ConflictError`.
    """
    row = _find(session, training_id, lock=True)
    if row.status in UNFINISHED:
        row.status, row.finished_at = "cancelled", now()
    elif row.status != "cancelled":
        raise ConflictError(
            f"The training {quoted(training_id)} has already {row.status}. Only a queued or running one can be stopped."
        )
    return _present(row)


def _find(session: Session, training_id: str, *, lock: bool = False) -> TrainingRow:
    """A training's row, locked until the transaction ends if `lock` is set."""
    row = session.get(TrainingRow, training_id, with_for_update=lock)
    if row is None:
        raise NotFoundError(f"There is no training {quoted(training_id)}. GET /v1/trainings lists those that exist.")
    return row


def _present(row: TrainingRow) -> Training:
    """A training as the API gives it: its request, and its state."""
    state = {name: getattr(row, name) for name in Training.model_fields.keys() - TrainingRequest.model_fields.keys()}
    return Training(**row.request, **state)
