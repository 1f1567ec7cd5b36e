"""Marking a patient as due. `app.ward.update.queue` takes the marks off again."""

from collections.abc import Collection, Sequence
from datetime import datetime
from enum import IntEnum
from typing import Any, NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from app.db.database import in_parts
from app.db.sets import insert_tuples
from app.patients.tables import JobRow

ANY_TIME = -1e300
"""From when an amendment changes things, since it may name an original at any earlier time."""

_OF_PATIENTS = select(JobRow.__table__).where(JobRow.patient_id.in_(bindparam("names", expanding=True)))

Queued = Any
"""A `Job` with its `id`."""


class Urgency(IntEnum):
    CRITICAL = 0
    RESULT = 1
    """Any other result, red cells, an amendment or a discharge."""
    ROUTINE = 2
    """Vitals, settings and the passing of time."""
    HISTORY = 3
    SCORES = 4


class Job(NamedTuple):
    """The columns of a `JobRow`."""

    patient_id: str
    priority: int
    due_at: datetime
    awaited_from: datetime | None = None
    failures: int = 0
    received: int | None = None
    changed_from: float | None = None
    levels_from: float | None = None
    levels_until: float | None = None
    has_vitals: bool = False
    has_results: bool = False


def enqueue(session: Session, jobs: Sequence[Job]) -> None:
    insert_tuples(session, JobRow, [(job.patient_id, int(job.priority), *job[2:]) for job in jobs])


def jobs_of(session: Session, patient_ids: Collection[str]) -> Sequence[Queued]:
    return in_parts(session, _OF_PATIENTS, patient_ids)


def requeue(session: Session, patient_id: str, for_patient_id: str) -> None:
    """The same jobs under new ids, so that an update which has read them already starts again."""
    jobs = [
        Job(for_patient_id, *(getattr(job, name) for name in Job._fields[1:])) for job in jobs_of(session, [patient_id])
    ]
    session.connection().execute(delete(JobRow).where(JobRow.patient_id == patient_id))
    enqueue(session, jobs)


def jobs_for(session: Session, patient_id: str, *, scores: bool = False) -> list[Queued]:
    """A patient's jobs of updating, or else of scoring, whether they are due or not."""
    return jobs_for_each(session, [patient_id], scores=scores)[patient_id]


def jobs_for_each(session: Session, patient_ids: Collection[str], *, scores: bool = False) -> dict[str, list[Queued]]:
    """By patient, what `jobs_for` gives."""
    jobs: dict[str, list[Queued]] = {patient_id: [] for patient_id in patient_ids}
    for job in jobs_of(session, patient_ids):
        if (job.priority == Urgency.SCORES) == scores:
            jobs[job.patient_id].append(job)
    return jobs
