"""Context from densely read signals: level, spread, dips, roughness and lost signal, over a trace and its last part.

`roughness` is the log of the quadratic variation per step, which is the signature term (lead, lag) − (lag, lead) of the
signal's lead-lag path. It is summed directly, as the others are, so that a window can slide without tracing it again.
"""

import math
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints, columns_of, floats
from siglasso.kernels import kernel
from siglasso.model.series.cohort import CohortArrays
from siglasso.model.series.dense import SUMMARIES, SUMMARY_NAMES, Dense, Signal
from siglasso.model.series.rows import Rows
from siglasso.model.signatures.causal_path import Spans

BINS = 256
"""Percentiles and dips are read from a histogram over the signal's range, which a window updates as it slides."""
PERCENTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.95)
DEEP = 0.75
"""A dip is deep this many of the training set's standard deviations under the window's own median."""
SMOOTHEST = 1e-12
"""Added to the quadratic variation, so that a flat line has a log."""
CLIP = 4.0
"""Standard deviations of a summary, so that one trace full of artefacts cannot steer a fit."""

_COUNT = len(SUMMARIES)
_MEAN, _SPREAD, _PERCENTILE, _DIP_AREA, _DEEP_SHARE, _SHARE, _STEP, _ROUGHNESS, _LOST = map(
    SUMMARIES.index, ("mean", "spread", "p5", "dip_area", "in_dips", "very_low", "step", "roughness", "lost")
)
_MEDIAN = SUMMARIES.index("p50")
_MARKS, _LAGS = _STEP - _SHARE, _ROUGHNESS - _STEP


class _Reading(NamedTuple):
    """What the kernels need of a `Signal`, with levels in its standard units."""

    column: int
    zero_is_lost: bool
    centre: float
    spread: float
    lowest: float
    highest: float
    marks: Floats
    lags: Floats
    gap_hours: float


class _DenseSums(NamedTuple):
    """Running sums of one patient's signal, from which any window's are a difference.

    Row i has the sums over the first i readings.
    """

    level: Floats
    square: Floats
    under: Floats
    """For each mark, the readings under it."""
    pairs: Floats
    """For each lag, the pairs of readings that are so far apart."""
    moved: Floats
    """For each lag, the absolute steps between those pairs."""
    variation: Floats
    """The squared steps between neighbouring readings."""
    covered: Floats
    """Hours with a signal, up to the last of those readings."""


def dense_names(dense: Dense | None) -> list[str]:
    """Name the columns of context that `write_dense` fills."""
    return [f"{kind}:{name}" for name in (dense.signals if dense else ()) for kind in SUMMARY_NAMES]


def write_dense(dense: Dense, rows: Rows, origin: Floats, out: Floats) -> None:
    """Write each dense signal's standardised summaries into `out`, which is (`dense_names`, rows).

    A summary is 0 where there is nothing to summarise, as for a signal that was never sent.
    """
    origin = np.maximum(origin, rows.until - rows.since_first(list(dense.signals)))
    for index, (name, signal) in enumerate(dense.signals.items()):
        summaries = out[index * len(SUMMARY_NAMES) : (index + 1) * len(SUMMARY_NAMES)]
        write_summaries(dense, name, rows, origin, summaries)
        centres, spreads = columns_of(signal.usual, 2)
        summaries -= centres[:, None]
        summaries /= spreads[:, None]
        np.clip(summaries, -CLIP, CLIP, out=summaries)
        summaries[np.isnan(summaries)] = 0.0


def write_summaries(dense: Dense, name: str, rows: Rows, origin: Floats, out: Floats) -> None:
    """Write one signal's summaries into `out`, which is (SUMMARY_NAMES, rows), without standardising them.

    One is NaN where there is nothing to summarise. `origin` is when each row's trace began.
    """
    reading = _reading(dense.signals[name], rows.cohort.channels.index(name))
    windows = floats([dense.whole_hours, dense.late_hours])
    _summarise(rows.cohort.arrays, Spans(rows.patient, origin, rows.until), reading, windows, out)


def _reading(signal: Signal, column: int) -> _Reading:
    levels = (floats([signal.lowest, signal.highest, *signal.marks]) - signal.centre) / signal.spread
    return _Reading(
        column=column,
        zero_is_lost=signal.zero_is_lost,
        centre=signal.centre,
        spread=signal.spread,
        lowest=levels[0],
        highest=max(levels[1], levels[0] + 1e-6),
        marks=levels[2:],
        lags=floats(signal.lags),
        gap_hours=signal.gap_hours,
    )


