"""A reading that names only its bed is filed under whoever was in it then, and filed again if that changes."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from app.db.database import insert_new
from app.patients.jobs import ANY_TIME, Urgency
from app.patients.movements import placement_of
from app.patients.pieces import Change, Piece, Reading
from app.patients.tables import PlacementRow, ReadingRow, UnfiledRow
from siglasso.formats.people import bed_of, name_of_bed
from siglasso.reasons import Cause, Reason

EMPTY = Reason("it names only a bed, and nobody is known to have been in it", Cause.NO_PATIENT)
SHARED = Reason("it names only a bed, and several patients are on record in it", Cause.NO_PATIENT)

_IN_BED = select(PlacementRow.__table__).where(
    PlacementRow.key == bindparam("key"),
    PlacementRow.since <= bindparam("end"),
    PlacementRow.until.is_(None) | (PlacementRow.until > bindparam("start")),
)

_REMOVE = delete(ReadingRow).where(
    ReadingRow.patient_id == bindparam("patient"),
    ReadingRow.channel == bindparam("of"),
    ReadingRow.time == bindparam("at"),
    ReadingRow.digest == bindparam("own"),
)


class Bed:
    def __init__(self, session: Session, key: str, start: float, end: float) -> None:
        rows = session.connection().execute(_IN_BED, {"key": key, "start": start, "end": end})
        self.placements = [(row.patient_id, placement_of(row)) for row in rows]

    def occupants(self, name: str, time: float) -> set[str]:
        """A facility tells two beds apart only if both the reading and the placement name one."""
        _, facility = bed_of(name) or ("", "")
        return {
            patient_id
            for patient_id, (since, until, place) in self.placements
            if since <= time < until and (not facility or place.facility.casefold() in ("", facility))
        }


class Filed(NamedTuple):
    piece: Piece
    unfiled: list[tuple[Reason, Reading]]
    """With the reason."""


def file_by_bed(session: Session, piece: Piece) -> Filed:
    """The piece with patients in place of its beds. What is nobody's is kept aside."""
    beds = {name: named[0] for name in piece.kinds if (named := bed_of(name))}
    if not beds:
        return Filed(piece, [])
    filed, unfiled = piece.of(piece.kinds.keys() - beds.keys()), []
    for name, key in beds.items():
        own = piece.of([name])
        times = [*(row.time for row in own.rows), *(row["time"] for row in own.unusable)]
        bed, patients = Bed(session, key, min(times, default=0.0), max(times, default=0.0)), set()
        for row in own.rows:
            if len(found := bed.occupants(name, row.time)) == 1:
                filed.rows.append(row._replace(patient_id=min(found), bed=name))
                patients |= found
            else:
                unfiled.append((SHARED if found else EMPTY, row._replace(bed=name)))
        for unusable in own.unusable:
            if len(found := bed.occupants(name, unusable["time"])) == 1:
                filed.unusable.append(unusable | {"patient_id": min(found)})
                patients |= found
        filed.kinds.update(dict.fromkeys(patients, "timestamp"))
        filed.changes.extend(change._replace(patient_id=patient) for change in own.changes for patient in patients)
    rows = [
        {
            "bed": row.bed,
            "time": row.time,
            "channel": row.channel,
            "digest": row.digest,
            "received": piece.received,
            "reading": json.dumps(row),
        }
        for _, row in unfiled
    ]
    insert_new(session, UnfiledRow, rows)
    return Filed(filed, unfiled)


def take_misfiled(session: Session, patient_id: str, spans: Sequence[tuple[str, float, float]], received: int) -> Piece:
    """Once a patient's placements have changed in these beds and spans: take out what is no longer where it belongs.

    It comes back under its beds, to be stored again, with a change for each patient who has lost any.
    """
    piece, run = Piece(received, {}, [], [], []), session.connection().execute
    taken: defaultdict[str, list[Reading]] = defaultdict(list)
    for key, since, until in spans:
        bed, of_bed = Bed(session, key, since, min(until, -ANY_TIME)), name_of_bed(key, "")
        aside = UnfiledRow.bed.startswith(of_bed, autoescape=True), UnfiledRow.time >= since, UnfiledRow.time < until
        rows = [Reading(*json.loads(text)) for text in run(select(UnfiledRow.reading).where(*aside)).scalars()]
        run(delete(UnfiledRow).where(*aside))
        for holder in {patient_id, *(name for name, _ in bed.placements)}:
            filed = ReadingRow.patient_id == holder, ReadingRow.time >= since, ReadingRow.time < until
            found = map(
                Reading._make,
                run(select(ReadingRow.__table__).where(*filed, ReadingRow.bed.startswith(of_bed, autoescape=True))),
            )
            if wrong := [row for row in found if bed.occupants(row.bed or "", row.time) != {holder}]:
                run(
                    _REMOVE,
                    [{"patient": holder, "of": row.channel, "at": row.time, "own": row.digest} for row in wrong],
                )
                piece.kinds[holder] = "timestamp"
                piece.changes.append(_change(holder, wrong))
                rows += wrong
        for row in rows:
            taken[row.bed or ""].append(row._replace(patient_id=row.bed or "", origin=None, received=received))
    for name, rows in taken.items():
        piece.kinds[name] = "timestamp"
        piece.rows.extend(rows)
        piece.changes.append(_change(name, rows))
    return piece


def _change(name: str, rows: Sequence[Reading]) -> Change:
    times = [row.time for row in rows]
    return Change(name, Urgency.RESULT, ANY_TIME, min(times), max(times))
