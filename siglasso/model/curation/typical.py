"""What is usual in a data set, measured so that a few stays or values cannot move it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from siglasso.arrays import Flags, Floats, Ints
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.names import CONSTANTS
from siglasso.model.series.basis import TIME_TOLERANCE
from siglasso.model.series.cohort import Cohort, are_new_values

MOST_TIMES_THE_MEDIAN = 10
"""A stay may always give this many times as many readings of a channel as the median stay."""
LARGEST_SHARE = 0.03
"""A stay may always give this share of all the readings of a channel."""
LEAST_MEDIAN = 3
FEW_STAYS = 3
"""This many stays may be odd. More that are alike are a kind of patient."""
WILD_RANGES = 5
"""A value that is far out is this many times further from the median than the middle 90% of values are wide."""
WILD_JUMP = 2
"""A value that is far out is also this many times as far as the ordinary ones reach: a long tail is ordinary."""
MIN_VALUES = 20
RARELY = 0.02
"""A channel that changes in a smaller share of stays, and in few, is a constant with some corrected values."""
LONG_QUANTILE = 0.9
SWAMPED = 2.5
"""Repeats swamp the gaps between draws if they make the median gap this many times shorter."""


def typical_part(cohort: Cohort) -> Cohort:
    """The readings to measure scales on: without wild values, and with no stay far outweighing the others."""
    counts = cohort.end - cohort.start
    capped = replace(
        cohort, end=cohort.start + np.minimum(counts, [most_readings(of_channel) for of_channel in counts.T])
    )
    return without_wild_values(capped, cohort.channels)


def most_readings(counts: Ints) -> int:
    """How many readings of a channel one stay may give without outweighing the others. `counts` has each stay's."""
    # Lone readings, as from outpatients, say nothing of how long a stay is.
    median = max(float(np.median(counts[counts > 1])), LEAST_MEDIAN) if (counts > 1).any() else LEAST_MEDIAN
    return int(max(MOST_TIMES_THE_MEDIAN * median, LARGEST_SHARE * counts.sum(), far_beyond_most(counts[counts > 0])))


def far_beyond_most(sizes: Floats | Ints) -> float:
    """Twice the size that all but a few stays, or all but one in a hundred, keep within.

    With no more than `FEW_STAYS` sizes, it is 0.
    """
    few = max(FEW_STAYS, len(sizes) // 100)
    return 2 * float(np.sort(sizes)[-1 - few]) if len(sizes) > few else 0.0


def without_wild_values(cohort: Cohort, channels: Sequence[str]) -> Cohort:
    """The cohort without values that are far out and that nothing bears out, such as a code for "missing".

    The sickest patients' values are far out too. A known channel's are borne out by its plausible range, and any
    other's by recurring, with different values, in each of more than a few stays.
    """
    for name in channels:
        stay, _, value = cohort.readings(name)
        if not (wild := are_far_out(value)).any():
            continue
        built_in = KNOWN_CHANNELS.get(name)
        if built_in and built_in.low is not None and built_in.high is not None:
            wild &= (value < built_in.low) | (value > built_in.high)
        else:
            stay_of_each_value = np.unique(np.column_stack([stay[wild], value[wild]]), axis=0)[:, 0].astype(np.int64)
            recurs = np.bincount(stay_of_each_value, minlength=len(cohort)) > 1
            wild &= ~recurs[stay] | (recurs.sum() <= FEW_STAYS)
        cohort = cohort.without(name, wild) if wild.any() else cohort
    return cohort


def are_far_out(values: Floats) -> Flags:
    """Marks values that lie far beyond the others, with an empty stretch between.

    None is marked among fewer than `MIN_VALUES`, or if the middle 90% are all equal.
    """
    if len(values) < MIN_VALUES:
        return np.zeros(len(values), dtype=bool)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], method="nearest")
    distance, fence = np.abs(values - median), WILD_RANGES * (high - low) or np.inf
    outwards = np.append(distance[distance <= fence].max(), np.sort(distance[distance > fence]))
    past_a_jump = outwards[1:][outwards[1:] > WILD_JUMP * outwards[:-1]]
    return np.asarray(distance >= past_a_jump.min(initial=np.inf))


def changes_in_time(cohort: Cohort, channel: str) -> bool:
    """Whether a channel takes different values within a stay, in more than the odd one."""
    stay, _, value = cohort.readings(channel)
    changing = stay[1:][(np.diff(stay) == 0) & (np.diff(value) != 0)]
    rare = RARELY * int(np.count_nonzero(np.diff(stay, prepend=-1)))
    return len(np.unique(changing)) > (rare if channel in CONSTANTS else min(rare, FEW_STAYS))


def stay_spans(cohort: Cohort, target: str) -> tuple[Floats, Floats]:
    """Each stay's first time and its length in hours. A constant's time says nothing of either."""
    timed = cohort.select([name for name in cohort.channels if name == target or changes_in_time(cohort, name)])
    first = timed.first_times()
    return first, timed.last_times() - first


def stay_lengths(cohort: Cohort, target: str) -> Floats:
    """Hours from first to last reading, of the stays that last at all."""
    lengths = stay_spans(cohort, target)[1]
    return lengths[lengths > 0]


def usual_gap_of(cohort: Cohort, target: str) -> float:
    """The usual hours between a target's results: the median of `result_gaps`.

    If no stay has two different results, it is a quarter of the median stay, and if no stay lasts at all, 1.
    """
    gaps = result_gaps(cohort, target)
    return quantile_hours(gaps if len(gaps) else stay_lengths(cohort, target) / 4, [0.5])[0]


def result_gaps(cohort: Cohort, target: str) -> Floats:
    """The hours from each result that differs from the one before it back to that one, within a stay.

    If repeats of one draw make those far too short, they are the hours between changes of value instead, without the
    shortest.
    """
    stay, time, value = cohort.readings(target)
    is_first = np.diff(stay, prepend=-1) != 0
    changes = are_new_values(stay, value)
    plain: Floats = np.diff(time)[(changes & ~is_first)[1:]]
    if not len(plain):
        return plain
    between_changes: Floats = np.diff(time[changes])[~is_first[changes][1:]]
    # By count and not by length, or one gap of years would outweigh all the others.
    long_gap = np.quantile(between_changes, LONG_QUANTILE, method="lower")
    between_draws = between_changes[between_changes > long_gap / 8]
    return between_draws if np.median(plain) < np.median(between_draws) / SWAMPED else plain


def quantile_hours(spans: Floats, quantiles: list[float]) -> list[float]:
    """Quantiles of spans of time, but for any that are far out. Each is above 0, and is 1 if there are no spans."""
    ordinary = spans[~are_far_out(spans)] if len(spans) else np.ones(1)
    return [max(float(hours), 100 * TIME_TOLERANCE) for hours in np.quantile(ordinary, quantiles)]
