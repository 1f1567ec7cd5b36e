"""Finds the dense signals of a training set with about one result a patient, and measures their scales."""

import numpy as np

from siglasso.arrays import Floats, sample_of, spread_of
from siglasso.model.series.basis import TIME_TOLERANCE, Basis
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.dense import SUMMARY_NAMES, Dense, Signal
from siglasso.model.series.results import results_of
from siglasso.model.series.rows import Rows
from siglasso.model.terms.dense import write_summaries

MIN_READINGS = 120
"""A dense signal has this many readings before the usual result. Fewer say too little of its roughness."""
MOST_RESULTS = 1.5
"""With more results per patient, as in intensive care, the job is to follow the last result, and no signal is dense."""
MARK_QUANTILES = (0.03, 0.1, 0.25, 0.9)
RANGE_QUANTILES = (0.0005, 0.9995)
MOST_SAMPLED = 500_000
LEAST_SPREAD = 1e-6
"""A summary that varies less than this varies by rounding, which standardising must not blow up."""


def with_dense(basis: Basis, cohort: Cohort) -> Basis:
    """Add to a basis the vitals that are dense signals, with their scales. With none, it is returned as it is.

    A dense signal usually has `MIN_READINGS` or more before a result. There are none if stays average over
    `MOST_RESULTS` results.
    """
    patient = cohort.readings(basis.target)[0]
    if len(patient) > MOST_RESULTS * len(np.unique(patient)):
        return basis
    rows = results_of(basis, cohort).rows
    traces = _traces(basis, rows, basis.vitals)[1]
    names = [name for name in basis.vitals if name not in basis.amounts and _is_dense(traces, name)]
    if not names:
        return basis
    elapsed, traces = _traces(basis, rows, names)
    usual, long = np.quantile(elapsed[elapsed > 0], [0.5, 0.99])
    signals = {name: _signal(traces, name, usual) for name in names}
    dense = Dense(signals=signals, whole_hours=1.25 * long, late_hours=usual / 3)
    signals = {
        name: signal.model_copy(update={"usual": _usual(dense, name, rows, elapsed)})
        for name, signal in signals.items()
    }
    return basis.model_copy(update={"dense": dense.model_copy(update={"signals": signals})})


def _traces(basis: Basis, rows: Rows, names: list[str]) -> tuple[Floats, Cohort]:
    """For each row, the hours since the first reading of these channels, and all that was read in them."""
    elapsed = np.minimum(rows.since_first(names), basis.window_hours or np.inf)
    return elapsed, rows.cohort.take(rows.patient).between(
        (rows.until - elapsed)[:, None] - TIME_TOLERANCE, rows.until[:, None]
    )


def _is_dense(traces: Cohort, name: str) -> bool:
    """Whether at least a tenth of the traces have this channel, and those usually have many readings of it."""
    start, end = traces.runs(name)
    counts = (end - start)[end > start]
    return 10 * len(counts) >= len(start) and bool(np.median(counts) >= MIN_READINGS)


def _signal(traces: Cohort, name: str, usual_hours: float) -> Signal:
    """Measure one dense channel's scales of value and time. Those of its summaries are left for `_usual`."""
    trace, time, value = traces.readings(name)
    step, long_step = np.quantile(_sampled(np.diff(time)[np.diff(trace) == 0]), [0.5, 0.9])
    value = _sampled(value)
    zero_is_lost = _zero_is_apart(value[value != 0])
    value = value[value != 0] if zero_is_lost else value
    lowest, highest = np.quantile(value, RANGE_QUANTILES)
    value, margin = np.clip(value, lowest, highest), 0.1 * (highest - lowest)
    # Many readings may equal a mark, as at a sensor's floor or ceiling; they count as beyond it.
    nudge = 1e-6 * value.std() * np.sign(0.5 - np.array(MARK_QUANTILES))
    return Signal(
        zero_is_lost=zero_is_lost,
        centre=value.mean(),
        spread=spread_of(value),
        lowest=lowest - margin,
        highest=highest + margin,
        marks=tuple(np.quantile(value, MARK_QUANTILES) + nudge),
        # Whole steps, evenly spaced in the logarithm from one reading towards the whole trace.
        lags=tuple(step * np.round(max(usual_hours / step, 1.0) ** (np.arange(4) / 4))),
        gap_hours=1.5 * long_step,
        usual=[(0.0, 1.0)] * len(SUMMARY_NAMES),
    )


def _sampled(numbers: Floats) -> Floats:
    return numbers[sample_of(len(numbers), MOST_SAMPLED)]


def _zero_is_apart(others: Floats) -> bool:
    """Whether a signal's other values never come near 0, which is then a monitor's mark for no signal."""
    return len(others) > 0 and bool(np.quantile(others, 0.005) > others.std() / 2)


def _usual(dense: Dense, name: str, rows: Rows, elapsed: Floats) -> list[tuple[float, float]]:
    """The mean and spread, over the training rows, of each of a signal's summaries.

    A summary that no row has gets 0 and 1.
    """
    summaries = np.empty((len(SUMMARY_NAMES), len(rows)))
    write_summaries(dense, name, rows, rows.until - elapsed, summaries)
    without_nan = (summary[~np.isnan(summary)] for summary in summaries)
    return [
        (float(summary.mean()), max(float(summary.std()), LEAST_SPREAD)) if len(summary) else (0.0, 1.0)
        for summary in without_nan
    ]
