"""Finds the stays that would mislead a fit or its report: those on another clock, and those without end."""

import numpy as np

from siglasso.arrays import Flags, Floats, floats
from siglasso.model.curation.typical import LONG_QUANTILE, far_beyond_most, most_readings, stay_spans
from siglasso.model.series.cohort import Cohort

OTHER_PACE = 15
"""An odd stay's readings are this many times further apart, or closer, than usual. Days for hours is 24, minutes 60."""
OTHER_LENGTH = 8
"""An odd stay is also this many times longer, or shorter. One that is only read more often keeps the usual length."""
MIN_READINGS = 5
MIN_PATIENTS = 5
OVERLONG = 10
"""An overlong stay is this many times the length that nine stays in ten keep within."""
NEVER_OVERLONG_HOURS = 14 * 24
"""No shorter stay is overlong, or a few admissions would be cut short among many brief visits."""
LEAST_KEPT_HOURS = 72
MIN_STAYS = 10


def have_another_time_scale(cohort: Cohort) -> Flags:
    """Marks each stay that is stretched or squeezed as a whole, as it is with times in another unit."""
    counts = cohort.end - cohort.start
    enough = np.where(counts >= MIN_READINGS, counts, 0)
    is_odd = np.zeros(len(cohort), dtype=bool)
    # Each is judged by the channel that they have most of, against the others who have it.
    for column in np.unique(enough.argmax(axis=1)):
        patients = np.flatnonzero(enough[:, column])
        if len(patients) < MIN_PATIENTS:
            continue
        series = cohort.take(patients).select([cohort.channels[column]])
        interval, length = _median_intervals(series), series.last_times() - series.first_times()
        pace, reach = interval / np.median(interval), length / np.median(length)
        stretched = (pace >= OTHER_PACE) & (reach >= OTHER_LENGTH)
        squeezed = (pace <= 1 / OTHER_PACE) & (reach <= 1 / OTHER_LENGTH)
        is_odd[patients] |= (stretched | squeezed) & (enough[patients].argmax(axis=1) == column)
    return is_odd


def _median_intervals(series: Cohort) -> Floats:
    """Each stay's median hours between readings, in a cohort of one channel that all have read twice or more."""
    patient, time, _ = series.readings(series.channels[0])
    follows = np.diff(patient) == 0
    owner, interval = patient[1:][follows], np.diff(time)[follows]
    counts = np.bincount(owner)
    middle = counts.cumsum() - counts + (counts - 1) // 2
    return floats(interval[np.lexsort((interval, owner))[middle]])


def without_overlong_ends(cohort: Cohort, target: str) -> Cohort:
    """Cut each stay short that gives far more results, or lasts far longer, than the others.

    Every channel is cut at the same time, and the stay keeps its beginning.
    """
    start, end = cohort.runs(target)
    counts, (first, length) = end - start, stay_spans(cohort, target)
    latest = np.full(len(cohort), np.inf)
    if len(lengths := length[length > 0]) >= MIN_STAYS:
        long = float(np.quantile(lengths, LONG_QUANTILE, method="lower"))
        is_overlong = length > max(OVERLONG * long, NEVER_OVERLONG_HOURS, far_beyond_most(lengths))
        latest[is_overlong] = first[is_overlong] + max(long, LEAST_KEPT_HOURS)
    most = most_readings(counts)
    has_more = counts > most
    latest[has_more] = np.minimum(latest[has_more], cohort.time[start[has_more] + most - 1])
    return cohort.between(np.full(1, -np.inf), latest[:, None])
