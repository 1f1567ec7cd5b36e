"""Storing only appends: the readings, and a job for each patient whom they change."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from app.db.base import new_id, now
from app.db.database import in_parts, insert_new, take_lock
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

VITALS_DELAY = timedelta(seconds=12)
"""Vitals alone move an estimate no more often than this."""
VITALS_SPREAD = timedelta(seconds=4)
"""Each patient waits a part of this too. Otherwise those who were once updated together would always come in a wave."""

LEFT_AFTER = timedelta(seconds=30)
"""A load that has not moved for this long is taken over."""

_KNOWN = select(PatientRow.id, PatientRow.time_kind, PatientRow.refreshed_at, PatientRow.merged_into).where(
    PatientRow.id.in_(bindparam("names", expanding=True))
)
# The weakest lock, which an update of the patient does not exclude.
_HELD = _KNOWN.with_for_update(read=True, key_share=True, skip_locked=True)

Known = dict[str, Any]
"""By any of a patient's ids, the row of the record that has the readings."""


class PatientLockedError(UnavailableError):
    def __init__(self) -> None:
        super().__init__(
            notice(
                "patient_locked", "A patient's record is locked by another transaction. Nothing was stored; try again."
            )
        )


@dataclass
class StoreResult:
    """What became of a request's readings."""

    new: int = 0
    repeated: int = 0
    unfiled: list[tuple[Notice, NewReading]] = field(default_factory=list)
    """With the reason. Any readings besides these three are parked, since their patient is locked."""
    patients: set[str] = field(default_factory=set)
    notable: list[NewReading] = field(default_factory=list)
    """The critical results and the amendments, under the patients that they were filed for."""
    moved: list[NewReading] = field(default_factory=list)
    """The withdrawals of results that have gone to another patient."""

    def add(self, other: "StoreResult") -> None:
        self.new, self.repeated = self.new + other.new, self.repeated + other.repeated
        self.patients |= other.patients
        self.unfiled += other.unfiled
        self.notable += other.notable
        self.moved += other.moved


def take_identity_lock(session: Session, chunks: Sequence[Chunk], *, changes_who: bool = False) -> None:
    """Call it first. Whatever changes who a reading is of takes turns with the readings that depend on that."""
    if changes_who or any(may_move(chunk.rows) for chunk in chunks):
        take_lock(session, "filing")
    elif any(named_results(chunk.rows) or any(map(bed_of, chunk.kinds)) for chunk in chunks):
        take_lock(session, "filing", shared=True)


def store_chunks(
    session: Session, chunks: Sequence[Chunk], held: Known | None = None, *, always_mark: bool = False
) -> list[StoreResult]:
    """Store the pieces' readings with one insert, and their jobs with another. `held` are patients held already.

    It never waits for a patient's lock: that patient's part is parked, and copied in once it can be.
    """
    if len(chunks) > 1 and share_a_result([chunk.rows for chunk in chunks]):
        return [store_chunks(session, [chunk], held, always_mark=always_mark)[0] for chunk in chunks]
    filed = file_by_bed(session, chunks)
    known = hold_patients(session, [chunk.kinds for chunk, _ in filed], held)
    roots, patients = {name: row.id for name, row in known.items()}, {row.id: row for row in known.values()}
    storable = [_park_the_locked(session, chunk, known).renamed(roots, as_merged=True) for chunk, _ in filed]
    outcomes, jobs = [], []
    for (whole, unfiled), chunk, new in zip(filed, storable, _insert_readings(session, storable), strict=True):
        names = {roots.get(name, name) for name in whole.kinds}
        outcome = StoreResult(new, len(chunk.rows) - new, unfiled, names, list(filter(_is_notable, chunk.rows)))
        if insert_new(session, UnusableRow, chunk.unusable) or new or always_mark:
            jobs += [_job(patients[change.patient_id], change, chunk.received) for change in chunk.changes]
        if new and (left := withdrawals_for(session, chunk.rows, chunk.received)).rows:
            outcome.moved = left.rows if store_chunks(session, [left])[0].repeated < len(left.rows) else []
            outcome.patients |= {row.patient_id for row in outcome.moved}
        outcomes.append(outcome)
    if any(row.channel == "red_cells" for chunk in chunks for row in chunk.rows):
        note_transfusion(session)
    enqueue(session, jobs)
    return outcomes


def hold_patients(session: Session, kinds: Sequence[Mapping[str, TimeKind]], held: Known | None = None) -> Known:
    """Add those who are new, and keep all from being erased or merged until the commit. The locked are left out.

    Those who are `held` already are not read again.
    """
    wanted = {name: kind for own in kinds for name, kind in own.items()}
    known = {name: held[name] for name in wanted if held and name in held}
    known = seen = known | _find(session, _HELD, wanted.keys() - known.keys())
    if missing := sorted(wanted.keys() - known.keys()):
        # An insert would wait for whoever is changing a row that exists.
        locked = _find(session, _KNOWN, missing)
        insert_new(
            session, PatientRow, [{"id": name, "time_kind": wanted[name]} for name in missing if name not in locked]
        )
        known = known | _find(session, _HELD, missing)
        seen = locked | known
    for name, kind in (pair for own in kinds for pair in own.items()):
        if name in seen and seen[name].time_kind != kind:
            raise InvalidInputError(
                notice(
                    "mixed_time_kinds",
                    "The stored times of patient {patient} are of the kind {stored_kind}, and these of "
                    "the kind {sent_kind}. Use one kind for a patient. Nothing was stored.",
                    patient=values.patient(name),
                    stored_kind=seen[name].time_kind,
                    sent_kind=kind,
                )
            )
    roots = _find(session, _HELD, {row.merged_into for row in known.values() if row.merged_into})
    followed = ((name, roots.get(row.merged_into) if row.merged_into else row) for name, row in known.items())
    return {name: row for name, row in followed if row and not row.merged_into}


def _find(session: Session, query: Query, names: Collection[str]) -> Known:
    return {row.id: row for row in in_parts(session, query, names)}


def _park_the_locked(session: Session, chunk: Chunk, known: Known) -> Chunk:
    """Return the part of the piece that can be stored now."""
    if not (locked := chunk.kinds.keys() - known.keys()):
        return chunk
    session.add(ChunkRow(load_id=new_id(), number=0, touched_at=now() - LEFT_AFTER, content=chunk.of(locked).packed()))
    return chunk.of(known)


def _insert_readings(session: Session, chunks: Sequence[Chunk]) -> list[int]:
    """Return how many of each piece's readings were new. One that two pieces have is the first's."""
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
    return row.status in AMENDING or (row.value is not None and is_critical(row.channel, row.value, row.bound))


def _job(patient: Any, change: PendingUpdate, received: int) -> Job:
    due = arrived = from_microseconds(received)
    if change.priority == Urgency.ROUTINE and patient.refreshed_at:
        delay = VITALS_DELAY + VITALS_SPREAD * (zlib.crc32(patient.id.encode()) / 2**32)
        due = max(arrived, min(patient.refreshed_at, arrived) + delay)
    return Job(patient.id, int(change.priority), due, arrived, 0, received, *change[2:])
