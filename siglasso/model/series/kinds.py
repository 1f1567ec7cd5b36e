"""Decides whether each feature is a level, an amount or a result: as stated, as built in, or as the data show."""

from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.clinical.channels import Kind, built_in_kind
from siglasso.model.series.basis import same_draw_hours
from siglasso.model.series.cohort import Cohort, are_new_values, pick
from siglasso.model.settings import TrainingSettings

MOSTLY = 0.5
CLOSE_CORRELATION = 0.9
MOST_READINGS_PER_DRAW = 6
MIN_PAIRS = 10


class Kinds(NamedTuple):
    """The kind of each feature, and which of those kinds were detected from the data."""

    of: dict[str, Kind]
    detected: list[str]
    """Those taken as results because of when they were read."""


def kinds_of(cohort: Cohort, target: str, usual_gap: float, settings: TrainingSettings) -> Kinds:
    """Decide each feature's kind: as stated in the settings, or else as built in, or else from the data.

    From the data it is a result if it comes with the target's results, and otherwise a level. Nothing is detected for a
    forecast from too far back to see the same sample.
    """
    declared = {name: (settings.kinds or {}).get(name) or built_in_kind(name) for name in settings.features or []}
    # A forecast from further back than a draw can be spread over never sees that draw.
    may_leak = settings.horizon_hours < same_draw_hours(usual_gap)
    detected = [
        n for n, kind in declared.items() if not kind and may_leak and _comes_with(cohort, n, target, usual_gap)
    ]
    return Kinds(
        {name: kind or ("result" if name in detected else "level") for name, kind in declared.items()}, detected
    )


def _comes_with(cohort: Cohort, name: str, target: str, usual_gap: float) -> bool:
    """Whether a feature is mostly read when the target is; or is read now and then, and all but gives it away."""
    patient, time, value = cohort.readings(name)
    # Only changes count, since an export may repeat a result in every row until the next.
    follows = np.diff(patient, prepend=-1) == 0
    changes = are_new_values(patient, value)
    if not (follows & changes).any():
        # A constant may be charted beside the first result by habit, so its timing alone says nothing.
        interval, mostly = np.inf, 1.0
    else:
        interval, mostly = np.median(np.diff(time[changes])[follows[changes][1:]]), MOSTLY
    near = min(same_draw_hours(usual_gap), usual_gap / 5, interval / 4)
    if (~np.isnan(_latest_within(cohort, target, patient[changes], time[changes] + near, 2 * near))).mean() > mostly:
        return True
    patient, time, truth = cohort.readings(target)
    feature_value = _latest_within(cohort, name, patient, time, same_draw_hours(usual_gap))
    together = ~np.isnan(feature_value)
    if interval < usual_gap / MOST_READINGS_PER_DRAW or together.sum() < MIN_PAIRS:
        return False
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(abs(np.corrcoef(feature_value[together], truth[together])[0, 1]) > CLOSE_CORRELATION)


def _latest_within(cohort: Cohort, channel: str, patient: Ints, time: Floats, hours: float) -> Floats:
    """The channel's latest value in so many hours up to each time, or NaN."""
    place = cohort.latest(channel, patient, time)
    return np.where(pick(cohort.time, place) >= time - hours, pick(cohort.value, place), np.nan)
