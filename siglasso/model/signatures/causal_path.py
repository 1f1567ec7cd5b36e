"""The causal path of `method: "auto"`: clocks and carried-forward channels, from a start up to each query."""

import math
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.kernels import kernel
from siglasso.model.series.grid import Grid
from siglasso.model.signatures.prefixes import Paths

CLOCKS = 2
LINEAR_CLOCK, SATURATING_CLOCK = range(CLOCKS)
"""The first letters. Then comes each channel, and then each channel's running integral."""


class PathShape(NamedTuple):
    """How a causal path is drawn: its two clocks, its start, and whether it has the channels' integrals."""

    clock_hours: float
    """The linear clock's unit."""
    clock_cap_hours: float
    saturation_hours: float
    """The saturating clock's time constant."""
    from_origin: bool
    """Whether the path first steps from 0 to its opening levels."""
    integrals: bool


class Spans(NamedTuple):
    """For each row, a patient and a span of time. They are sorted by patient and time."""

    patient: Ints
    since: Floats
    until: Floats


@kernel
def _place(points: Floats, at: int, previous: int, elapsed: float, level: Floats, shape: PathShape) -> None:
    """Write the point `at`: its clocks, its levels, and any integrals, which go on from the point `previous`."""
    channels = len(level)
    points[at, LINEAR_CLOCK] = min(elapsed, shape.clock_cap_hours) / shape.clock_hours
    points[at, SATURATING_CLOCK] = -math.expm1(-elapsed / shape.saturation_hours)
    for c in range(CLOCKS, CLOCKS + channels):
        points[at, c] = level[c - CLOCKS]
        if points.shape[1] > CLOCKS + channels:
            area = (
                (points[at, c] + points[previous, c]) / 2 * (points[at, LINEAR_CLOCK] - points[previous, LINEAR_CLOCK])
            )
            points[at, c + channels] = points[previous, c + channels] + area


@kernel
def _copy(points: Floats, at: int, source: int) -> None:
    for letter in range(points.shape[1]):
        points[at, letter] = points[source, letter]


@kernel
def causal_paths(grid: Grid, spans: Spans, shape: PathShape) -> Paths:
    """Draw the path over each span, from no reading after its end, with one stop per span.

    Spans with the same patient and start share a path.
    """
    offsets, time, level, _ = grid
    patient, since, until = spans
    queries, channels = len(patient), level.shape[1]
    # Paths of one patient never overlap, and a query adds at most two points to open one and two of its own.
    points = np.empty((len(time) + 4 * queries, CLOCKS + channels * (2 if shape.integrals else 1)))
    continues, stops = np.ones(len(points)), np.empty(queries, dtype=np.int64)
    unread = np.zeros(channels)
    held, count, row, tip, tip_time = unread, 0, 0, 0, 0.0
    for query in range(queries):
        start, end = offsets[patient[query]], offsets[patient[query] + 1]
        if query == 0 or patient[query] != patient[query - 1] or since[query] != since[query - 1]:
            row = start + int(np.searchsorted(time[start:end], since[query], side="right"))
            held = level[row - 1] if row > start else unread
            points[count], continues[count] = 0.0, 0.0
            tip = count + 1 if shape.from_origin else count
            _place(points, tip, count, 0.0, held, shape)
            count, tip_time = tip + 1, since[query]
        while row < end and time[row] <= until[query]:
            if tip != count - 1:
                # Retracing a step cancels it in the signature, so a query between readings leaves no mark.
                _copy(points, count, tip)
                count += 1
            held, tip_time = level[row], time[row]
            _place(points, count, tip, tip_time - since[query], held, shape)
            tip, count, row = count, count + 1, row + 1
        if tip != count - 1:
            _copy(points, count, tip)
            count += 1
        if until[query] > tip_time:
            _place(points, count, tip, until[query] - since[query], held, shape)
            count += 1
        stops[query] = count - 1
    return Paths(points[:count], continues[:count], stops)
