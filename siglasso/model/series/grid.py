"""Channels read at different times, carried forward onto one grid per patient."""

import math
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.kernels import kernel
from siglasso.model.series.cohort import Cohort, CohortArrays


class Grid(NamedTuple):
    """Each patient's channels on one time axis, with a row for each time at which any of them was read.

    Patient p has the rows `offsets[p]:offsets[p + 1]`.
    """

    offsets: Ints
    time: Floats
    level: Floats
    """Rows by channels, standardised; 0 until a channel is first read."""
    area: Floats
    """Each channel's integral over time from the patient's first row, by the trapezium rule."""


class Scaling(NamedTuple):
    """How each channel is standardised."""

    centre: Floats
    spread: Floats
    clip: Floats
    """The largest standardised size."""
    log_offset: Floats
    """If not 0, log(value + this) is what is standardised."""
    accumulates: Floats
    """1 for an amount, whose running total is what is standardised; else 0."""


def carry_forward(cohort: Cohort, scaling: Scaling) -> Grid:
    """Put a cohort's channels on one grid, standardised, each keeping its level until its next reading."""
    offsets, time, level = _merge(cohort.arrays, scaling)
    return Grid(offsets, time, level, _running_integrals(offsets, time, level))


def distinct_times(cohort: Cohort) -> tuple[Ints, Floats]:
    """The times at which any channel was read, as `offsets` and `time`, laid out as in a `Grid`."""
    zeros, ones = np.zeros(len(cohort.channels)), np.ones(len(cohort.channels))
    return _merge(cohort.arrays, Scaling(centre=zeros, spread=ones, clip=ones, log_offset=zeros, accumulates=zeros))[:2]


@kernel
def standardised(value: float, centre: float, spread: float, clip: float, log_offset: float) -> float:
    """Turn one value into clipped standard units, taking its logarithm first if `log_offset` is not 0."""
    level = ((math.log(max(value, 0.0) + log_offset) if log_offset else value) - centre) / spread
    return float(min(max(level, -clip), clip))


@kernel
def _merge(cohort: CohortArrays, scaling: Scaling) -> tuple[Ints, Floats, Floats]:
    """Merge each patient's channels by time, into the `offsets`, `time` and `level` of a `Grid`."""
    start, end, time, value = cohort
    centre, spread, clip, log_offset, accumulates = scaling
    patients, channels = start.shape
    offsets = np.zeros(patients + 1, dtype=np.int64)
    # Sized for the worst case; pages that are never written cost nothing.
    times = np.empty((end - start).sum())
    levels = np.empty((len(times), channels))
    row = 0
    for patient in range(patients):
        cursor, level, held = start[patient].copy(), np.zeros(channels), np.zeros(channels)
        while True:
            now = np.inf
            for c in range(channels):
                if cursor[c] < end[patient, c]:
                    now = min(now, time[cursor[c]])
            if now == np.inf:
                break
            for c in range(channels):
                if cursor[c] < end[patient, c] and time[cursor[c]] == now:
                    held[c] = held[c] * accumulates[c] + value[cursor[c]]
                    level[c] = standardised(held[c], centre[c], spread[c], clip[c], log_offset[c])
                    cursor[c] += 1
                levels[row, c] = level[c]
            times[row] = now
            row += 1
        offsets[patient + 1] = row
    return offsets, times[:row], levels[:row]


@kernel
def _running_integrals(offsets: Ints, time: Floats, level: Floats) -> Floats:
    """Integrate each channel over time from each patient's first row, by the trapezium rule."""
    area = np.zeros(level.shape)
    for patient in range(len(offsets) - 1):
        for row in range(offsets[patient] + 1, offsets[patient + 1]):
            half = (time[row] - time[row - 1]) / 2
            for c in range(level.shape[1]):
                area[row, c] = area[row - 1, c] + (level[row, c] + level[row - 1, c]) * half
    return area


@kernel
def window_mean(time: Floats, level: Floats, area: Floats, since: float, until: float, out: Floats) -> None:
    """Write into `out` each channel's mean level between two times, for one patient, from no later reading.

    This is the window's signature term (channel, time) over its length. A window is cut short at the first row, and one
    of no length gives the level itself.
    """
    last = int(np.searchsorted(time, until, side="right")) - 1
    if last < 0:
        out[:] = 0.0
        return
    since = max(since, time[0])
    first = min(int(np.searchsorted(time, since, side="right")) - 1, last)
    for c in range(len(out)):
        if first == last:
            out[c] = level[last, c]
            continue
        into = since - time[first]
        slope = (level[first + 1, c] - level[first, c]) / (time[first + 1] - time[first])
        before = (level[first, c] + slope * into / 2) * into
        held = level[last, c] * (until - time[last])
        out[c] = (area[last, c] - area[first, c] - before + held) / (until - since)
