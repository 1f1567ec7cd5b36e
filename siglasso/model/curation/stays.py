"""Splits patients into stays at long silences, as a live ward does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints, floats, offsets_of, search_runs
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.names import CONSTANTS
from siglasso.kernels import kernel
from siglasso.model.curation.typical import changes_in_time
from siglasso.model.series.basis import SAME_DRAW_HOURS, TIME_TOLERANCE
from siglasso.model.series.cohort import Cohort, CohortArrays, is_bounds

NEARLY_ALL = 0.9
"""If a long silence comes before a larger share of the results, the records are of visits and not of stays."""
MANY_OUTCOMES = 0.25
"""Stands in for `NEARLY_ALL` where patients have one result, which a split would part from all that explains it."""
UNUSUAL_SILENCE = 10
"""In records of visits, only a silence this many times the usual one ends a stay."""


class Stays(NamedTuple):
    """A cohort split into stays, and how it was split."""

    cohort: Cohort
    """With a row for each stay."""
    patient: Ints
    """Each stay's row in the cohort that was split."""
    gap_hours: float
    """The silence beyond which a stay ended."""
    cut_off: float
    """The share of results that a silence of the length asked for parts from what came before."""


class _Silences(NamedTuple):
    """Spans of time in which nothing was read, sorted by patient and then time."""

    patient: Ints
    start: Floats
    end: Floats


def split_stays(cohort: Cohort, target: str, gap_hours: float) -> Stays:
    """Split each patient into stays, at every silence longer than `gap_hours`.

    A silence is a time in which nothing but constants, such as age and sex, was read. The next stay knows nothing of
    the last but those. If such silences come before over 90% of the target's later or only results, as in records of
    visits, the gap becomes ten times their median length. Where over 90% of the patients with a result have just one,
    it takes only a quarter.
    """
    lasting = [name for name in cohort.channels if name != target and _is_lasting(cohort, name)]
    timed = cohort.select([name for name in cohort.channels if name not in lasting])
    silences = _silences(timed.arrays, gap_hours + TIME_TOLERANCE)
    before_results = _silence_before_results(timed, target, silences)
    cut_off = float(np.count_nonzero(before_results)) / max(len(before_results), 1)
    start, end = cohort.runs(target)
    are_outcomes = (end - start == 1).sum() > NEARLY_ALL * (end > start).sum()
    if cut_off > (MANY_OUTCOMES if are_outcomes else NEARLY_ALL):
        gap_hours = UNUSUAL_SILENCE * float(np.median(before_results[before_results > 0]))
        silences = _silences(timed.arrays, gap_hours)

    patient = np.repeat(np.arange(len(cohort)), 1 + np.bincount(silences.patient, minlength=len(cohort)))
    later = np.flatnonzero(np.diff(patient) == 0) + 1
    earliest, latest = np.full((len(patient), 1), -np.inf), np.full((len(patient), 1), np.inf)
    earliest[later, 0] = latest[later - 1, 0] = (silences.start + silences.end) / 2
    whole = replace(cohort, person=cohort.people).take(patient)
    stays = whole.between(earliest, latest)
    inherits = np.isin(cohort.channels, lasting) & (stays.start == stays.end) & (stays.start > whole.start)
    # True counts as 1. Where a stay has no reading of a constant but an earlier stay has, its empty run starts one
    # place sooner, and so holds the patient's latest earlier value without a copy. Every other run stays as it is.
    return Stays(replace(stays, start=stays.start - inherits), patient, gap_hours, cut_off)


def _is_lasting(cohort: Cohort, channel: str) -> bool:
    """Whether a channel is a constant of the patient, which carries over from one stay to the next.

    A known channel is one if it is listed in `CONSTANTS`, and any other if it hardly ever changes. A channel of bounds
    never is.
    """
    if channel in KNOWN_CHANNELS or is_bounds(channel):
        return channel in CONSTANTS
    return not changes_in_time(cohort, channel)


def _silence_before_results(cohort: Cohort, target: str, silences: _Silences) -> Floats:
    """The hours of long silence between each result and the one before, or before a patient's only result.

    The first of several results gets no entry, and nor does one within `SAME_DRAW_HOURS` of the time that it is
    measured from.
    """
    patient, time, _ = cohort.readings(target)
    is_first, is_only = np.diff(patient, prepend=-1) != 0, np.bincount(patient)[patient] == 1
    previous = np.where(is_first, cohort.first_times()[patient], np.roll(time, 1))
    counted = (is_only | ~is_first) & (time - previous >= SAME_DRAW_HOURS)
    offsets = offsets_of(np.bincount(silences.patient, minlength=len(cohort)))
    owner = patient[counted]
    silent_hours = np.append(0.0, np.cumsum(silences.end - silences.start))
    since, until = (
        silent_hours[search_runs(silences.end, offsets[owner], offsets[owner + 1], limit[counted], True)]
        for limit in (previous, time)
    )
    return floats(until - since)


@kernel
def _silences(cohort: CohortArrays, hours: float) -> _Silences:
    """Each span of more than so many hours in which no channel was read.

    `distinct_times` would give the same, but holds a level for every channel at every time.
    """
    start, end, time, _ = cohort
    room, count = (end - start).sum(), 0  # Pages that are never written cost nothing.
    patients, starts, ends = np.empty(room, dtype=np.int64), np.empty(room), np.empty(room)
    for patient in range(len(start)):
        cursor, before = start[patient].copy(), -np.inf
        while True:
            now = np.inf
            for c in range(len(cursor)):
                while cursor[c] < end[patient, c] and time[cursor[c]] <= before:
                    cursor[c] += 1
                if cursor[c] < end[patient, c]:
                    now = min(now, time[cursor[c]])
            if now == np.inf:
                break
            if hours < now - before < np.inf:
                patients[count], starts[count], ends[count] = patient, before, now
                count += 1
            before = now
    return _Silences(patients[:count].copy(), starts[:count].copy(), ends[:count].copy())
