"""Putting patients on the ward's queue, to be updated. `app.ward.update.queue` takes the jobs off again."""

from collections.abc import Collection, Sequence
from datetime import datetime
from enum import IntEnum
from typing import Any, NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from app.db.database import fetch_in_parts
from app.db.sets import insert_tuples
from app.patients.tables import JobRow

ANY_TIME = -1e300
"""A `changed_from` before every reading. An amendment has it, since it may name an original at any earlier time."""

_OF_PATIENTS = select(JobRow.__table__).where(JobRow.patient_id.in_(bindparam("names", expanding=True)))

QueuedJob = Any
"""A `Job` with its `id`."""


class Urgency(IntEnum):
    """A job's priority in the ward's queue. The lowest number goes first."""

    CRITICAL = 0
    RESULT = 1
    """Any other result, red cells, an amendment or a discharge."""
    ROUTINE = 2
    """Vitals, settings and the passing of time."""
    HISTORY = 3
    SCORES = 4


class Job(NamedTuple):
    """A request that the ward update or score one patient. Its fields are the columns of a `JobRow`.

    `awaited_from` is the time of the write that it follows, so that later reads wait for it. `changed_from` is the
    earliest reading time from which scores may be out of date, and `levels_from` to `levels_until` the span of new
    vitals and other levels.
    """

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
    """Add jobs to the ward's queue, in the caller's transaction."""
    insert_tuples(session, JobRow, [(job.patient_id, int(job.priority), *job[2:]) for job in jobs])


def jobs_of(session: Session, patient_ids: Collection[str]) -> Sequence[QueuedJob]:
    """All the queued jobs of these patients, of updating and of scoring, whether they are due or not."""
    return fetch_in_parts(session, _OF_PATIENTS, patient_ids)


def requeue(session: Session, patient_id: str, for_patient_id: str) -> None:
    """Take a patient's jobs off the queue, and put them back under new ids for `for_patient_id`, who may be the same.

    An update that has read the jobs already then starts again.
    """
    jobs = [
        Job(for_patient_id, *(getattr(job, name) for name in Job._fields[1:])) for job in jobs_of(session, [patient_id])
    ]
    session.connection().execute(delete(JobRow).where(JobRow.patient_id == patient_id))
    enqueue(session, jobs)


def jobs_for(session: Session, patient_id: str, *, scores: bool = False) -> list[QueuedJob]:
    """A patient's jobs of updating, or with `scores` of scoring, whether they are due or not."""
    return jobs_for_each(session, [patient_id], scores=scores)[patient_id]


def jobs_for_each(
    session: Session, patient_ids: Collection[str], *, scores: bool = False
) -> dict[str, list[QueuedJob]]:
    """Each patient's jobs of updating, or with `scores` of scoring, whether they are due or not."""
    jobs: dict[str, list[QueuedJob]] = {patient_id: [] for patient_id in patient_ids}
    for job in jobs_of(session, patient_ids):
        if (job.priority == Urgency.SCORES) == scores:
            jobs[job.patient_id].append(job)
    return jobs
