"""Stays follow from the stored times alone: a discharge or a long silence ends one."""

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
    patient: str
    edge: float


class Stay(NamedTuple):
    """In the patient's stored unit of time."""

    start: float
    last: float
    discharged: float | None


def per_hour(patient: PatientRow) -> float:
    return MICROSECONDS_PER_HOUR if patient.time_kind == "timestamp" else 1.0


def time_as_sent(patient: PatientRow, time: float) -> float | str:
    return format_timestamp(int(time)) if patient.time_kind == "timestamp" else time


def discharges_of(session: Session, patient_id: str) -> Sequence[float]:
    return discharges_of_each(session, [patient_id])[patient_id]


def discharges_of_each(session: Session, patient_ids: Collection[str]) -> dict[str, Sequence[float]]:
    """By patient, the times of the discharges that end a stay."""

    def has_readings(patient_id: str, start: float, end: float) -> bool:
        own = ReadingRow.patient_id == patient_id, ReadingRow.time > start, ReadingRow.time < end
        return bool(session.scalar(select(exists().where(*own))))

    return {
        name: stay_endings(standing_moves(moves), partial(has_readings, name))
        for name, moves in moves_of_each(session, patient_ids).items()
    }


def find_stay(session: Session, patient: PatientRow, gap_hours: float, until: float = math.inf) -> Stay | None:
    """The stay of the last reading at or before `until`, as far as that reading."""
    return find_stays(session, [patient], gap_hours, discharges_of_each(session, [patient.id]), until).get(patient.id)


def find_stays(
    session: Session,
    patients: Sequence[PatientRow],
    gap_hours: float,
    discharges: Mapping[str, Sequence[float]],
    until: float = math.inf,
) -> dict[str, Stay]:
    """By patient, what `find_stay` gives. It takes a few queries for each week of the longest stay."""
    latest = value_for_each(session, _LATEST, [_Edge(patient.id, until) for patient in patients])
    lasts = {patient.id: last for patient, last in zip(patients, latest, strict=True) if last is not None}
    gaps = {patient.id: gap_hours * per_hour(patient) for patient in patients}
    opens = {
        name: math.nextafter(max((time for time in discharges[name] if time < last), default=-math.inf), math.inf)
        for name, last in lasts.items()
    }
    starts, moved = dict(lasts), dict(lasts)
    while moved:
        asked = [_Edge(name, max(start - gaps[name], opens[name])) for name, start in moved.items()]
        earliest = zip(moved, value_for_each(session, _EARLIEST, asked), strict=True)
        moved = {name: time for name, time in earliest if time is not None and time < starts[name]}
        starts |= moved
    return {
        name: Stay(starts[name], last, min((time for time in discharges[name] if time >= last), default=None))
        for name, last in lasts.items()
    }


def stays_back_to(session: Session, patient: PatientRow, gap_hours: float, time: float = -math.inf) -> list[Stay]:
    """The latest stay, and then each earlier one that reaches `time`."""
    stays: list[Stay] = []
    until = math.inf
    while until >= time and (stay := find_stay(session, patient, gap_hours, until)):
        stays.append(stay)
        until = math.nextafter(stay.start, -math.inf)
    return [stay for index, stay in enumerate(stays) if not index or stay.last >= time]


def has_ended(patient: PatientRow, stay: Stay, gap_hours: float, moment: datetime) -> bool:
    silent = patient.time_kind == "timestamp" and to_microseconds(moment) - stay.last > gap_hours * HOUR
    return silent or stay.discharged is not None
