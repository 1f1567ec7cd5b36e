"""A data set as the stays to train or score one target on, with a count of every result that was set aside."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from siglasso.arrays import Ints
from siglasso.errors import DataError
from siglasso.model.curation.copies import are_copies
from siglasso.model.curation.odd_stays import have_another_time_scale, without_overlong_ends
from siglasso.model.curation.stays import Stays, split_stays
from siglasso.model.curation.typical import are_far_out, typical_part, without_wild_values
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import MAX_HOURS
from siglasso.model.stored.report import LeftOutReason
from siglasso.notices import notice

COPIES = "Patients who repeat another's readings or results under a new id were left out: {:,}."
OTHER_TIME_SCALE = (
    "Stays whose readings are spread over a far longer or shorter time than the others' were left out: {:,}. "
    "If their times are in another unit, correct them."
)
OVERLONG = "Results late in a stay that would outweigh the others were left out, and are not tested: {:,}."
WILD = "Results that lie far from all the others were left out, so these figures do not hold for such values: {:,}."
FAR_OUT = (
    "Results that lie far from all the others, but were kept since they may be true: {:,}. They weigh heavily in "
    "these figures, so check their values and units."
)
SILENCES = "Silences of over {:,.0f} h, each of which ends a stay: {:,}. The next stay starts with no earlier result."
MOSTLY_CUT_OFF = (
    "Such a silence comes before {:.0%} of the later results, and these figures do not test an estimate across one. "
    "If you need such estimates, as between visits to a clinic, raise `stay_gap_hours`."
)
VISITS = (
    "So many results follow a silence of over {:,.0f} h that only one of over {:,.0f} h was taken to end a stay. "
    "A live ward would end them sooner, so these figures do not hold for one."
)


@dataclass(frozen=True)
class Curated:
    """A data set as it is trained or scored on, and what was left out of it."""

    cohort: Cohort
    """With a row for each stay."""
    typical: Cohort
    """The part of it that scales are measured on."""
    patient: Ints
    """Each stay's row in the cohort that was given."""
    read: int
    """How many results were given."""
    left_out: Counter[LeftOutReason]
    """Those of them that `cohort` lacks."""
    notes: list[str]


def curate(cohort: Cohort, target: str, stay_gap_hours: float, horizon_hours: float) -> Curated:
    """Split a data set into stays, and leave out the records that would mislead a fit or a score.

    Give it every channel that there is, and not just a model's, so that all models are scored on the same results.
    Those are copied patients, stays on another time scale, wild results and the ends of overlong stays. A silence ends
    a stay if it is longer than both `stay_gap_hours` and twice `horizon_hours`. A `stay_gap_hours` out of range is
    refused.
    """
    if stay_gap_hours is None or not 1 <= stay_gap_hours <= MAX_HOURS:
        raise DataError(
            notice(
                "invalid_option",
                "{option:stay_gap_hours} is not a number from 1 to {most:,.0f}. Correct it.",
                most=MAX_HOURS,
            )
        )
    read = cohort.count_values(target)
    left_out = Counter[LeftOutReason]()

    def counted(remaining: Cohort, reason: LeftOutReason) -> Cohort:
        """Count the results that have just been lost under this reason, and pass on what remains."""
        left_out[reason] = read - left_out.total() - remaining.count_values(target)
        return remaining

    is_copy = are_copies(cohort, target)
    originals = np.flatnonzero(~is_copy)
    # A forecast is made across a silence as long as its horizon.
    gap_hours = max(stay_gap_hours, 2 * horizon_hours)
    stays = split_stays(counted(cohort.take(originals), "copied_patient"), target, gap_hours)
    is_odd = have_another_time_scale(stays.cohort)
    cohort = counted(stays.cohort.take(np.flatnonzero(~is_odd)), "other_time_scale")
    cohort = counted(without_wild_values(cohort, [target]), "wild_value")
    cohort = counted(without_overlong_ends(cohort, target), "overlong_stay")
    results = cohort.readings(target)[2]
    left_out["same_time"] = cohort.count_values(target) - len(results)

    count_by_note = {COPIES: is_copy.sum(), OTHER_TIME_SCALE: is_odd.sum()}
    count_by_note |= {
        OVERLONG: left_out["overlong_stay"],
        WILD: left_out["wild_value"],
        FAR_OUT: are_far_out(results).sum(),
    }
    notes = [note.format(count) for note, count in count_by_note.items() if count] + _silence_notes(stays, gap_hours)
    return Curated(cohort, typical_part(cohort), originals[stays.patient[~is_odd]], read, left_out, notes)


def _silence_notes(stays: Stays, requested_hours: float) -> list[str]:
    """Notes for the report on the silences that ended stays, and on what that leaves untested."""
    if stays.gap_hours > requested_hours:
        return [VISITS.format(requested_hours, stays.gap_hours)]
    silences = np.count_nonzero(np.diff(stays.patient) == 0)
    notes = [SILENCES.format(stays.gap_hours, silences)] if silences else []
    return [*notes, MOSTLY_CUT_OFF.format(stays.cut_off)] if stays.cut_off > 1 / 3 else notes
