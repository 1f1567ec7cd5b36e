"""Storing movements, and the placements that follow from them."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

from sqlalchemy import ColumnElement, bindparam, delete, select, update
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import in_parts, insert_new
from app.patients.adt.visits import Move, Placement, placements_of, standing_moves, stay_endings
from app.patients.digests import digest_of
from app.patients.tables import MovementRow, PlacementRow
from siglasso.formats.people import Movement, Place
from siglasso.formats.times import to_microseconds

_OWN = MovementRow.patient_id == bindparam("patient")
_MOVES = select(*(getattr(MovementRow, name) for name in ("patient_id", *Move._fields[:-1], *Place._fields))).where(
    MovementRow.patient_id.in_(bindparam("names", expanding=True))
)
_EARLIER = (
    update(MovementRow)
    .where(_OWN, MovementRow.digest == bindparam("own"), MovementRow.time > bindparam("seen"))
    .values(time=bindparam("seen"))
)


def moves_of(session: Session, patient_id: str) -> list[Move]:
    return moves_of_each(session, [patient_id])[patient_id]


def moves_of_each(session: Session, patient_ids: Collection[str]) -> dict[str, list[Move]]:
    found: dict[str, list[Move]] = {name: [] for name in patient_ids}
    for row in in_parts(session, _MOVES, patient_ids):
        found[row[0]].append(Move._make((*row[1:6], Place(*row[6:]))))
    return found


def store_movements(session: Session, patient_id: str, movements: Sequence[Movement], arrived: int) -> list[Movement]:
    """Of one patient, whose merged records they may name. Return those that were new."""
    before, new = moves_of(session, patient_id), []
    moves = [_move(movement, arrived) for movement in movements]
    # What has no time of its own is new each time that it is sent, so it is kept only if it changes something.
    if _outcome(before) == _outcome([*before, *moves]):
        known = {move._replace(time=0, issued=0) for move in before}
        is_repeat = [
            one.issued is None and move._replace(time=0, issued=0) in known
            for one, move in zip(movements, moves, strict=True)
        ]
    else:
        is_repeat = [False] * len(moves)
    for movement, move, skip in zip(movements, moves, is_repeat, strict=True):
        if not skip and insert_new(
            session, MovementRow, [_row(patient_id, movement.patient_id, move, digest_of([*move[:-1], *move.place]))]
        ):
            new.append(movement)
    return new


def visit_digest(seen: Movement) -> int:
    return digest_of([seen.visit, seen.patient_class])


def note_visits(session: Session, seen: Sequence[tuple[str, Movement]], known: Mapping[tuple[str, int], float]) -> None:
    """Keep the earliest time at which each visit was going on. `known` has it by patient and digest, if it was read."""
    rows = {}
    for patient_id, movement in sorted(seen, key=lambda pair: -(pair[1].time or 0.0)):
        digest = visit_digest(movement)
        if (movement.time or 0.0) < known.get((patient_id, digest), math.inf):
            rows[patient_id, digest] = _row(patient_id, movement.patient_id, _move(movement, 0), digest)
    if insert_new(session, MovementRow, [rows[key] for key in sorted(rows)]) < len(rows):
        times = [{"patient": name, "own": digest, "seen": rows[name, digest]["time"]} for name, digest in sorted(rows)]
        session.connection().execute(_EARLIER, times)


def placements_on_record(session: Session, patient_id: str) -> list[Placement]:
    rows = session.execute(select(PlacementRow.__table__).filter_by(patient_id=patient_id).order_by(PlacementRow.since))
    return [placement_of(row) for row in rows]


def placement_of(row: Any) -> Placement:
    place = Place(*(getattr(row, name) for name in Place._fields))
    return Placement(row.since, math.inf if row.until is None else row.until, place)


def place_again(session: Session, patient_id: str) -> list[tuple[str, float, float]]:
    """Return each bed and span of time for which it now differs whether the patient was in it."""
    old = placements_on_record(session, patient_id)
    new = list(
        {
            (one.since, one.place.key): one for one in placements_of(standing_moves(moves_of(session, patient_id)))
        }.values()
    )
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
    for since, until, place in (one for one in {*old} ^ {*new} if one.place.key):
        edges[place.key] |= {since, until}

    def facilities(placements: list[Placement], key: str, time: float) -> set[str]:
        return {one.place.facility for one in placements if one.place.key == key and one.since <= time < one.until}

    spans = ((key, *span) for key, own in edges.items() for span in pairwise(sorted(own)))
    return [
        (key, since, until) for key, since, until in spans if facilities(old, key, since) != facilities(new, key, since)
    ]


def _outcome(moves: list[Move]) -> tuple[list[float], list[Placement]]:
    standing = standing_moves(moves)
    return stay_endings(standing), placements_of(standing)


def _move(movement: Movement, arrived: int) -> Move:
    _, kind, time, issued, *about = movement
    return Move._make((kind, float(arrived if time is None else time), arrived if issued is None else issued, *about))


def _row(patient_id: str, record_id: str, move: Move, digest: int) -> dict[str, Any]:
    own = dict(zip(Move._fields[:-1], move, strict=False)) | move.place._asdict()
    return {"patient_id": patient_id, "digest": digest, "origin": None if record_id == patient_id else record_id, **own}


def is_placed_now() -> ColumnElement[bool]:
    return PlacementRow.until.is_(None) | (PlacementRow.until > to_microseconds(now()))


def places_now(session: Session, patient_ids: Collection[str]) -> dict[str, Place]:
    """Of those who are known to be somewhere. An outpatient's chair, if taken later than a bed, comes before it."""
    query = select(PlacementRow.__table__).where(PlacementRow.patient_id.in_(patient_ids), is_placed_now())
    return {row.patient_id: placement_of(row).place for row in session.execute(query.order_by(PlacementRow.since))}
