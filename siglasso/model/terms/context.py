"""Context: numbers that are fixed while a row's path is traced.

A path that first steps along the context's axes has the signature terms context × … × word, so these products
are signature terms too, and cost no tracing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats
from siglasso.kernels import kernel
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import CohortArrays
from siglasso.model.series.grid import Grid, Scaling, standardised, window_mean
from siglasso.model.series.rows import RowArrays, Rows
from siglasso.model.signatures.causal_path import Spans
from siglasso.model.terms.names import names_of
from siglasso.model.terms.other_results import other_result_count, other_result_names, write_other_results

HISTORY = (
    "last",
    "below_p5",
    "below_p20",
    "below_p50",
    "above_p80",
    "above_p95",
    "from_recent_mean",
    "from_fading_mean",
    "from_mean",
    "above_lowest",
    "below_highest",
    "from_first",
    "spread",
    "one_over_count",
    "step",
    "rise",
    "step_before",
    "step_recency",
    "volatility",
    "density",
)
"""Summaries of the results so far, in the target's standard units."""

TIMING = ("on_admission", "early", "fairly_early", "just_after", "saturating", "fading", "linear", "newly_read")
"""How early in the stay the latest result came; time since it; the share of channels first read after it."""

BENDS = ("past_half_gap", "past_gap", "past_gap_and_half", "past_two_gaps")
STAY = ("stay_short", "stay_fading", "stay_linear")
LATER = (*BENDS, *STAY)
"""Bends in the time since the latest result, and the length of the stay so far."""

LEVELS = (
    "start",
    "before_start",
    "long_before_start",
    "now",
    "recent",
    "long",
    "since_start",
    "change",
    "lowest",
    "highest",
)
"""Per channel: its level or mean at and before the path's start and up to the row's time, and its extremes between.

The extremes are of the smoothed channel, since those of raw readings grow with the sampling rate.
"""

FLAGS = ("newly_read",)
"""Per channel: first read after the latest result.

There is no flag for a channel not read at all. It would learn which unit a patient was on, and then mislead at a
site that never sends that channel.
"""

_FIRST_TIMING = 1 + len(HISTORY)
_FIRST_LEVEL = _FIRST_TIMING + len(TIMING) + len(LATER)
_LEVELS = len(LEVELS)
_START, _BEFORE_START, _LONG_BEFORE_START, _NOW, _RECENT, _LONG, _SINCE_START, _CHANGE, _LOWEST, _HIGHEST = range(
    _LEVELS
)


class Starts(NamedTuple):
    """For each row, the times from which its context and its path are measured."""

    origin: Floats
    """The time of its first reading."""
    anchor: Floats
    """The time of its result, or else the origin."""
    since: Floats
    """Where its path starts."""


class _Target(NamedTuple):
    """What the kernels need of the basis."""

    column: int
    constants: int
    centre: float
    spread: float
    knots: Floats
    usual_gap: float
    settling_hours: float


class _Sums(NamedTuple):
    """Running sums over one patient's results. `total` and `squares` are of their distance from the first."""

    results: float = 0.0
    total: float = 0.0
    squares: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0
    first: float = 0.0
    last: float = 0.0
    time: float = 0.0
    step: float = 0.0
    recent: float = 0.0
    recent_weight: float = 0.0
    fading: float = 0.0
    fading_weight: float = 0.0
    moves: float = 0.0
    moves_weight: float = 0.0


_NO_RESULTS = _Sums()


def context_names(channels: Sequence[str], basis: Basis) -> list[str]:
    """Name the columns of `context_columns`, for a path of these channels."""
    levels, constants = names_of(channels, *LEVELS, *FLAGS), names_of(basis.constants, "constant")
    return ["one", *HISTORY, *TIMING, *LATER, *levels, *constants, *other_result_names(basis)]


