"""Measures a target's basis on the training set."""

from collections.abc import Mapping

import numpy as np

from siglasso.arrays import Floats, sample_of, spread_of
from siglasso.clinical.channels import AMOUNT_CHANNELS, Channel
from siglasso.model.curation.curated import Curated
from siglasso.model.curation.typical import changes_in_time, quantile_hours, result_gaps, stay_lengths, usual_gap_of
from siglasso.model.fitting.anchoring import measure_anchoring
from siglasso.model.fitting.dense import with_dense
from siglasso.model.series.basis import (
    KNOT_QUANTILES,
    SAME_DRAW_HOURS,
    TIME_TOLERANCE,
    Basis,
    LogScale,
    Scale,
    same_draw_hours,
)
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.kinds import kinds_of
from siglasso.model.settings import TrainingSettings

LONG_TAIL_SKEWNESS = 3.0
USUAL_QUANTILES = (0.005, 0.995)
MOST_SAMPLED = 200_000

DETECTED = (
    "Taken as results, because they come with the readings of {1}: {0}. No estimate is scored with their values "
    "from its own sample. State `kinds` (--kind in a command) if that is wrong."
)
MOSTLY_REPEATS = (
    "Most readings of {} equal the one before, as when an export fills values forward. One within {:.2g} h of the last "
    "is taken as a repeat. Any other counts as a result: if it was not one, these figures are far too good."
)
NOTHING_BEFORE = (
    "No patient has a second value of {0}, and the first comes before nearly all of their vitals, which therefore "
    "cannot inform it. If it is an outcome at the end, time it so, or read the table with at_end={0}."
)
PAPER_LEAVES_OUT = "Left out, because the paper's path would carry a result into the estimate of its own sample: {}."
PAPER_FLATTERED = (
    "Every feature is a result or is read when {} is, and the paper's path uses them at that very time. "
    "If they come from the same sample, these figures are far too good."
)


def measure_scales(cohort: Cohort) -> dict[str, Scale]:
    """Measure the centre, spread, range and sampling intervals of each channel that has readings.

    A channel that does not change within stays gets no intervals, log scale or usual range.
    """
    scales = {}
    for name in cohort.channels:
        patient, time, value = cohort.readings(name)
        if not len(value):
            continue
        follows = patient[1:] == patient[:-1]
        changes = changes_in_time(cohort, name)
        usual, long = quantile_hours(np.diff(time)[follows], [0.5, 0.995]) if changes else (None, None)
        sample = value[sample_of(len(value), MOST_SAMPLED)]
        scales[name] = Scale(
            centre=value.mean(),
            spread=spread_of(value),
            lowest=value.min(),
            highest=value.max(),
            usual_interval=usual,
            long_interval=long,
            logged=_log_scale(value) if changes else None,
            usual_range=tuple(np.quantile(sample, USUAL_QUANTILES)) if changes else None,
        )
    return scales


def _log_scale(value: Floats) -> LogScale | None:
    """A logarithmic scale for a channel with a long upper tail, or None for any other.

    Standardising such a channel as it is would squeeze all its low values, which matter most, into one.
    """
    if (
        np.mean(value < 0) > USUAL_QUANTILES[0]
        or value.std() < 1e-20
        or np.mean(((value - value.mean()) / value.std()) ** 3) < LONG_TAIL_SKEWNESS
    ):
        return None
    offset = max(float(np.median(value[value > 0])) / 4, 1e-20)
    logs = np.log(np.maximum(value, 0.0) + offset)
    return LogScale(offset=offset, centre=logs.mean(), spread=max(float(logs.std()), 1e-20))


def measure_basis(
    data: Curated, target: str, scales: dict[str, Scale], settings: TrainingSettings, channels: Mapping[str, Channel]
) -> tuple[Basis, list[str]]:
    """Give each feature its role (vital, amount, constant or result), and measure the target's usual levels and times.

    Returns the basis, and notes for the report on how its features were taken. For haemoglobin or haematocrit, the
    other of the two and the treatments get no role, unless the method is the paper's. That method leaves out features
    that are results, unless there are no vitals.
    """
    cohort = data.typical
    patient, _, value = cohort.readings(target)
    changing = [name for name in settings.features or [] if scales[name].usual_interval]
    usual_gap = usual_gap_of(cohort, target)

    paper = settings.method == "paper"
    anchoring = None if paper else measure_anchoring(cohort, target, scales, channels)
    # The counterpart and the treatments reach the estimate by roads of their own.
    apart = [anchoring.blood.counterpart, *AMOUNT_CHANNELS] if anchoring and anchoring.blood else []
    feature_kinds = kinds_of(cohort, target, usual_gap, settings)
    kinds = {name: kind for name, kind in feature_kinds.of.items() if name not in apart}
    results = [name for name, kind in kinds.items() if kind == "result"]
    amounts = [name for name, kind in kinds.items() if kind == "amount"]
    vitals = [name for name in kinds if name in amounts or (name in changing and name not in results)]
    notes = [DETECTED.format(", ".join(feature_kinds.detected), target)] if feature_kinds.detected else []
    follows = np.diff(patient) == 0
    if 2 * (np.diff(value)[follows] == 0).sum() > follows.sum() > 0:
        notes.append(MOSTLY_REPEATS.format(target, same_draw_hours(usual_gap)))
    if changing and not len(result_gaps(cohort, target)) and _comes_first(cohort.select([*changing, target]), target):
        notes.append(NOTHING_BEFORE.format(target))
    if paper and results:
        notes = [*notes, PAPER_LEAVES_OUT.format(", ".join(results))] if vitals else [PAPER_FLATTERED.format(target)]
        vitals = vitals or [name for name in results if name in changing]
    basis = Basis(
        target=target,
        vitals=vitals,
        constants=[name for name in kinds if name not in vitals and name not in results],
        results=[] if paper else results,
        amounts=amounts,
        anchoring=anchoring,
        scales={n: _amount_scale(cohort, n, scales[n]) if n in amounts else scales[n] for n in [*kinds, target]},
        knots=((np.quantile(value, KNOT_QUANTILES) - scales[target].centre) / scales[target].spread).tolist(),
        usual_gap=usual_gap,
        long_stay=quantile_hours(stay_lengths(data.cohort, target), [0.995])[0],
        horizon_hours=settings.horizon_hours,
        window_hours=settings.window_hours,
        longest_settling_hours=SAME_DRAW_HOURS,
    )
    return basis if paper else with_dense(basis, data.cohort), notes


def _comes_first(timed: Cohort, target: str) -> bool:
    """Whether the target's first result is the very first reading, in over nine tenths of those who have one."""
    start, end = timed.runs(target)
    has_one, first = end > start, timed.first_times()
    is_first = timed.time[start[has_one]] <= first[has_one] + TIME_TOLERANCE
    return bool(is_first.mean() > 0.9)


def _amount_scale(cohort: Cohort, name: str, scale: Scale) -> Scale:
    """The scale of an amount's running total.

    It is centred on 0, so that a channel that was never read means that none was given.
    """
    totals = cohort.select([name]).with_totals([name]).accumulated([name]).readings(name)[2]
    size = float(np.sqrt(np.mean(totals**2)))
    unused = dict.fromkeys(("usual_interval", "long_interval", "logged", "usual_range"))
    return scale.model_copy(update={"centre": 0.0, "spread": size if size > 1e-20 else 1.0, **unused})
