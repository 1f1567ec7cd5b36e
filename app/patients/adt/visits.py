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
_LOOKING_BACK = 72 * MICROSECONDS_PER_HOUR
_WAITING_ROOM = MICROSECONDS_PER_HOUR // 2
"""Readings from between these two spans before an appointment show that the patient was in the hospital anyway."""
_LOCATING = ("admit", "transfer", "update")
_CANCELLED = {"cancel_admit": "admit", "cancel_transfer": "transfer", "cancel_discharge": "discharge"}
_UNDOING = (*_CANCELLED, "going_on")


class Move(NamedTuple):
    """A stored movement of one patient: a `Movement` whose times are both known."""

    kind: MovementKind
    time: float
    issued: int
    visit: str
    patient_class: str
    place: Place


class Placement(NamedTuple):
    """Where a patient was, from one time until just before another, which is infinite while they are still there."""

    since: float
    until: float
    place: Place


class Visit(NamedTuple):
    """A visit that the hospital has given a number, with its latest class and its span of time."""

    number: str
    patient_class: str
    since: float
    until: float
    """Infinite while it goes on."""


def standing_moves(moves: Iterable[Move]) -> list[Move]:
    """The moves that stand once cancellations are applied, in order of time.

    An update of an old visit is left out, and one that names a bed already left loses its place. An admission that is
    sent again with another bed becomes an update.
    """
    kept: list[Move] = []
    for move in sorted(set(moves), key=lambda move: (move.issued, move.kind in _UNDOING, move)):
        if move.kind in _UNDOING:
            undone = _undone_at_a_tie(move, kept) or undone_by(move, kept)
            kept = [earlier for earlier in kept if earlier not in undone]
            continue
        # A visit is often admitted again, with its first time and the bed that it has now.
        same_admissions = [
            earlier
            for earlier in kept
            if (earlier.kind, earlier.time, earlier.visit) == ("admit", move.time, move.visit)
        ]
        is_moved = move.kind == "admit" and any(
            earlier.place.key not in ("", move.place.key) for earlier in same_admissions
        )
        kept.append(move._replace(kind="update", time=max(move.time, move.issued)) if is_moved else move)
    kept.sort(key=lambda move: (move.time, move.issued, move))
    kept = [move for move in kept if not _is_of_old_visit(move, kept)]
    return [move._replace(place=Place()) if _has_stale_bed(move, kept) else move for move in kept]


def _undone_at_a_tie(undoing: Move, moves: Sequence[Move]) -> list[Move]:
    """What a cancellation takes back from among the moves issued strictly before it, if that is what it means.

    Feeds are often timed to the minute, within which an event is cancelled and entered again. The answer is empty if a
    cancelled transfer names the place of one of those, or if a cancelled admission would take a discharge with it.
    """
    undone = undone_by(undoing, [move for move in moves if move.issued < undoing.issued])
    is_where_it_leaves_them = undoing.kind == "cancel_transfer" and any(move.place == undoing.place for move in undone)
    is_over = undoing.kind == "cancel_admit" and any(move.kind == "discharge" for move in undone)
    return [] if is_where_it_leaves_them or is_over else undone


def _is_of_old_visit(move: Move, moves: Sequence[Move]) -> bool:
    """Whether it updates the record of a visit from before the admission that is going on."""
    if move.kind != "update" or not move.visit:
        return False
    visit_times = (
        other.time for other in moves if other.visit == move.visit and other.kind in ("admit", "transfer", "seen")
    )
    began = min(visit_times, default=-math.inf)
    ended = {
        other.visit
        for other in moves
        if other.kind in ("discharge", "leave")
        and not (other.kind == "leave" and any(other.place))
        and other.time <= move.time
    }
    return any(
        (other.kind, other.patient_class) == ("admit", "I")
        and other.visit not in ("", move.visit, *ended)
        and began < other.time <= move.time
        for other in moves
    )


