"""How far into a record a cold regression was validated, and a warning for an estimate at any other time."""

import numpy as np

from siglasso.arrays import Floats
from siglasso.model.estimates.wording import duration
from siglasso.model.series.basis import Basis
from siglasso.model.series.rows import Rows
from siglasso.model.stored.formula import TargetFit
from siglasso.notices import Notice, notice
from siglasso.notices.values import unquoted_channel

QUANTILES = (0.02, 0.5, 0.98)
FROM_THE_START = 0.1
"""If the earliest results came within this share of the usual time, as in intensive care, no time is too early."""
MARGIN = 1.25
"""A time may be this factor earlier or later than those judged."""


def judged_hours(basis: Basis, rows: Rows) -> tuple[float, float] | None:
    """The hours into a record by which 2% and 98% of the training results had come.

    `rows` are those at the training results. Gives None if there are no vitals, or if results came from the very start,
    so that no time is too early.
    """
    elapsed = _elapsed(basis, rows) if basis.vitals else np.zeros(1)
    if basis.dense:  # A few traces that were cut short do not show that a short one will do.
        elapsed = elapsed[elapsed >= min(basis.dense.late_hours, elapsed.max())]
    earliest, usual, latest = np.quantile(elapsed, QUANTILES).tolist()
    return (earliest, latest) if earliest > FROM_THE_START * usual else None


def unjudged_times(fitted: TargetFit, rows: Rows) -> dict[int, Notice]:
    """Warn, by patient, of estimates that are well earlier or later in a record than the training results were.

    Only those of the cold regression, which starts from no result, are judged.
    """
    if fitted.judged_hours is None:
        return {}
    basis, (earliest, latest) = fitted.basis, fitted.judged_hours
    # Once its window is full, a model cannot tell one time from another.
    window = basis.window_hours or np.inf
    elapsed = _elapsed(basis, rows)
    visible = np.minimum(elapsed, window)
    outside = (visible < min(earliest, window) / MARGIN) | (visible > latest * MARGIN)
    outside &= (rows.result < 0) | (fitted.anchored is None)
    notices = {}
    for patient in np.unique(rows.patient[outside]).tolist():
        run = slice(*np.searchsorted(rows.patient, [patient, patient + 1]))
        times = elapsed[run][outside[run]]
        row_count = outside[run].size
        notices[patient] = notice(
            "time_not_validated",
            "Outside the times that this model was judged at: its {target} results came {judged} into a record. "
            "{estimates}, {elapsed} into this one, may be worse than the training mean, with too narrow an interval.",
            target=unquoted_channel(basis.target),
            judged=_range_in_words(earliest, latest),
            estimates="The estimate" if row_count == 1 else f"{len(times):,} of {row_count:,} estimates",
            elapsed=_range_in_words(times.min(), times.max()),
        )
    return notices


def _elapsed(basis: Basis, rows: Rows) -> Floats:
    """The hours from the first dense signal, or else the first vital, to each row."""
    return rows.since_first(list(basis.dense.signals) if basis.dense else basis.vitals)


def _range_in_words(least_hours: float, most_hours: float) -> str:
    """Write a range of durations, such as "20 min to 3 h", or just one if both ends read the same."""
    least, most = duration(least_hours), duration(most_hours)
    return least if least == most else f"{least} to {most}"
