"""A patient in a request, as the series that a model reads. NumPy only: a data frame costs more than the estimate."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from app.clinical.screening import screen
from app.formats.readings import MAX_SKIPPED_LISTED, Skipped
from app.model.arrays import Floats
from app.model.settings import Channel
from app.prediction.clock import Clock, Place
from app.prediction.schemas import Patient


class Intake(NamedTuple):
    id: str
    series: dict[str, tuple[Floats, Floats]]
    at: Floats | None
    clock: Clock
    skipped: list[Skipped]
    warnings: list[str]


class _Run(NamedTuple):
    """Readings of one channel in one unit."""

    channel: str
    unit: str | None
    time: list[float | str]
    value: list[float]
    place: Place


def take_in(patient: Patient, where: str, channels: Mapping[str, Channel]) -> Intake:
    """Screen the readings of the model's `channels` by the model's own units and ranges, and ignore the rest."""
    clock, empty = Clock(), np.empty(0)
    series = dict.fromkeys(channels, (empty, empty))
    skipped: list[Skipped] = []
    left_out: Counter[str] = Counter()
    doubts = []
    for run in _runs(patient, where, channels):
        hours = clock.to_hours(run.time, run.place)
        values, usable, reason, doubt = screen(run.channel, channels[run.channel], np.array(run.value), run.unit)
        if reason:
            unusable = np.flatnonzero(~usable).tolist()
            left_out[reason] += len(unusable)
            room = MAX_SKIPPED_LISTED - len(skipped)
            skipped += [Skipped(where=run.place(index), reason=reason) for index in unusable[:room]]
            hours, values = hours[usable], values[usable]
        if doubt:
            doubts.append(doubt)
        earlier_hours, earlier_values = series[run.channel]
        series[run.channel] = np.concatenate((earlier_hours, hours)), np.concatenate((earlier_values, values))

    at = None if patient.at is None else clock.to_hours(patient.at, lambda index: f"{where}.at[{index}]")
    counts = [f"{count} reading{'s' * (count > 1)} left out: {reason}." for reason, count in left_out.items()]
    return Intake(patient.id, series, at, clock, skipped, counts + doubts + clock.warnings)


def _runs(patient: Patient, where: str, wanted: Container[str]) -> Iterator[_Run]:
    for name, series in (patient.series or {}).items():
        if name in wanted:
            yield _Run(name, series.unit, series.time, series.value, _place(f"{where}.series.{name}"))

    readings = patient.readings or []
    groups: defaultdict[tuple[str, str | None], list[int]] = defaultdict(list)
    for position, reading in enumerate(readings):
        if reading.channel in wanted:
            groups[reading.channel, reading.unit].append(position)
    for (name, unit), positions in groups.items():
        time, value = [readings[i].time for i in positions], [readings[i].value for i in positions]
        yield _Run(name, unit, time, value, _place(f"{where}.readings", positions))


def _place(path: str, positions: list[int] | None = None) -> Place:
    return lambda index: f"{path}[{index if positions is None else positions[index]}]"