def _has_stale_bed(move: Move, moves: Sequence[Move]) -> bool:
    """Whether it is an update that names the bed which the patient had left, by a transfer that was entered later."""
    if move.kind != "update" or not any(move.place):
        return False
    for transfer in moves:
        if transfer.kind == "transfer" and transfer.time <= move.time and transfer.issued >= move.issued:
            before = [
                other for other in moves if other.kind in _LOCATING and any(other.place) and other.time < transfer.time
            ]
            if before and before[-1].place == move.place != transfer.place:
                return True
    return False


def undone_by(undoing: Move, moves: Sequence[Move]) -> list[Move]:
    """The moves that a cancellation takes back, or that a new version of a visit (`going_on`) replaces.

    A cancelled admission takes its whole visit with it, and a cancelled transfer the updates that repeat its bed. A
    cancellation takes the last move of its kind, of its own visit if both name one. With no number, a discharge is not
    taken back once the patient has been admitted again.
    """
    of_visit = [move for move in moves if move.visit == undoing.visit != ""]
    if undoing.kind == "going_on":
        earlier = [move for move in of_visit if move.issued < undoing.issued]
        restated_from = {"discharge": -math.inf, "transfer": undoing.time, "leave": undoing.time + 1}
        return [move for move in earlier if move.time >= restated_from.get(move.kind, math.inf)]
    kind = _CANCELLED[undoing.kind]
    if kind != "transfer" and any(kind in (move.kind, "admit") for move in of_visit):
        return [move for move in of_visit if kind in (move.kind, "admit")]
    alike = [move for move in moves if move.kind == kind and ("" in (move.visit, undoing.visit) or move in of_visit)]
    if (last := max(alike, key=lambda move: move.time, default=None)) is None:
        return []
    later = [move for move in moves if move.time >= last.time and move.visit in ("", last.visit)]
    if kind == "admit":
        return later
    if kind == "discharge" and any(move.kind == "admit" and move.time > last.time for move in moves):
        return []  # The patient has been admitted since, so this is a repeat or of some other stay.
    echoes = [move for move in later if (kind, move.kind, move.place) == ("transfer", "update", last.place)]
    return [move for move in alike if move.time == last.time] + echoes


def visits_of(standing: Sequence[Move]) -> list[Visit]:
    """The visits that these standing moves name by number, in the order in which they first appear."""
    visits = []
    for number in dict.fromkeys(move.visit for move in standing if move.visit):
        of_visit = [move for move in standing if move.visit == number]
        since = min((move.time for move in of_visit if move.kind not in ("discharge", "leave")), default=-math.inf)
        patient_class = next((move.patient_class for move in reversed(of_visit) if move.patient_class), "")
        ends = [
            move for move in standing if _ends_visit(move, number, patient_class) and (move.visit or move.time > since)
        ]
        visits.append(Visit(number, patient_class, since, min((move.time for move in ends), default=math.inf)))
    return visits


def stay_endings(
    standing: Sequence[Move], has_readings: Callable[[float, float], bool] = lambda _start, _end: False
) -> list[float]:
    """The times of the discharges that end a stay, because no other visit keeps the patient in the hospital.

    An older visit that was left open does not keep an inpatient. An outpatient's discharge ends nothing if another
    visit is open, or if there are readings from the three days up to half an hour before the appointment.
    `has_readings` says whether the patient has any reading between two times.
    """
    discharges = [move for move in standing if move.kind == "discharge"]
    endings: list[float] = []
    visits = {visit.number: visit for visit in visits_of(standing)} if discharges else {}
    for discharge in discharges:
        ended = visits.get(discharge.visit) or Visit("", discharge.patient_class, -math.inf, discharge.time)
        others = [
            visit for visit in visits.values() if visit is not ended and visit.since <= discharge.time < visit.until
        ]
        # Nobody is an inpatient twice, so an earlier visit that is still open has only missed its discharge.
        goes_on = any(visit.patient_class not in _VISITING and visit.since >= ended.since for visit in others)
        last_ending = max(endings, default=-math.inf)
        if ended.patient_class != "I" and (ended.patient_class or ended.number):
            goes_on |= any(visit.patient_class == "I" for visit in others)
        if ended.patient_class not in ("", "I"):
            goes_on |= _is_inpatient(
                [move for move in standing if last_ending < move.time <= discharge.time and not move.visit]
            )
        if ended.patient_class in _VISITING and not goes_on:
            # With no admission on record, readings from before the appointment show that the patient was here anyway.
            span = max(last_ending, ended.since - _LOOKING_BACK), ended.since - _WAITING_ROOM
            goes_on = bool(others) or (ended.since > -math.inf and has_readings(*span))
        if not goes_on and discharge.time not in endings:
            endings.append(discharge.time)
    return endings


