"""A data set as the stays to train or score on, with a count of every result that was set aside."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from siglasso.arrays import Ints
from siglasso.model.curation.odd_records import are_copies, have_another_time_scale, without_overlong_ends
from siglasso.model.curation.stays import split_stays
from siglasso.model.curation.typical import typical_part, without_wild_values
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import TrainingSettings
from siglasso.model.stored.report import LeftOutReason

COPIES = "Patients who repeat another's readings under a new id were left out: {:,}."
OTHER_TIME_SCALE = (
    "Patients whose readings are spread over a far longer or shorter time than the others' were left out: {:,}. "
    "Check that all times are in one unit."
)
SILENCES = "A silence of over {:,.0f} h ended a stay {:,} times. The next stay starts with no earlier result."
VISITS = (
    "Nearly every result follows a silence of over {:,.0f} h, so only one of over {:,.0f} h was taken to end a stay. "
    "A live ward would end them sooner, so these figures do not hold for one."
)


@dataclass(frozen=True)
class Curated:
    cohort: Cohort
    """With a row for each stay."""
    typical: Cohort
    """The part of it that scales are measured on."""
    patient: Ints
    """Each stay's row in the cohort that was given."""
    read: dict[str, int]
    """By target, the results that were given."""
    left_out: dict[str, Counter[LeftOutReason]]
    """By target, those of them that `cohort` lacks."""
    notes: list[str]


def curate(cohort: Cohort, settings: TrainingSettings) -> Curated:
    """It goes by the readings and the user's settings alone, so every model is scored on the same results."""
    read = {target: cohort.count_values(target) for target in settings.targets}
    left_out: dict[str, Counter[LeftOutReason]] = {target: Counter() for target in settings.targets}

    def counted(remaining: Cohort, reason: LeftOutReason) -> Cohort:
        for target, counts in left_out.items():
            counts[reason] += read[target] - counts.total() - remaining.count_values(target)
        return remaining

    is_copy = are_copies(cohort)
    kept = np.flatnonzero(~is_copy)
    cohort = counted(cohort.take(kept), "copied_patient")
    is_odd = have_another_time_scale(cohort)
    stays = split_stays(counted(cohort.take(np.flatnonzero(~is_odd)), "other_time_scale"), settings)
    cohort = counted(without_wild_values(stays.cohort, tuple(settings.targets)), "wild_value")
    for target in settings.targets:
        cohort = counted(without_overlong_ends(cohort, target), "overlong_stay")
    for target, counts in left_out.items():
        counts["same_time"] = cohort.count_values(target) - len(cohort.readings(target)[0])

    notes = []
    if is_copy.any():
        notes.append(COPIES.format(is_copy.sum()))
    if is_odd.any():
        notes.append(OTHER_TIME_SCALE.format(is_odd.sum()))
    if stays.gap_hours > max(settings.stay_gap_hours, 2 * settings.horizon_hours):
        notes.append(VISITS.format(settings.stay_gap_hours, stays.gap_hours))
    elif silences := len(stays.patient) - (~is_odd).sum():
        notes.append(SILENCES.format(stays.gap_hours, silences))
    return Curated(cohort, typical_part(cohort), kept[~is_odd][stays.patient], read, left_out, notes)
