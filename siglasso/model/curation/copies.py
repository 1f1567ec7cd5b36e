"""Finds patients who are in a data set twice, and so would be on both sides of a fold."""

import numpy as np

from siglasso.arrays import Flags, Floats, floats
from siglasso.model.series.cohort import Cohort, are_new_values

MIN_CHANGES = 10
"""Two patients whose values change fewer times may have the same readings by chance."""
CHANCE = 1e-3
"""Two patients with the same results are one, if chance would give such a pair in fewer data sets than this."""


def are_copies(cohort: Cohort, target: str) -> Flags:
    """Marks each patient who has another's readings, or just their results, though perhaps moved in time.

    Of those who are alike, the one with the most readings is the original.
    """
    fullest_first = np.argsort((cohort.start - cohort.end).sum(axis=1), kind="stable")
    is_copy = np.empty(len(cohort), dtype=bool)
    is_copy[fullest_first] = _copy_an_earlier(cohort.take(fullest_first), target)
    return is_copy


def _copy_an_earlier(cohort: Cohort, target: str) -> Flags:
    """Marks each patient who is too like an earlier one for chance.

    That is one who repeats an earlier patient's results, if those are unlikely enough, or all their readings, if those
    change at least `MIN_CHANGES` times.
    """
    changes = np.zeros(len(cohort))
    for name in cohort.channels:
        patient, _, value = cohort.readings(name)
        changes += np.bincount(patient, are_new_values(patient, value), len(cohort))
    results = cohort.select([target])
    shares_results = _repeat_an_earlier(results)
    is_telling = _surprise(results, ~shares_results) > float(np.log(len(cohort) ** 2 / CHANCE))
    return (shares_results & is_telling) | (_repeat_an_earlier(cohort) & (changes >= MIN_CHANGES))


def _repeat_an_earlier(cohort: Cohort) -> Flags:
    """Marks each patient whose values, and times since their first reading, are an earlier one's."""
    sums, first = [], cohort.first_times()
    for name in cohort.channels:
        patient, time, value = cohort.readings(name)
        # Weighted by place, so that the same values in another order give another sum.
        weight = np.sqrt(2 + np.arange(len(patient)) - np.searchsorted(patient, patient))
        elapsed = np.bincount(patient, time - first[patient], len(cohort)).round(3)
        sums += [np.bincount(patient, weight * value, len(cohort)), elapsed]
    repeats = np.ones(len(cohort), dtype=bool)
    repeats[np.unique(np.column_stack(sums), axis=0, return_index=True)[1]] = False
    return repeats


def _surprise(results: Cohort, is_original: Flags) -> Floats:
    """Minus the log of the chance of each patient's steps in value and time, by how common each is in the originals.

    Four haemoglobin results tell a patient apart, and a month of daily scores of 0 or 1 may not.
    """
    patient, time, value = results.readings(results.channels[0])
    is_first = np.diff(patient, prepend=-1) != 0
    value_step, time_step = np.where(is_first, value, np.diff(value, prepend=0.0)), np.diff(time, prepend=0.0)
    # A value that stays the same is no news, however long it stays so.
    counted = are_new_values(patient, value)
    surprise = np.zeros(len(results))
    for step, included in ((value_step.round(9), counted), (time_step.round(3), counted & ~is_first)):
        kind = np.unique(step[included], return_inverse=True)[1]
        frequency = np.maximum(np.bincount(kind, is_original[patient[included]]), 1)
        surprise += np.bincount(patient[included], np.log(frequency.sum() / frequency[kind]), len(results))
    return floats(surprise)
