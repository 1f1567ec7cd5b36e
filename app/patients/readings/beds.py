"""A reading that names only its bed is filed under whoever was in it then, and filed again if that changes."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from app.db.database import in_parts
from app.db.sets import insert_tuples
from app.patients.adt.movements import placement_of
from app.patients.adt.visits import Placement
from app.patients.jobs import ANY_TIME, Urgency
from app.patients.readings.chunks import Chunk, NewReading, PendingUpdate
from app.patients.tables import PlacementRow, ReadingRow, UnfiledRow
from siglasso.formats.people import bed_of, name_of_bed
from siglasso.notices import Notice, notice

EMPTY = notice("skipped_no_patient", "it names only a bed, and nobody is known to have been in it")
SHARED = notice("skipped_no_patient", "it names only a bed, and several patients are on record in it")

_IN_BEDS = select(PlacementRow.__table__).where(
    PlacementRow.key.in_(bindparam("names", expanding=True)),
    PlacementRow.since <= bindparam("end"),
    PlacementRow.until.is_(None) | (PlacementRow.until > bindparam("start")),
)

_REMOVE = delete(ReadingRow).where(
    ReadingRow.patient_id == bindparam("patient"),
    ReadingRow.channel == bindparam("of"),
    ReadingRow.time == bindparam("at"),
    ReadingRow.digest == bindparam("own"),
)


class Beds:
    """Who was in some beds during a span of time."""

    def __init__(self, session: Session, keys: Collection[str], start: float, end: float) -> None:
        self.placements: defaultdict[str, list[tuple[str, Placement]]] = defaultdict(list)
        for row in in_parts(session, _IN_BEDS, keys, start=start, end=end):
            self.placements[row.key].append((row.patient_id, placement_of(row)))

    def occupants(self, name: str, time: float) -> set[str]:
        """A facility tells two beds apart only if both the reading and the placement name one."""
        key, facility = bed_of(name) or ("", "")
        return {
            patient_id
            for patient_id, (since, until, place) in self.placements[key]
            if since <= time < until and (not facility or place.facility.casefold() in ("", facility))
        }


class FiledByBed(NamedTuple):
    chunk: Chunk
    unfiled: list[tuple[Notice, NewReading]]
    """With the reason."""


def file_by_bed(session: Session, chunks: Sequence[Chunk]) -> list[FiledByBed]:
    """The pieces with patients in place of their beds. What is nobody's is kept aside."""
    keys = {bed[0] for chunk in chunks for name in chunk.kinds if (bed := bed_of(name))}
    if not keys:
        return [FiledByBed(chunk, []) for chunk in chunks]
    times = [row.time for chunk in chunks for row in chunk.rows]
    times += [row["time"] for chunk in chunks for row in chunk.unusable]
    beds = Beds(session, keys, min(times, default=0.0), max(times, default=0.0))
    filed = [_filed(chunk, beds) for chunk in chunks]
    rows = [
        (row.bed, row.time, row.channel, row.digest, chunk.received, json.dumps(row))
        for chunk, unfiled in filed
        for _, row in unfiled
    ]
    insert_tuples(session, UnfiledRow, rows)
    return filed


def _filed(chunk: Chunk, beds: Beds) -> FiledByBed:
    names = set(filter(bed_of, chunk.kinds))
    filed, unfiled = chunk.of(chunk.kinds.keys() - names), []
    for name in sorted(names):
        own, patients = chunk.of([name]), set()
        for row in own.rows:
            if len(found := beds.occupants(name, row.time)) == 1:
                filed.rows.append(row._replace(patient_id=min(found), bed=name))
                patients |= found
            else:
                unfiled.append((SHARED if found else EMPTY, row._replace(bed=name)))
        for unusable in own.unusable:
            if len(found := beds.occupants(name, unusable["time"])) == 1:
                filed.unusable.append(unusable | {"patient_id": min(found)})
                patients |= found
        filed.kinds.update(dict.fromkeys(patients, "timestamp"))
        filed.changes.extend(change._replace(patient_id=patient) for change in own.changes for patient in patients)
    return FiledByBed(filed, unfiled)


def take_misfiled(session: Session, patient_id: str, spans: Sequence[tuple[str, float, float]], received: int) -> Chunk:
    """Once a patient's placements have changed in these beds and spans: take out what is no longer where it belongs.

    It comes back under its beds, to be stored again, with a change for each patient who has lost any.
    """
    chunk, run = Chunk(received, {}, [], [], []), session.connection().execute
    taken: defaultdict[str, list[NewReading]] = defaultdict(list)
    for key, since, until in spans:
        bed, of_bed = Beds(session, [key], since, min(until, -ANY_TIME)), name_of_bed(key, "")
        aside = UnfiledRow.bed.startswith(of_bed, autoescape=True), UnfiledRow.time >= since, UnfiledRow.time < until
        rows = [NewReading(*json.loads(text)) for text in run(select(UnfiledRow.reading).where(*aside)).scalars()]
        run(delete(UnfiledRow).where(*aside))
        for holder in {patient_id, *(name for name, _ in bed.placements[key])}:
            filed = ReadingRow.patient_id == holder, ReadingRow.time >= since, ReadingRow.time < until
            found = map(
                NewReading._make,
                run(select(ReadingRow.__table__).where(*filed, ReadingRow.bed.startswith(of_bed, autoescape=True))),
            )
            if wrong := [row for row in found if bed.occupants(row.bed or "", row.time) != {holder}]:
                run(
                    _REMOVE,
                    [{"patient": holder, "of": row.channel, "at": row.time, "own": row.digest} for row in wrong],
                )
                chunk.kinds[holder] = "timestamp"
                chunk.changes.append(_change(holder, wrong))
                rows += wrong
        for row in rows:
            taken[row.bed or ""].append(row._replace(patient_id=row.bed or "", origin=None, received=received))
    for name, rows in taken.items():
        chunk.kinds[name] = "timestamp"
        chunk.rows.extend(rows)
        chunk.changes.append(_change(name, rows))
    return chunk


def _change(name: str, rows: Sequence[NewReading]) -> PendingUpdate:
    times = [row.time for row in rows]
    return PendingUpdate(name, Urgency.RESULT, ANY_TIME, min(times), max(times))