def context_columns(basis: Basis, scaling: Scaling, rows: Rows, grid: Grid, starts: Starts, spare: int) -> Floats:
    """Compute each row's context, as (columns, rows), in the order of `context_names`.

    `spare` more columns of zeros follow, for the caller to fill. `scaling` is for all of the basis's channels.
    """
    width, scale, gap = grid.level.shape[1], basis.scales[basis.target], basis.usual_gap
    first_other = _FIRST_LEVEL + (_LEVELS + len(FLAGS)) * width + len(basis.constants)
    columns = np.zeros((first_other + other_result_count(basis) + spare, len(rows)))
    columns[0] = 1.0
    target = _Target(
        column=len(basis.vitals),
        constants=len(basis.constants),
        centre=scale.centre,
        spread=scale.spread,
        knots=np.array(basis.knots),
        usual_gap=gap,
        settling_hours=basis.settling_hours,
    )
    _history(rows.measured.series.arrays, rows.arrays, target, columns[1:])
    _timing(rows.cohort.arrays, rows.arrays, target, scaling, starts, width, columns[:first_other])
    _levels(grid, Spans(rows.patient, starts.since, rows.until), gap / 3, basis.memory_hours, columns[_FIRST_LEVEL:])
    write_other_results(basis, scaling, rows, starts.anchor, columns[first_other : len(columns) - spare])
    return columns


@kernel
def _history(measured: CohortArrays, rows: RowArrays, target: _Target, out: Floats) -> None:
    """Write HISTORY into `out`, for each row that has a result. A value that is soon repeated counts once."""
    start, _, time, value = measured
    patient, _, _, result = rows
    sums, summary = _NO_RESULTS, np.zeros(_FIRST_TIMING - 1)
    cursor = first = 0
    for row in range(len(patient)):
        if row == 0 or patient[row] != patient[row - 1]:
            cursor = first = start[patient[row], 0]
            sums = _NO_RESULTS
        while cursor <= result[row]:
            if (
                cursor == first
                or value[cursor] != value[cursor - 1]
                or time[cursor] - time[cursor - 1] >= target.settling_hours
            ):
                sums = _add_result(sums, (value[cursor] - target.centre) / target.spread, time[cursor], target, summary)
            cursor += 1
        if result[row] >= 0:
            for column in range(len(summary)):
                out[column, row] = summary[column]


@kernel
def _add_result(before: _Sums, last: float, now: float, target: _Target, summary: Floats) -> _Sums:
    """Return the running sums with one more result, `last`, and write their HISTORY into `summary`."""
    step = recency = 0.0
    lowest = highest = first = last
    if before.results:
        lowest, highest, first = min(before.lowest, last), max(before.highest, last), before.first
        step, recency = last - before.last, math.exp((before.time - now) / target.usual_gap)
    quick, slow = recency * recency, np.sqrt(recency)
    count, total, squares = before.results + 1, before.total + last - first, before.squares + np.square(last - first)
    recent, recent_weight = before.recent * quick + last, before.recent_weight * quick + 1
    fading, fading_weight = before.fading * slow + last, before.fading_weight * slow + 1
    moves = moves_weight = 0.0
    if before.results:
        moves, moves_weight = before.moves * slow + abs(step), before.moves_weight * slow + 1
    knots = target.knots
    summary[0] = last
    for k in range(len(knots)):
        summary[1 + k] = max(knots[k] - last if k < 3 else last - knots[k], 0.0)
    after_knots = (
        last - recent / recent_weight,
        last - fading / fading_weight,
        last - first - total / count,
        last - lowest,
        highest - last,
        last - first,
        np.sqrt(max(squares / count - np.square(total / count), 0.0)),
        1 / count,
        step,
        max(step, 0.0),
        before.step,
        recency,
        moves / max(moves_weight, 1.0),
        math.log1p(moves_weight),
    )
    for index, number in enumerate(after_knots):
        summary[1 + len(knots) + index] = number
    return _Sums(
        results=count,
        total=total,
        squares=squares,
        lowest=lowest,
        highest=highest,
        first=first,
        last=last,
        time=now,
        step=step,
        recent=recent,
        recent_weight=recent_weight,
        fading=fading,
        fading_weight=fading_weight,
        moves=moves,
        moves_weight=moves_weight,
    )


