"""Storing movements, and the placements that follow from them."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

from sqlalchemy import ColumnElement, bindparam, delete, select, update
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import fetch_in_parts, insert_new
from app.patients.adt.visits import Move, Placement, placements_of, standing_moves, stay_endings
from app.patients.digests import digest_of
from app.patients.tables import MovementRow, PlacementRow
from siglasso.formats.people import Movement, Place
from siglasso.formats.times import to_microseconds

_OF_PATIENT = MovementRow.patient_id == bindparam("patient")
_MOVES = select(*(getattr(MovementRow, name) for name in ("patient_id", *Move._fields[:-1], *Place._fields))).where(
    MovementRow.patient_id.in_(bindparam("names", expanding=True))
)
_MOVE_EARLIER = (
    update(MovementRow)
    .where(_OF_PATIENT, MovementRow.digest == bindparam("visit_digest"), MovementRow.time > bindparam("seen"))
    .values(time=bindparam("seen"))
)


def moves_of(session: Session, patient_id: str) -> list[Move]:
    """A patient's stored movements, cancelled ones included, in no particular order."""
    return moves_of_each(session, [patient_id])[patient_id]


def moves_of_each(session: Session, patient_ids: Collection[str]) -> dict[str, list[Move]]:
    """Each patient's stored movements, cancelled ones included, in no particular order."""
    moves: dict[str, list[Move]] = {name: [] for name in patient_ids}
    for row in fetch_in_parts(session, _MOVES, patient_ids):
        moves[row[0]].append(Move._make((*row[1:6], Place(*row[6:]))))
    return moves


def store_movements(session: Session, patient_id: str, movements: Sequence[Movement], received: int) -> list[Movement]:
    """Store one patient's movements, and return those that were new. They may name the patient's merged records.

    One with no time of issue that repeats a stored one is skipped, if the movements change no placement and no stay's
    end. `received` stands in for any time that is missing.
    """
    stored = moves_of(session, patient_id)
    moves = [_as_move(movement, received) for movement in movements]
    # What has no time of its own is new each time that it is sent, so it is kept only if it changes something.
    changes_nothing = _endings_and_placements(stored) == _endings_and_placements([*stored, *moves])
    stored_untimed = {move._replace(time=0, issued=0) for move in stored}
    new = []
    for movement, move in zip(movements, moves, strict=True):
        if changes_nothing and movement.issued is None and move._replace(time=0, issued=0) in stored_untimed:
            continue
        digest = digest_of([*move[:-1], *move.place])
        if insert_new(session, MovementRow, [_row_of(patient_id, movement.patient_id, move, digest)]):
            new.append(movement)
    return new


def visit_digest(seen: Movement) -> int:
    """The key of the one row that says since when results have named this visit."""
    return digest_of([seen.visit, seen.patient_class])


def note_visits(
    session: Session, seen: Sequence[tuple[str, Movement]], on_record: Mapping[tuple[str, int], float]
) -> None:
    """Store the earliest time at which each visit is known to have been going on, from results that name it.

    `seen` pairs each such movement with its patient. `on_record` has the stored times by patient and digest, where they
    have been read.
    """
    rows = {}
    for patient_id, movement in sorted(seen, key=lambda pair: -(pair[1].time or 0.0)):
        digest = visit_digest(movement)
        if (movement.time or 0.0) < on_record.get((patient_id, digest), math.inf):
            rows[patient_id, digest] = _row_of(patient_id, movement.patient_id, _as_move(movement, 0), digest)
    if insert_new(session, MovementRow, [rows[key] for key in sorted(rows)]) < len(rows):
        times = [
            {"patient": name, "visit_digest": digest, "seen": rows[name, digest]["time"]}
            for name, digest in sorted(rows)
        ]
        session.connection().execute(_MOVE_EARLIER, times)


def placements_on_record(session: Session, patient_id: str) -> list[Placement]:
    """Where a patient has been, as it is stored, the earliest first."""
    rows = session.execute(select(PlacementRow.__table__).filter_by(patient_id=patient_id).order_by(PlacementRow.since))
    return [placement_of(row) for row in rows]


def placement_of(row: Any) -> Placement:
    """A row of the table of placements, as a `Placement`."""
    place = Place(*(getattr(row, name) for name in Place._fields))
    return Placement(row.since, math.inf if row.until is None else row.until, place)


def rebuild_placements(session: Session, patient_id: str) -> list[tuple[str, float, float]]:
    """Work a patient's placements out again from the movements, and store them.

    Return each bed and span of time for which it now differs whether the patient was in it.
    """
    old = placements_on_record(session, patient_id)
    worked_out = placements_of(standing_moves(moves_of(session, patient_id)))
    new = list({(placement.since, placement.place.key): placement for placement in worked_out}.values())
    if set(old) == set(new):
        return []
    session.connection().execute(delete(PlacementRow).where(PlacementRow.patient_id == patient_id))
    rows = [
        {
            "patient_id": patient_id,
            "since": since,
            "until": None if until == math.inf else until,
            "key": place.key,
            **place._asdict(),
        }
        for since, until, place in new
    ]
    insert_new(session, PlacementRow, rows)
    edges: defaultdict[str, set[float]] = defaultdict(set)
    for since, until, place in (placement for placement in {*old} ^ {*new} if placement.place.key):
        edges[place.key] |= {since, until}

    def facilities(placements: list[Placement], key: str, time: float) -> set[str]:
        return {
            placement.place.facility
            for placement in placements
            if placement.place.key == key and placement.since <= time < placement.until
        }

    spans = ((key, *span) for key, times in edges.items() for span in pairwise(sorted(times)))
    return [
        (key, since, until) for key, since, until in spans if facilities(old, key, since) != facilities(new, key, since)
    ]


def _endings_and_placements(moves: list[Move]) -> tuple[list[float], list[Placement]]:
    """What these moves amount to once cancellations are applied: the times at which stays end, and the placements."""
    standing = standing_moves(moves)
    return stay_endings(standing), placements_of(standing)


def _as_move(movement: Movement, received: int) -> Move:
    """A movement as it is stored, with the time of its arrival for any time that it lacks."""
    _, kind, time, issued, *about = movement
    return Move._make((kind, float(received if time is None else time), received if issued is None else issued, *about))


def _row_of(patient_id: str, record_id: str, move: Move, digest: int) -> dict[str, Any]:
    """The columns of a `MovementRow`. `record_id` is the id that it came under, which may be a merged record's."""
    columns = dict(zip(Move._fields[:-1], move, strict=False)) | move.place._asdict()
    return {
        "patient_id": patient_id,
        "digest": digest,
        "origin": None if record_id == patient_id else record_id,
        **columns,
    }


def is_placed_now() -> ColumnElement[bool]:
    """The SQL condition that a placement has not ended."""
    return PlacementRow.until.is_(None) | (PlacementRow.until > to_microseconds(now()))


def places_now(session: Session, patient_ids: Collection[str]) -> dict[str, Place]:
    """Where each of these patients is now, leaving out those who are not known to be anywhere.

    Of several places at once, such as a bed and an outpatient's chair, the one taken last wins.
    """
    query = select(PlacementRow.__table__).where(PlacementRow.patient_id.in_(patient_ids), is_placed_now())
    return {row.patient_id: placement_of(row).place for row in session.execute(query.order_by(PlacementRow.since))}
