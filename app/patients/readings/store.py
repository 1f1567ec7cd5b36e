"""Storing chunks: their readings, the patients who are new, and a job for each patient whom they change.

No reading is changed or deleted here. The locks that storing needs are taken here too: the identity lock, and a hold on
each patient that keeps them from being erased or merged until the commit.
"""

import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from app.db.base import new_id, now
from app.db.database import fetch_in_parts, insert_new, take_lock
from app.db.driver import Query
from app.db.sets import insert_tuples, insert_tuples_for_keys
from app.errors import UnavailableError
from app.patients.jobs import Job, Urgency, enqueue
from app.patients.readings.beds import file_by_bed
from app.patients.readings.chunks import Chunk, NewReading, PendingUpdate
from app.patients.readings.moved_results import may_move, named_results, share_a_result, withdrawals_for
from app.patients.readings.transfusions import note_transfusion
from app.patients.tables import ChunkRow, PatientRow, ReadingRow, UnusableRow
from siglasso.clinical.channels import is_critical
from siglasso.errors import InvalidInputError
from siglasso.formats.amendments.statements import AMENDING
from siglasso.formats.people import bed_of
from siglasso.formats.times import TimeKind, from_microseconds
from siglasso.notices import Notice, notice, values

_IDENTITY_LOCK = "filing"
"""Its key is shared with the processes of earlier releases."""

VITALS_DELAY = timedelta(seconds=12)
"""Vitals alone move an estimate no more often than this."""
VITALS_SPREAD = timedelta(seconds=4)
"""Each patient waits a part of this too. Otherwise those who were once updated together would always come in a wave."""

ABANDONED_AFTER = timedelta(seconds=30)
"""A load that has not moved for this long is taken over."""

_PATIENTS = select(PatientRow.id, PatientRow.time_kind, PatientRow.refreshed_at, PatientRow.merged_into).where(
    PatientRow.id.in_(bindparam("names", expanding=True))
)
# The weakest lock, which an update of the patient does not exclude.
_HOLD_PATIENTS = _PATIENTS.with_for_update(read=True, key_share=True, skip_locked=True)

HeldPatients = dict[str, Any]
"""Patients who cannot be erased or merged until the commit: by any of their ids, the row that has their readings."""


class PatientLockedError(UnavailableError):
    """A change needs a patient whose row another transaction has locked. It can be tried again."""

    def __init__(self) -> None:
        super().__init__(
            notice(
                "patient_locked", "A patient's record is locked by another transaction. Nothing was stored; try again."
            )
        )


@dataclass
class StoreResult:
    """What became of a message's readings when its chunks were stored."""

    new: int = 0
    repeated: int = 0
    unfiled: list[tuple[Notice, NewReading]] = field(default_factory=list)
    """Each reading of a bed that is no one patient's, after the reason.

    Any that is not new, repeated or unfiled has been parked, since its patient is locked.
    """
    patients: set[str] = field(default_factory=set)
    notable: list[NewReading] = field(default_factory=list)
    """The critical results and the amendments, under the patients that they were filed for."""
    moved: list[NewReading] = field(default_factory=list)
    """The withdrawals of results that have gone to another patient."""

    def add(self, other: "StoreResult") -> None:
        """Add what became of another chunk of the same message."""
        self.new += other.new
        self.repeated += other.repeated
        self.patients |= other.patients
        self.unfiled += other.unfiled
        self.notable += other.notable
        self.moved += other.moved


def take_identity_lock(session: Session, chunks: Sequence[Chunk], *, changes_identity: bool = False) -> None:
    """Take the identity lock, so that a merge or a move cannot run while readings that depend on it are filed.

    Call it before any write. It is exclusive for whatever changes whose a reading is: `changes_identity`, or a
    correction that may move a result. It is shared for named results and readings of beds, and other readings need
    none.
    """
    if changes_identity or any(may_move(chunk.rows) for chunk in chunks):
        take_lock(session, _IDENTITY_LOCK)
    elif any(named_results(chunk.rows) or any(map(bed_of, chunk.time_kinds)) for chunk in chunks):
        take_lock(session, _IDENTITY_LOCK, shared=True)


