"""A reading that names only its bed is filed under whoever was in it then, and filed again if that changes."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from app.db.database import fetch_in_parts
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
    ReadingRow.digest == bindparam("row_digest"),
)


class Beds:
    """Who was in some beds during a span of time.

    `keys` are the beds' `Place.key`, and `start` and `end` are in microseconds.
    """

    def __init__(self, session: Session, keys: Collection[str], start: float, end: float) -> None:
        self.placements: defaultdict[str, list[tuple[str, Placement]]] = defaultdict(list)
        for row in fetch_in_parts(session, _IN_BEDS, keys, start=start, end=end):
            self.placements[row.key].append((row.patient_id, placement_of(row)))

    def occupants(self, name: str, time: float) -> set[str]:
        """The patients who were in a bed at a time. `name` is what stands for the patient in the bed's readings.

        A facility tells two beds apart only if both the reading and the placement name one.
        """
        key, facility = bed_of(name) or ("", "")
        return {
            patient_id
            for patient_id, (since, until, place) in self.placements[key]
            if since <= time < until and (not facility or place.facility.casefold() in ("", facility))
        }


class FiledByBed(NamedTuple):
    """A chunk whose beds have been replaced by their patients, and the readings for which that could not be done."""

    chunk: Chunk
    unfiled: list[tuple[Notice, NewReading]]
    """Each reading that is no one patient's, after the reason."""


def file_by_bed(session: Session, chunks: Sequence[Chunk]) -> list[FiledByBed]:
    """Put the patient who was in it in place of each bed in the chunks.

    A reading of a bed that was empty, or had several occupants, is stored aside as unfiled and returned with the
    reason.
    """
    keys = {bed[0] for chunk in chunks for name in chunk.time_kinds if (bed := bed_of(name))}
    if not keys:
        return [FiledByBed(chunk, []) for chunk in chunks]
    times = [row.time for chunk in chunks for row in chunk.rows]
    times += [row["time"] for chunk in chunks for row in chunk.unusable]
    beds = Beds(session, keys, min(times, default=0.0), max(times, default=0.0))
    filed = [_file_chunk(chunk, beds) for chunk in chunks]
    rows = [
        (row.bed, row.time, row.channel, row.digest, chunk.received, json.dumps(row))
        for chunk, unfiled in filed
        for _, row in unfiled
    ]
    insert_tuples(session, UnfiledRow, rows)
    return filed


def _file_chunk(chunk: Chunk, beds: Beds) -> FiledByBed:
    """Give each of one chunk's bed readings to the bed's occupant, if it had exactly one."""
    bed_names = set(filter(bed_of, chunk.time_kinds))
    filed = chunk.of(chunk.time_kinds.keys() - bed_names)
    unfiled = []
    for name in sorted(bed_names):
        of_bed = chunk.of([name])
        patients = set()
        for row in of_bed.rows:
            if len(occupants := beds.occupants(name, row.time)) == 1:
                filed.rows.append(row._replace(patient_id=min(occupants), bed=name))
                patients |= occupants
            else:
                unfiled.append((SHARED if occupants else EMPTY, row._replace(bed=name)))
        for unusable in of_bed.unusable:
            if len(occupants := beds.occupants(name, unusable["time"])) == 1:
                filed.unusable.append(unusable | {"patient_id": min(occupants)})
                patients |= occupants
        filed.time_kinds.update(dict.fromkeys(patients, "timestamp"))
        filed.pending_updates.extend(
            update._replace(patient_id=patient) for update in of_bed.pending_updates for patient in patients
        )
    return FiledByBed(filed, unfiled)


def take_misfiled(session: Session, patient_id: str, spans: Sequence[tuple[str, float, float]], received: int) -> Chunk:
    """Take out the bed readings that a change in a patient's placements has left unfiled or under the wrong patient.

    `spans` are the beds and times that changed. The readings come back as a chunk, under their beds, to be stored
    again, with an update for each patient who has lost any.
    """
    chunk = Chunk(received, {}, [], [], [])
    execute = session.connection().execute
    taken: defaultdict[str, list[NewReading]] = defaultdict(list)
    for key, since, until in spans:
        bed = Beds(session, [key], since, min(until, -ANY_TIME))
        bed_prefix = name_of_bed(key, "")
        aside = (
            UnfiledRow.bed.startswith(bed_prefix, autoescape=True),
            UnfiledRow.time >= since,
            UnfiledRow.time < until,
        )
        rows = [NewReading(*json.loads(text)) for text in execute(select(UnfiledRow.reading).where(*aside)).scalars()]
        execute(delete(UnfiledRow).where(*aside))
        for holder in {patient_id, *(name for name, _ in bed.placements[key])}:
            filed = ReadingRow.patient_id == holder, ReadingRow.time >= since, ReadingRow.time < until
            bed_readings = map(
                NewReading._make,
                execute(
                    select(ReadingRow.__table__).where(*filed, ReadingRow.bed.startswith(bed_prefix, autoescape=True))
                ),
            )
            if misfiled := [row for row in bed_readings if bed.occupants(row.bed or "", row.time) != {holder}]:
                execute(
                    _REMOVE,
                    [
                        {"patient": holder, "of": row.channel, "at": row.time, "row_digest": row.digest}
                        for row in misfiled
                    ],
                )
                chunk.time_kinds[holder] = "timestamp"
                chunk.pending_updates.append(_pending_update(holder, misfiled))
                rows += misfiled
        for row in rows:
            taken[row.bed or ""].append(row._replace(patient_id=row.bed or "", origin=None, received=received))
    for name, rows in taken.items():
        chunk.time_kinds[name] = "timestamp"
        chunk.rows.extend(rows)
        chunk.pending_updates.append(_pending_update(name, rows))
    return chunk


def _pending_update(name: str, rows: Sequence[NewReading]) -> PendingUpdate:
    """The update for a patient or a bed that gains or loses these rows."""
    times = [row.time for row in rows]
    return PendingUpdate(name, Urgency.RESULT, ANY_TIME, min(times), max(times))
