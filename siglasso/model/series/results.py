"""A target's results as rows to fit or score, by the one rule of what is charted twice and what is a retest."""

from dataclasses import dataclass

import numpy as np

from siglasso.arrays import Flags, Floats, Ints, offsets_of, search_runs
from siglasso.model.series.basis import Basis, retest_hours, same_draw_hours
from siglasso.model.series.cohort import Cohort, pick
from siglasso.model.series.measurements import own_results
from siglasso.model.series.rows import Rows, rows_at


@dataclass(frozen=True)
class Results:
    """A target's results as rows to fit or score, without those that are charted twice."""

    rows: Rows
    truth: Floats
    person: Ints
    last: Floats
    """The latest result that an estimate could know; NaN before the first."""
    gap: Floats
    """The hours since that one."""
    usual_gap: float
    """The usual hours between results, which set the limits for repeats and retests."""
    charted_twice: int
    """How many results were left out as charted twice."""

    @property
    def too_soon(self) -> Flags:
        """Marks the results that may be the one before, measured again, which any estimate gets right."""
        return self.gap < retest_hours(self.usual_gap)


def results_of(basis: Basis, cohort: Cohort, usual_gap: float | None = None) -> Results:
    """Make a row at each of the target's results, except those that are charted twice.

    Such a result equals the one before and comes within the time that one draw may span, which is also the rule by
    which an estimate passes one over. Give the data set's own `usual_gap` to score a finished model, so that the model
    has no say in which results count.
    """
    usual_gap = usual_gap or basis.usual_gap
    series = cohort.select([basis.target])
    patient, time, truth = (own_results(basis, series).series if basis.anchoring else series).readings(basis.target)
    twice = np.zeros(len(time), dtype=bool)
    twice[1:] = (np.diff(patient) == 0) & (np.diff(truth) == 0) & (np.diff(time) < same_draw_hours(usual_gap))
    patient, time, truth = patient[~twice], time[~twice], truth[~twice]
    rows = rows_at(basis, cohort, patient, time, at_draws=True)

    first = offsets_of(np.bincount(patient))[patient]
    known_end = search_runs(time, first, np.arange(len(time)), rows.until, True)
    latest = np.where(known_end > first, known_end - 1, -1)
    last, gap = pick(truth, latest), time - pick(time, latest)
    return Results(rows, truth, cohort.people[patient], last, gap, usual_gap, int(twice.sum()))
