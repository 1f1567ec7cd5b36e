"""What a patient's movements amount to: the discharges that end a stay, and where the patient was. No I/O.

It depends on the set of movements alone, never on the order of their arrival.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from siglasso.formats.people import MovementKind, Place
from siglasso.formats.times import MICROSECONDS_PER_HOUR

_VISITING = ("O", "R", "P", "C")
"""The classes of a visit that does not keep the patient in the hospital."""
_LOOKING_BACK, _WAITING_ROOM = 72 * MICROSECONDS_PER_HOUR, MICROSECONDS_PER_HOUR // 2
_LOCATING = ("admit", "transfer", "update")
_CANCELLED = {"cancel_admit": "admit", "cancel_transfer": "transfer", "cancel_discharge": "discharge"}
_UNDOING = (*_CANCELLED, "going_on")


class Move(NamedTuple):
    kind: MovementKind
    time: float
    issued: int
    visit: str
    patient_class: str
    place: Place


class Placement(NamedTuple):
    since: float
    until: float
    place: Place


class Visit(NamedTuple):
    number: str
    patient_class: str
    since: float
    until: float
    """Infinite while it goes on."""


def standing_moves(moves: Iterable[Move]) -> list[Move]:
    """Less those that were cancelled, in order of time."""
    kept: list[Move] = []
    for move in sorted(set(moves), key=lambda move: (move.issued, move.kind in _UNDOING, move)):
        if move.kind in _UNDOING:
            gone = _undone_at_a_tie(move, kept) or undone_by(move, kept)
            kept = [one for one in kept if one not in gone]
            continue
        # A visit is often admitted again, with its first time and the bed that it has now.
        again = [one for one in kept if (one.kind, one.time, one.visit) == ("admit", move.time, move.visit)]
        is_moved = move.kind == "admit" and any(one.place.key not in ("", move.place.key) for one in again)
        kept.append(move._replace(kind="update", time=max(move.time, move.issued)) if is_moved else move)
    kept.sort(key=lambda move: (move.time, move.issued, move))
    kept = [move for move in kept if not _is_of_old_visit(move, kept)]
    return [move._replace(place=Place()) if _has_stale_bed(move, kept) else move for move in kept]


def _undone_at_a_tie(undoing: Move, moves: Sequence[Move]) -> list[Move]:
    """Feeds are often timed to the minute, within which an event is cancelled and entered again."""
    gone = undone_by(undoing, [one for one in moves if one.issued < undoing.issued])
    is_where_it_leaves_them = undoing.kind == "cancel_transfer" and any(one.place == undoing.place for one in gone)
    is_over = undoing.kind == "cancel_admit" and any(one.kind == "discharge" for one in gone)
    return [] if is_where_it_leaves_them or is_over else gone


def _is_of_old_visit(move: Move, moves: Sequence[Move]) -> bool:
    """Whether it updates the record of a visit from before the admission that is going on."""
    if move.kind != "update" or not move.visit:
        return False
    own = (one.time for one in moves if one.visit == move.visit and one.kind in ("admit", "transfer", "seen"))
    began = min(own, default=-math.inf)
    ended = {
        one.visit
        for one in moves
        if one.kind in ("discharge", "leave") and not (one.kind == "leave" and any(one.place)) and one.time <= move.time
    }
    return any(
        (one.kind, one.patient_class) == ("admit", "I")
        and one.visit not in ("", move.visit, *ended)
        and began < one.time <= move.time
        for one in moves
    )


def _has_stale_bed(move: Move, moves: Sequence[Move]) -> bool:
    """Whether it is an update that names the bed which the patient had left, by a transfer that was entered later."""
    for transfer in moves if move.kind == "update" and any(move.place) else ():
        if transfer.kind == "transfer" and transfer.time <= move.time and transfer.issued >= move.issued:
            before = [one for one in moves if one.kind in _LOCATING and any(one.place) and one.time < transfer.time]
            if before and before[-1].place == move.place != transfer.place:
                return True
    return False


def undone_by(undoing: Move, moves: Sequence[Move]) -> list[Move]:
    of_visit = [one for one in moves if one.visit == undoing.visit != ""]
    if undoing.kind == "going_on":
        earlier = [one for one in of_visit if one.issued < undoing.issued]
        restated_from = {"discharge": -math.inf, "transfer": undoing.time, "leave": undoing.time + 1}
        return [one for one in earlier if one.time >= restated_from.get(one.kind, math.inf)]
    kind = _CANCELLED[undoing.kind]
    if kind != "transfer" and any(kind in (one.kind, "admit") for one in of_visit):
        return [one for one in of_visit if kind in (one.kind, "admit")]
    alike = [one for one in moves if one.kind == kind and ("" in (one.visit, undoing.visit) or one in of_visit)]
    if (last := max(alike, key=lambda one: one.time, default=None)) is None:
        return []
    later = [one for one in moves if one.time >= last.time and one.visit in ("", last.visit)]
    if kind == "admit":
        return later
    if kind == "discharge" and any(one.kind == "admit" and one.time > last.time for one in moves):
        return []  # The patient has been admitted since, so this is a repeat or of some other stay.
    echoes = [one for one in later if (kind, one.kind, one.place) == ("transfer", "update", last.place)]
    return [one for one in alike if one.time == last.time] + echoes


def visits_of(standing: Sequence[Move]) -> list[Visit]:
    """Those that have a number."""
    visits = []
    for number in dict.fromkeys(move.visit for move in standing if move.visit):
        own = [move for move in standing if move.visit == number]
        since = min((move.time for move in own if move.kind not in ("discharge", "leave")), default=-math.inf)
        stated = next((move.patient_class for move in reversed(own) if move.patient_class), "")
        ends = [move for move in standing if _ends_visit(move, number, stated) and (move.visit or move.time > since)]
        visits.append(Visit(number, stated, since, min((move.time for move in ends), default=math.inf)))
    return visits


def stay_endings(
    standing: Sequence[Move], has_readings: Callable[[float, float], bool] = lambda _start, _end: False
) -> list[float]:
    """The times of the discharges after which the patient has no other visit."""
    discharges, endings = [move for move in standing if move.kind == "discharge"], list[float]()
    visits = {visit.number: visit for visit in visits_of(standing)} if discharges else {}
    for discharge in discharges:
        own = visits.get(discharge.visit) or Visit("", discharge.patient_class, -math.inf, discharge.time)
        others = [one for one in visits.values() if one is not own and one.since <= discharge.time < one.until]
        # Nobody is an inpatient twice, so an earlier visit that is still open has only missed its discharge.
        goes_on = any(one.patient_class not in _VISITING and one.since >= own.since for one in others)
        left = max(endings, default=-math.inf)
        if own.patient_class != "I" and (own.patient_class or own.number):
            goes_on |= any(one.patient_class == "I" for one in others)
        if own.patient_class not in ("", "I"):
            goes_on |= _is_inpatient([one for one in standing if left < one.time <= discharge.time and not one.visit])
        if own.patient_class in _VISITING and not goes_on:
            # With no admission on record, readings from before the appointment show that the patient was here anyway.
            span = max(left, own.since - _LOOKING_BACK), own.since - _WAITING_ROOM
            goes_on = bool(others) or (own.since > -math.inf and has_readings(*span))
        if not goes_on and discharge.time not in endings:
            endings.append(discharge.time)
    return endings


def _is_inpatient(unnumbered: Sequence[Move]) -> bool:
    telling = (one for one in unnumbered if one.patient_class == "I" or one.kind in ("update", "transfer"))
    return [one.patient_class for one in telling if one.patient_class][-1:] == ["I"]


def placements_of(standing: Sequence[Move]) -> list[Placement]:
    located = [move for move in standing if move.kind in _LOCATING and any(move.place) and _is_present(move, standing)]
    placements: list[Placement] = []
    for place, move in enumerate(located):
        later = [one for one in located[place + 1 :] if one.visit == move.visit != "" or not _is_side_visit(one, move)]
        leaving = [one for one in standing if _vacates(one, move)]
        until = min((one.time for one in (*later, *leaving)), default=math.inf)
        if placements and placements[-1][1:] == (move.time, move.place):
            placements[-1] = placements[-1]._replace(until=until)
        elif until > move.time:
            placements.append(Placement(move.time, until, move.place))
    return placements


def _ends_visit(move: Move, number: str, patient_class: str) -> bool:
    if move.kind == "leave":
        return move.visit == number and not any(move.place)
    is_for_any = not move.visit and (move.patient_class not in _VISITING or patient_class in _VISITING)
    return move.kind == "discharge" and (move.visit == number or is_for_any)


def _is_side_visit(move: Move, of: Move) -> bool:
    """Whether it is of an outpatient visit during another, for which the patient keeps the bed."""
    is_another = move.visit != of.visit or (move.kind in ("admit", "discharge") and not move.visit)
    is_lesser = of.patient_class == "I" and move.patient_class not in ("", "I")
    return is_another and (is_lesser or (move.patient_class in _VISITING and of.patient_class not in _VISITING))


def _vacates(move: Move, placed: Move) -> bool:
    is_same_visit = move.visit == placed.visit != ""
    is_own = is_same_visit or ("" in (move.visit, placed.visit) and not _is_side_visit(move, placed))
    is_here = move.kind == "discharge" or (move.kind == "leave" and move.place.key in ("", placed.place.key))
    # A visit that goes on under a new number leaves its old one at the very time at which it is placed.
    is_after = move.time > placed.time or (move.time == placed.time and is_same_visit and move.kind == "discharge")
    return is_own and is_here and is_after


def _is_present(move: Move, standing: Sequence[Move]) -> bool:
    """Records are updated long before an admission and long after a discharge, with a bed that is someone else's."""
    if move.kind == "admit" or move.patient_class == "P":
        return move.patient_class != "P"
    own = [
        one for one in standing if one.time <= move.time and ("" in (one.visit, move.visit) or one.visit == move.visit)
    ]
    last = next((one for one in reversed(own) if one.kind in ("admit", "discharge")), None)
    is_over = last is not None and last.kind == "discharge" and not _is_side_visit(last, move)
    return not is_over or (move.kind == "transfer" and not (last and last.visit == move.visit != ""))