@kernel
def _summarise(cohort: CohortArrays, spans: Spans, reading: _Reading, windows: Floats, out: Floats) -> None:
    """The kernel of `write_summaries`, which slides each window along each patient's signal."""
    patient, origin, until = spans
    width, summary = (reading.highest - reading.lowest) / BINS, np.empty((len(windows), _COUNT))
    first_row = 0
    while first_row < len(patient):
        end_row = int(np.searchsorted(patient, patient[first_row], side="right"))
        time, level = _usable(cohort, patient[first_row], until[end_row - 1], reading)
        sums = _running_sums(time, level, reading)
        place = np.minimum((level - reading.lowest) / width, BINS - 1).astype(np.int64)
        counts, firsts, end = np.zeros((len(windows), BINS), np.int64), np.zeros(len(windows), np.int64), 0
        for row in range(first_row, end_row):
            while end < len(time) and time[end] <= until[row]:
                counts[:, place[end]] += 1
                end += 1
            for w in range(len(windows)):
                # The last digits of a time must not decide whether a reading on the window's edge is in it.
                since = max(origin[row], until[row] - windows[w])
                while firsts[w] < end and time[firsts[w]] < since - reading.lags[0] / 100:
                    counts[w, place[firsts[w]]] -= 1
                    firsts[w] += 1
                of_window = summary[w]
                of_window[:] = np.nan
                if end > firsts[w]:
                    _from_sums(sums, firsts[w], end, of_window)
                    _from_histogram(counts[w], end - firsts[w], reading.lowest, width, of_window)
                    held = _held(until[row] - time[end - 1], reading)
                    covered = sums.covered[end] - sums.covered[firsts[w] + 1] + held
                    of_window[_LOST] = max(1 - covered / (until[row] - since), 0.0) if until[row] > since else 0.0
                elif end:
                    of_window[_LOST] = 1.0
                for kind in range(_COUNT):
                    # With no signal in its last part, the whole trace is the best guide to it.
                    out[w * _COUNT + kind, row] = summary[0, kind] if np.isnan(of_window[kind]) else of_window[kind]
        first_row = end_row


@kernel
def _usable(cohort: CohortArrays, patient: int, until: float, reading: _Reading) -> tuple[Floats, Floats]:
    """The times and standardised levels of the readings that are not lost."""
    run = slice(cohort.start[patient, reading.column], cohort.end[patient, reading.column])
    time, value = cohort.time[run], cohort.value[run]
    kept = (time <= until) & ((value != 0) | (not reading.zero_is_lost))
    level = (value[kept] - reading.centre) / reading.spread
    return time[kept], np.minimum(np.maximum(level, reading.lowest), reading.highest)


@kernel
def _held(hours: float, reading: _Reading) -> float:
    """How much of the `hours` after a reading it covers: all, unless they are a gap, and then only one step."""
    return hours if hours <= reading.gap_hours else float(reading.lags[0])


@kernel
def _running_sums(time: Floats, level: Floats, reading: _Reading) -> _DenseSums:
    """Accumulate one patient's usable readings into the sums that windows are summarised from."""
    size = len(time) + 1
    total, square, variation, covered = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    under, pairs, moved = np.zeros((size, _MARKS)), np.zeros((size, _LAGS)), np.zeros((size, _LAGS))
    earlier = np.full(_LAGS, -1)
    for i in range(len(time)):
        total[i + 1], square[i + 1] = total[i] + level[i], square[i] + np.square(level[i])
        covered[i + 1] = covered[i] + (_held(time[i] - time[i - 1], reading) if i else 0.0)
        for mark in range(_MARKS):
            under[i + 1, mark] = under[i, mark] + (level[i] < reading.marks[mark])
        for lag in range(_LAGS):
            latest = time[i] - reading.lags[lag] + reading.lags[0] / 2
            while earlier[lag] + 1 < i and (lag == 0 or time[earlier[lag] + 1] <= latest):
                earlier[lag] += 1
            # A step from before a gap would measure the gap, and not the signal.
            longest = reading.lags[lag] - reading.lags[0] + reading.gap_hours
            paired = earlier[lag] >= 0 and time[i] - time[earlier[lag]] <= longest
            step = level[i] - level[earlier[lag]] if paired else 0.0
            pairs[i + 1, lag], moved[i + 1, lag] = pairs[i, lag] + paired, moved[i, lag] + abs(step)
            if lag == 0:
                variation[i + 1] = variation[i] + step * step
    return _DenseSums(total, square, under, pairs, moved, variation, covered)


@kernel
def _from_sums(sums: _DenseSums, first: int, end: int, out: Floats) -> None:
    """Write into `out` the mean, spread, shares under marks, steps and roughness of the readings `first:end`."""
    count = end - first
    out[_MEAN] = (sums.level[end] - sums.level[first]) / count
    out[_SPREAD] = np.sqrt(max((sums.square[end] - sums.square[first]) / count - np.square(out[_MEAN]), 0.0))
    for mark in range(_MARKS):
        out[_SHARE + mark] = (sums.under[end, mark] - sums.under[first, mark]) / count
    for lag in range(_LAGS):
        pairs = sums.pairs[end, lag] - sums.pairs[first, lag]
        if pairs:
            out[_STEP + lag] = (sums.moved[end, lag] - sums.moved[first, lag]) / pairs
            if lag == 0:
                out[_ROUGHNESS] = math.log((sums.variation[end] - sums.variation[first]) / pairs + SMOOTHEST)


@kernel
def _from_histogram(counts: Ints, count: int, lowest: float, width: float, out: Floats) -> None:
    """Write into `out` a window's percentiles and dips, from the histogram of its `count` readings.

    A bin's readings are taken to be spread evenly over it.
    """
    place = passed = 0
    for index, share in enumerate(PERCENTILES):
        while passed + counts[place] < share * count:
            passed, place = passed + counts[place], place + 1
        out[_PERCENTILE + index] = lowest + width * (place + (share * count - passed) / counts[place])
    median = (out[_MEDIAN] - lowest) / width
    deep_under, area, deep = median - DEEP / width, 0.0, 0.0
    for place in range(int(median + 0.5)):
        area += counts[place] * (median - place - 0.5)
        deep += counts[place] * min(max(deep_under - place, 0.0), 1.0)
    out[_DIP_AREA], out[_DEEP_SHARE] = area * width / count, deep / count