@kernel
def _timing(
    cohort: CohortArrays, rows: RowArrays, target: _Target, scaling: Scaling, starts: Starts, width: int, out: Floats
) -> None:
    """Write TIMING, LATER, FLAGS and the constants, which are the channels after the target."""
    start, end, time, value = cohort
    patient, at, until, _ = rows
    origin, anchors, _ = starts
    centre, spread, clip, log_offset, _ = scaling
    channels, flags, gap = target.column + 1 + target.constants, _FIRST_LEVEL + _LEVELS * width, target.usual_gap
    for row in range(len(patient)):
        anchor = anchors[row]
        into, elapsed = (anchor - origin[row]) / gap, (at[row] - anchor) / gap
        read = fresh = 0
        for c in range(channels):
            first, last = start[patient[row], c], end[patient[row], c]
            if first == last or time[first] > until[row]:
                continue
            if c < target.column:
                read += 1
                fresh += time[first] > anchor
                out[flags + c, row] = time[first] > anchor
            elif c > target.column:
                latest = first + int(np.searchsorted(time[first:last], until[row], side="right")) - 1
                out[len(out) - channels + c, row] = standardised(
                    value[latest], centre[c], spread[c], clip[c], log_offset[c]
                )
        newly_read = fresh / max(read, 1)
        early = math.exp(-8 * into), math.exp(-2 * into), math.exp(-into / 2)
        linear = min(elapsed, 5.0)
        since = math.exp(-4 * elapsed), -math.expm1(-2 * elapsed), math.exp(-elapsed / 1.5), linear
        bends = max(linear - 0.5, 0.0), max(linear - 1, 0.0), max(linear - 1.5, 0.0), max(linear - 2, 0.0)
        stay = math.exp(-into - elapsed), math.exp(-(into + elapsed) / 3), min(into + elapsed, 12.0)
        for column, number in enumerate(early + since + (newly_read,) + bends + stay):
            out[_FIRST_TIMING + column, row] = number


@kernel
def _levels(grid: Grid, spans: Spans, short: float, long: float, out: Floats) -> None:
    """Write LEVELS into `out`, by kind and then channel. `short` and `long` are the two windows, in hours."""
    offsets, time, level, area = grid
    patient, since, until = spans
    channels = level.shape[1]
    means, smooth = np.zeros((_LEVELS, channels)), np.zeros(channels)
    cursor, last_time = 0, 0.0
    for row in range(len(patient)):
        run = slice(offsets[patient[row]], offsets[patient[row] + 1])
        times, levels, areas = time[run], level[run], area[run]
        if row == 0 or patient[row] != patient[row - 1] or since[row] != since[row - 1]:
            for kind, hours in ((_START, 0.0), (_BEFORE_START, short), (_LONG_BEFORE_START, long)):
                window_mean(times, levels, areas, since[row] - hours, since[row], means[kind])
            cursor, last_time = int(np.searchsorted(times, since[row], side="right")), since[row]
            for c in range(channels):
                smooth[c] = means[_LOWEST, c] = means[_HIGHEST, c] = means[_START, c]
        while cursor < len(times) and times[cursor] <= until[row]:
            # An exponential filter, solved exactly along the straight step from the previous level.
            span = (times[cursor] - last_time) / (short / 4)
            moved = -math.expm1(-span)
            for c in range(channels):
                before = levels[cursor - 1, c] if cursor else 0.0
                smooth[c] += (before - smooth[c]) * moved + (levels[cursor, c] - before) * (1 - moved / span)
                means[_LOWEST, c] = min(means[_LOWEST, c], smooth[c])
                means[_HIGHEST, c] = max(means[_HIGHEST, c], smooth[c])
            cursor, last_time = cursor + 1, times[cursor]
        now = until[row]
        for kind, begin in ((_NOW, now), (_RECENT, now - short), (_LONG, now - long), (_SINCE_START, since[row])):
            window_mean(times, levels, areas, begin, now, means[kind])
        for c in range(channels):
            means[_CHANGE, c] = means[_NOW, c] - means[_START, c]
            for kind in range(_LEVELS):
                out[kind * channels + c, row] = means[kind, c]
