"""Taking patients off the ward's queue, the most urgent first, and passing over any whose row is locked."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import bindparam, case, delete, exists, select, update
from sqlalchemy.orm import Session

from app.db.base import now
from app.patients.jobs import Job, QueuedJob, Urgency, enqueue
from app.patients.tables import JobRow, PatientRow

MAX_JOBS_IN_BATCH = 150
"""The most jobs that one batch claims. A patient who sends vitals every five seconds has about three."""

_IS_UPDATE = JobRow.priority < int(Urgency.SCORES)
_IS_DUE = JobRow.due_at <= bindparam("moment")
_IS_WANTED = JobRow.awaited_from.is_not(None) & JobRow.patient_id.in_(bindparam("wanted", expanding=True))
_JOINED = select(PatientRow, JobRow.priority).join(JobRow, JobRow.patient_id == PatientRow.id)
_UPDATES = (
    _JOINED.where(_IS_UPDATE).limit(MAX_JOBS_IN_BATCH).with_for_update(of=PatientRow, key_share=True, skip_locked=True)
)
_DUE = _UPDATES.where(_IS_DUE).order_by(JobRow.priority, JobRow.due_at)
_IS_URGENT = JobRow.priority <= int(Urgency.RESULT)
_DUE_OR_WANTED = _UPDATES.where(_IS_DUE | _IS_WANTED).order_by(
    case((_IS_URGENT, JobRow.priority), (_IS_WANTED, int(Urgency.ROUTINE)), else_=JobRow.priority + 1), JobRow.due_at
)
# Scoring needs only that the patient is not erased meanwhile, so it keeps no update waiting.
_TO_SCORE = (
    _JOINED.where(~_IS_UPDATE, _IS_DUE)
    .order_by(_IS_WANTED.desc(), JobRow.due_at)
    .limit(1)
    .with_for_update(of=PatientRow, read=True, key_share=True, skip_locked=True)
)
_ONE = select(PatientRow).where(PatientRow.id == bindparam("patient")).with_for_update(key_share=True, skip_locked=True)
_FINISH = delete(JobRow).where(JobRow.id.in_(bindparam("jobs", expanding=True)))


class OvertakenError(Exception):
    """Another transaction changed these patients' jobs or alerts meanwhile, which only SQLite allows."""


class Claimed(NamedTuple):
    """A batch of patients whom this transaction has locked for an update."""

    patients: list[PatientRow]
    may_be_more: bool = False
    """Whether others may be due already."""
    are_results: bool = False
    """Whether their jobs are as urgent as a new result."""


def claim(session: Session, wanted: Collection[str], moment: datetime) -> Claimed:
    """Lock the patients of the most urgent due jobs, as the next batch.

    The jobs of the `wanted`, whom a reader is waiting for, count before they are due, and come next after results.
    Results come with nothing less urgent. A patient who is locked is passed over.
    """
    due = session.execute(_DUE_OR_WANTED if wanted else _DUE, {"moment": moment, "wanted": list(wanted)}).all()
    are_results = bool(due) and due[0].priority <= Urgency.RESULT
    patients = {patient.id: patient for patient, priority in due if not are_results or priority == due[0].priority}
    may_be_more = len(due) == MAX_JOBS_IN_BATCH or any(patient.id not in patients for patient, _ in due)
    return Claimed(list(patients.values()), may_be_more, are_results)


def claim_one(session: Session, patient_id: str) -> list[PatientRow]:
    """Lock one patient as a batch of one, which is empty if they are gone or another transaction has them."""
    return list(session.scalars(_ONE, {"patient": patient_id}))


def claim_to_score(session: Session, wanted: Collection[str]) -> PatientRow | None:
    """Take the next patient whose results are due to be scored, preferring those whom a reader is waiting for."""
    patient: PatientRow | None = session.scalar(_TO_SCORE, {"moment": now(), "wanted": list(wanted)})
    return patient


def finish(session: Session, jobs: Sequence[QueuedJob]) -> None:
    """Delete jobs that have been done, and raise `OvertakenError` if another transaction has deleted any."""
    ids, run = [job.id for job in jobs], session.connection().execute
    if sum(run(_FINISH, {"jobs": ids[first : first + 5000]}).rowcount for first in range(0, len(ids), 5000)) < len(ids):
        raise OvertakenError


def put_off(session: Session, patient_id: str, until: datetime, failures: int, *, scores: bool = False) -> None:
    """Postpone a patient's update jobs, or their scoring jobs, after a failure. Readers stop waiting for them."""
    postpone = update(JobRow).where(JobRow.patient_id == patient_id, ~_IS_UPDATE if scores else _IS_UPDATE)
    session.connection().execute(postpone.values(due_at=until, failures=failures, awaited_from=None))


def awaited(session: Session, before: datetime, patient_id: str | None, *, scores: bool) -> dict[int, str]:
    """Return the queued jobs that follow from writes up to `before`, as patient ids by job id, the latest first.

    They are one patient's, or with None everyone's. Scoring jobs are included only with `scores`.
    """
    query = select(JobRow.id, JobRow.patient_id).where(JobRow.awaited_from <= before).order_by(JobRow.id.desc())
    if not scores:
        query = query.where(_IS_UPDATE)
    if patient_id is not None:
        query = query.where(JobRow.patient_id == patient_id)
    return dict(session.execute(query).all())


def look_at_everyone(session: Session) -> None:
    """Queue an update of every watched patient, after a change of settings or models.

    One who is locked is passed over, and is looked at within a minute anyway.
    """
    has_job = exists().where(JobRow.patient_id == PatientRow.id, _IS_UPDATE)
    watched = select(PatientRow.id).where(has_job).with_for_update(read=True, key_share=True, skip_locked=True)
    moment = now()
    enqueue(session, [Job(patient_id, Urgency.ROUTINE, moment, moment) for patient_id in session.scalars(watched)])