def store_chunks(
    session: Session, chunks: Sequence[Chunk], held: HeldPatients | None = None, *, always_queue: bool = False
) -> list[StoreResult]:
    """Store the chunks' readings with one insert and their jobs with another, and return what became of each chunk.

    It never waits for a patient's lock: that patient's part is parked, and copied in once it can be. `held` are the
    patients held already. A chunk with nothing new queues no job, unless `always_queue` is set. It also creates new
    patients, files a bed's readings under its occupant, and withdraws a result from the patient who loses it by a
    correction. The caller has called `take_identity_lock`.
    """
    if len(chunks) > 1 and share_a_result([chunk.rows for chunk in chunks]):
        return [store_chunks(session, [chunk], held, always_queue=always_queue)[0] for chunk in chunks]
    filed = file_by_bed(session, chunks)
    held = hold_patients(session, [chunk.time_kinds for chunk, _ in filed], held)
    roots = {name: row.id for name, row in held.items()}
    patients = {row.id: row for row in held.values()}
    storable = [_park_the_locked(session, chunk, held).renamed(roots, as_merged=True) for chunk, _ in filed]
    results, jobs = [], []
    for (whole, unfiled), chunk, new in zip(filed, storable, _insert_readings(session, storable), strict=True):
        patient_ids = {roots.get(name, name) for name in whole.time_kinds}
        result = StoreResult(new, len(chunk.rows) - new, unfiled, patient_ids, list(filter(_is_notable, chunk.rows)))
        if insert_new(session, UnusableRow, chunk.unusable) or new or always_queue:
            jobs += [_job_for(patients[update.patient_id], update, chunk.received) for update in chunk.pending_updates]
        if new and (withdrawals := withdrawals_for(session, chunk.rows, chunk.received)).rows:
            if store_chunks(session, [withdrawals])[0].repeated < len(withdrawals.rows):
                result.moved = withdrawals.rows
            result.patients |= {row.patient_id for row in result.moved}
        results.append(result)
    if any(row.channel == "red_cells" for chunk in chunks for row in chunk.rows):
        note_transfusion(session)
    enqueue(session, jobs)
    return results


def hold_patients(
    session: Session, time_kinds: Sequence[Mapping[str, TimeKind]], already_held: HeldPatients | None = None
) -> HeldPatients:
    """Create the patients who are new, keep all from being erased or merged until the commit, and return their rows.

    `time_kinds` names each message's patients, and a kind of time other than the stored one is refused. Those who are
    locked are left out, and those `already_held` are not read again. A merged id gives the row of the patient that it
    was merged into.
    """
    wanted = {name: kind for of_message in time_kinds for name, kind in of_message.items()}
    held = {name: already_held[name] for name in wanted if already_held and name in already_held}
    held = existing = held | _rows_by_id(session, _HOLD_PATIENTS, wanted.keys() - held.keys())
    if missing := sorted(wanted.keys() - held.keys()):
        # An insert would wait for whoever is changing a row that exists.
        locked = _rows_by_id(session, _PATIENTS, missing)
        insert_new(
            session, PatientRow, [{"id": name, "time_kind": wanted[name]} for name in missing if name not in locked]
        )
        held = held | _rows_by_id(session, _HOLD_PATIENTS, missing)
        existing = locked | held
    for name, kind in (pair for of_message in time_kinds for pair in of_message.items()):
        if name in existing and existing[name].time_kind != kind:
            raise InvalidInputError(
                notice(
                    "mixed_time_kinds",
                    "The stored times of patient {patient} are of the kind {stored_kind}, and these of "
                    "the kind {sent_kind}. Use one kind for a patient. Nothing was stored.",
                    patient=values.patient(name),
                    stored_kind=existing[name].time_kind,
                    sent_kind=kind,
                )
            )
    roots = _rows_by_id(session, _HOLD_PATIENTS, {row.merged_into for row in held.values() if row.merged_into})
    followed = ((name, roots.get(row.merged_into) if row.merged_into else row) for name, row in held.items())
    return {name: row for name, row in followed if row and not row.merged_into}


def _rows_by_id(session: Session, query: Query, names: Collection[str]) -> HeldPatients:
    return {row.id: row for row in fetch_in_parts(session, query, names)}


def _park_the_locked(session: Session, chunk: Chunk, held: HeldPatients) -> Chunk:
    """Set the locked patients' part of a chunk aside as a load, and return the part that can be stored now."""
    if not (locked := chunk.time_kinds.keys() - held.keys()):
        return chunk
    session.add(
        ChunkRow(load_id=new_id(), number=0, touched_at=now() - ABANDONED_AFTER, content=chunk.of(locked).packed())
    )
    return chunk.of(held)


def _insert_readings(session: Session, chunks: Sequence[Chunk]) -> list[int]:
    """Insert the chunks' readings, and return how many of each were new. One that two chunks have is the first's."""
    rows = [row for chunk in chunks for row in chunk.rows]
    if len(chunks) == 1:
        return [insert_tuples(session, ReadingRow, rows)]
    added, counts = insert_tuples_for_keys(session, ReadingRow, rows), []
    for chunk in chunks:
        new = added.intersection(row.key for row in chunk.rows)
        added -= new
        counts.append(len(new))
    return counts


def _is_notable(row: NewReading) -> bool:
    """Whether a reading is an amendment or a critical result, of which the receipt may have more to say."""
    return row.status in AMENDING or (row.value is not None and is_critical(row.channel, row.value, row.bound))


def _job_for(patient: Any, update: PendingUpdate, received: int) -> Job:
    """The job for a patient's pending update. A routine one is put off if the patient was updated a moment ago.

    It is then due `VITALS_DELAY`, and the patient's own share of `VITALS_SPREAD`, after that update.
    """
    due = arrived = from_microseconds(received)
    if update.priority == Urgency.ROUTINE and patient.refreshed_at:
        delay = VITALS_DELAY + VITALS_SPREAD * (zlib.crc32(patient.id.encode()) / 2**32)
        due = max(arrived, min(patient.refreshed_at, arrived) + delay)
    return Job(patient.id, int(update.priority), due, arrived, 0, received, *update[2:])
