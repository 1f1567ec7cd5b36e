"""Measures a target's basis on the training set."""

from collections.abc import Mapping

import numpy as np

from siglasso.arrays import Floats, Ints, sample_of, spread_of
from siglasso.clinical.channels import AMOUNT_CHANNELS, Channel
from siglasso.model.fitting.anchoring import measure_anchoring
from siglasso.model.fitting.dense import with_dense
from siglasso.model.series.basis import KNOT_QUANTILES, TIME_TOLERANCE, Basis, LogScale, Scale, same_draw_hours
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.kinds import kinds_of
from siglasso.model.settings import TrainingSettings

LONG_TAIL_SKEWNESS = 3.0
USUAL_QUANTILES = (0.005, 0.995)
MOST_SAMPLED = 200_000
SWAMPED = 2.5

DETECTED = (
    "Taken as results, because they come with the readings of {1}: {0}. No estimate is scored with their values "
    "from its own sample. State `kinds` if that is wrong."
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
    scales = {}
    for name in cohort.channels:
        patient, time, value = cohort.readings(name)
        if not len(value):
            continue
        follows = patient[1:] == patient[:-1]
        changes = bool((follows & (value[1:] != value[:-1])).any())
        usual, long = _hours(np.diff(time)[follows], [0.5, 0.995]) if changes else (None, None)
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
    """Standardising such a channel as it is would squeeze all its low values, which matter most, into one."""
    if (
        value.min() < 0
        or value.std() < 1e-20
        or np.mean(((value - value.mean()) / value.std()) ** 3) < LONG_TAIL_SKEWNESS
    ):
        return None
    offset = max(float(np.median(value[value > 0])) / 4, 1e-20)
    logs = np.log(value + offset)
    return LogScale(offset=offset, centre=logs.mean(), spread=max(float(logs.std()), 1e-20))


def measure_basis(
    cohort: Cohort, target: str, scales: dict[str, Scale], settings: TrainingSettings, channels: Mapping[str, Channel]
) -> tuple[Basis, list[str]]:
    """The basis, and notes for the report on how its features were taken."""
    patient, time, value = cohort.readings(target)
    gaps = _gaps(patient, time, value)
    changing = [name for name in settings.features or [] if scales[name].usual_interval]
    timed = cohort.select([*changing, target])
    stays = timed.last_times() - timed.first_times()
    stays = stays[stays > 0]
    usual_gap = _hours(gaps if len(gaps) else stays / 4, [0.5])[0]

    paper = settings.method == "paper"
    anchoring = None if paper else measure_anchoring(cohort, target, scales, channels)
    # The counterpart and the treatments reach the estimate by roads of their own.
    apart = [anchoring.blood.counterpart, *AMOUNT_CHANNELS] if anchoring and anchoring.blood else []
    found = kinds_of(cohort, target, usual_gap, settings)
    kinds = {name: kind for name, kind in found.of.items() if name not in apart}
    results, amounts = ([name for name, kind in kinds.items() if kind == own] for own in ("result", "amount"))
    vitals = [name for name in kinds if name in amounts or (name in changing and name not in results)]
    notes = [DETECTED.format(", ".join(found.detected), target)] * bool(found.detected)
    follows = np.diff(patient) == 0
    if 2 * (np.diff(value)[follows] == 0).sum() > follows.sum() > 0:
        notes.append(MOSTLY_REPEATS.format(target, same_draw_hours(usual_gap)))
    if changing and not len(gaps) and _comes_first(timed, target):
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
        long_stay=_hours(stays, [0.995])[0],
        horizon_hours=settings.horizon_hours,
        window_hours=settings.window_hours,
    )
    return basis if paper else with_dense(basis, cohort), notes


def _comes_first(timed: Cohort, target: str) -> bool:
    start, end = timed.runs(target)
    has_one, first = end > start, timed.first_times()
    is_first = timed.time[start[has_one]] <= first[has_one] + TIME_TOLERANCE
    return bool(is_first.mean() > 0.9)


def _gaps(patient: Ints, time: Floats, value: Floats) -> Floats:
    """The hours between different results, or between draws if repeats of one draw would swamp those."""
    opens = np.diff(patient, prepend=-1) != 0
    changes = opens | (np.diff(value, prepend=np.nan) != 0)
    plain: Floats = np.diff(time)[(changes & ~opens)[1:]]
    if not len(plain):
        return plain
    between_draws: Floats = np.diff(time[changes])[~opens[changes][1:]]
    longest_first = np.sort(between_draws)[::-1]
    # Half of all the time lies in gaps at least this long, however many short ones there are.
    typical = longest_first[np.searchsorted(longest_first.cumsum(), longest_first.sum() / 2)]
    between_draws = between_draws[between_draws > typical / 8]
    return between_draws if np.median(plain) < np.median(between_draws) / SWAMPED else plain


def _amount_scale(cohort: Cohort, name: str, scale: Scale) -> Scale:
    """Of the running total, and centred on 0, so that a channel that was never read means that none was given."""
    totals = cohort.select([name]).with_totals([name]).accumulated([name]).readings(name)[2]
    size = float(np.sqrt(np.mean(totals**2)))
    unused = dict.fromkeys(("usual_interval", "long_interval", "logged", "usual_range"))
    return scale.model_copy(update={"centre": 0.0, "spread": size if size > 1e-20 else 1.0, **unused})


def _hours(spans: Floats, quantiles: list[float]) -> list[float]:
    return [max(float(hours), 100 * TIME_TOLERANCE) for hours in np.quantile(spans if len(spans) else 1.0, quantiles)]