def _is_inpatient(unnumbered: Sequence[Move]) -> bool:
    """Whether moves that name no visit leave the patient an inpatient. Only an update or a transfer ends that."""
    telling = (move for move in unnumbered if move.patient_class == "I" or move.kind in ("update", "transfer"))
    classes = [move.patient_class for move in telling if move.patient_class]
    return bool(classes) and classes[-1] == "I"


def placements_of(standing: Sequence[Move]) -> list[Placement]:
    """Where these standing moves put the patient, and from when until when, the earliest first.

    They can overlap, since a patient keeps the bed during an outpatient visit.
    """
    located = [move for move in standing if move.kind in _LOCATING and any(move.place) and _is_present(move, standing)]
    placements: list[Placement] = []
    for index, move in enumerate(located):
        later = [
            other
            for other in located[index + 1 :]
            if other.visit == move.visit != "" or not _is_side_visit(other, move)
        ]
        leaving = [other for other in standing if _vacates(other, move)]
        until = min((other.time for other in (*later, *leaving)), default=math.inf)
        if placements and placements[-1][1:] == (move.time, move.place):
            placements[-1] = placements[-1]._replace(until=until)
        elif until > move.time:
            placements.append(Placement(move.time, until, move.place))
    return placements


def _ends_visit(move: Move, number: str, patient_class: str) -> bool:
    """Whether a move ends the visit that has this number and class.

    Its own discharge does, or a `leave` of it with no place. A discharge with no number ends any visit, but an
    outpatient's ends only an outpatient's.
    """
    if move.kind == "leave":
        return move.visit == number and not any(move.place)
    is_for_any = not move.visit and (move.patient_class not in _VISITING or patient_class in _VISITING)
    return move.kind == "discharge" and (move.visit == number or is_for_any)


def _is_side_visit(move: Move, main: Move) -> bool:
    """Whether `move` is of a lesser visit during the visit of `main`, for which the patient keeps the bed.

    Any other stated class is less than an inpatient's, and one of `_VISITING` is less than any that is not.
    """
    is_another = move.visit != main.visit or (move.kind in ("admit", "discharge") and not move.visit)
    is_lesser = main.patient_class == "I" and move.patient_class not in ("", "I")
    return is_another and (is_lesser or (move.patient_class in _VISITING and main.patient_class not in _VISITING))


def _vacates(move: Move, placed: Move) -> bool:
    """Whether `move` takes the patient out of the place in which `placed` put them."""
    is_same_visit = move.visit == placed.visit != ""
    is_own = is_same_visit or ("" in (move.visit, placed.visit) and not _is_side_visit(move, placed))
    is_here = move.kind == "discharge" or (move.kind == "leave" and move.place.key in ("", placed.place.key))
    # A visit that goes on under a new number leaves its old one at the very time at which it is placed.
    is_after = move.time > placed.time or (move.time == placed.time and is_same_visit and move.kind == "discharge")
    return is_own and is_here and is_after


def _is_present(move: Move, standing: Sequence[Move]) -> bool:
    """Whether the patient was really in the place that a move names.

    Records are updated long before an admission and long after a discharge, with a bed that is someone else's. So a
    pre-admission never counts, nor does an update after its visit's discharge. A transfer after a discharge does,
    unless both have the same visit number.
    """
    if move.kind == "admit" or move.patient_class == "P":
        return move.patient_class != "P"
    so_far = [
        other
        for other in standing
        if other.time <= move.time and ("" in (other.visit, move.visit) or other.visit == move.visit)
    ]
    last = next((other for other in reversed(so_far) if other.kind in ("admit", "discharge")), None)
    is_over = last is not None and last.kind == "discharge" and not _is_side_visit(last, move)
    return not is_over or (move.kind == "transfer" and not (last and last.visit == move.visit != ""))
