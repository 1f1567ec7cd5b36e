"""Finding a patient's stays. They follow from the stored times alone: a discharge or a long silence ends one."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from app.db.sets import value_for_each
from app.patients.adt.movements import moves_of_each
from app.patients.adt.visits import standing_moves, stay_endings
from app.patients.tables import PatientRow, ReadingRow
from siglasso.formats.amendments.statements import VALUELESS
from siglasso.formats.times import MICROSECONDS_PER_HOUR, format_timestamp, to_microseconds
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR

_TIMES = f"SELECT time FROM readings WHERE patient_id = asked.patient AND status NOT IN {VALUELESS}"
_LATEST = f"{_TIMES} AND time <= asked.edge ORDER BY time DESC LIMIT 1"
_EARLIEST = f"{_TIMES} AND time >= asked.edge ORDER BY time LIMIT 1"


class _Edge(NamedTuple):
    """The parameters of a query for a patient's nearest reading on one side of a time."""

    patient: str
    edge: float


class Stay(NamedTuple):
    """The times of a stay's first and last readings and of any discharge, in the patient's stored unit of time."""

    start: float
    last: float
    discharged: float | None


def per_hour(patient: PatientRow) -> float:
    """How many of the patient's stored units of time make an hour."""
    return MICROSECONDS_PER_HOUR if patient.time_kind == "timestamp" else 1.0


def time_as_sent(patient: PatientRow, time: float) -> float | str:
    """A stored time as the API shows it: ISO 8601, or plain hours for a patient whose times are hours."""
    return format_timestamp(int(time)) if patient.time_kind == "timestamp" else time


def discharges_of(session: Session, patient_id: str) -> Sequence[float]:
    """The times of the discharges that end a stay of this patient, which not every discharge does."""
    return discharges_of_each(session, [patient_id])[patient_id]


def discharges_of_each(session: Session, patient_ids: Collection[str]) -> dict[str, Sequence[float]]:
    """By patient, the times of the discharges that end a stay."""

    def has_readings(patient_id: str, start: float, end: float) -> bool:
        is_between = ReadingRow.patient_id == patient_id, ReadingRow.time > start, ReadingRow.time < end
        return bool(session.scalar(select(exists().where(*is_between))))

    return {
        name: stay_endings(standing_moves(moves), partial(has_readings, name))
        for name, moves in moves_of_each(session, patient_ids).items()
    }


def find_stay(session: Session, patient: PatientRow, gap_hours: float, until: float = math.inf) -> Stay | None:
    """The stay of the last reading at or before `until`, as far as that reading.

    It is None if there is no such reading. A stay reaches back to a discharge, or to more than `gap_hours` with no
    reading.
    """
    return find_stays(session, [patient], gap_hours, discharges_of_each(session, [patient.id]), until).get(patient.id)


def find_stays(
    session: Session,
    patients: Sequence[PatientRow],
    gap_hours: float,
    discharges: Mapping[str, Sequence[float]],
    until: float = math.inf,
) -> dict[str, Stay]:
    """Each patient's stay that holds the last reading at or before `until`. One who has no such reading is left out.

    A stay reaches back to one of the patient's `discharges`, or to more than `gap_hours` with no reading, and ends at
    that last reading. It takes one query for each such gap's length of the longest stay.
    """
    latest = value_for_each(session, _LATEST, [_Edge(patient.id, until) for patient in patients])
    last_times = {patient.id: last for patient, last in zip(patients, latest, strict=True) if last is not None}
    gaps = {patient.id: gap_hours * per_hour(patient) for patient in patients}
    after_discharge = {
        name: math.nextafter(max((time for time in discharges[name] if time < last), default=-math.inf), math.inf)
        for name, last in last_times.items()
    }
    starts, still_walking = dict(last_times), dict(last_times)
    while still_walking:
        edges = [_Edge(name, max(start - gaps[name], after_discharge[name])) for name, start in still_walking.items()]
        earliest = zip(still_walking, value_for_each(session, _EARLIEST, edges), strict=True)
        still_walking = {name: time for name, time in earliest if time is not None and time < starts[name]}
        starts |= still_walking
    return {
        name: Stay(starts[name], last, min((time for time in discharges[name] if time >= last), default=None))
        for name, last in last_times.items()
    }


def stays_back_to(session: Session, patient: PatientRow, gap_hours: float, time: float = -math.inf) -> list[Stay]:
    """A patient's latest stay, and then each earlier one that reaches `time`."""
    stays: list[Stay] = []
    until = math.inf
    while until >= time and (stay := find_stay(session, patient, gap_hours, until)):
        stays.append(stay)
        until = math.nextafter(stay.start, -math.inf)
    return [stay for index, stay in enumerate(stays) if not index or stay.last >= time]


def has_ended(patient: PatientRow, stay: Stay, gap_hours: float, moment: datetime) -> bool:
    """Whether a stay is over at this moment, by a discharge or by more than `gap_hours` with no reading.

    Only a discharge ends the stay of a patient whose times are plain hours.
    """
    is_silent = patient.time_kind == "timestamp" and to_microseconds(moment) - stay.last > gap_hours * HOUR
    return is_silent or stay.discharged is not None
