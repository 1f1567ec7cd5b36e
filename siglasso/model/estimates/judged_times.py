"""When a cold regression was judged, and a warning for an estimate at any other time."""

import numpy as np

from siglasso.arrays import Floats
from siglasso.model.series.basis import Basis
from siglasso.model.series.rows import Rows
from siglasso.model.stored.formula import TargetFit

QUANTILES = (0.02, 0.5, 0.98)
FROM_THE_START = 0.1
"""If the earliest results came within this share of the usual time, as in intensive care, no time is too early."""
MARGIN = 1.25
"""A time may be this factor earlier or later than those judged."""


def judged_hours(basis: Basis, rows: Rows) -> tuple[float, float] | None:
    """Of the rows at the training results."""
    elapsed = _elapsed(basis, rows) if basis.vitals else np.zeros(1)
    if basis.dense:  # A few traces that were cut short do not show that a short one will do.
        elapsed = elapsed[elapsed >= min(basis.dense.late_hours, elapsed.max())]
    earliest, usual, latest = np.quantile(elapsed, QUANTILES).tolist()
    return (earliest, latest) if earliest > FROM_THE_START * usual else None


def unjudged_times(fitted: TargetFit, rows: Rows) -> dict[int, str]:
    """By patient, for those who have any."""
    if fitted.judged_hours is None:
        return {}
    basis, (earliest, latest) = fitted.basis, fitted.judged_hours
    # Once its window is full, a model cannot tell one time from another.
    window = basis.window_hours or np.inf
    elapsed = _elapsed(basis, rows)
    seen = np.minimum(elapsed, window)
    outside = (seen < min(earliest, window) / MARGIN) | (seen > latest * MARGIN)
    outside &= (rows.result < 0) | (fitted.anchored is None)
    warnings = {}
    for patient in np.unique(rows.patient[outside]).tolist():
        own = slice(*np.searchsorted(rows.patient, [patient, patient + 1]))
        times = elapsed[own][outside[own]]
        which = "The estimate" if outside[own].size == 1 else f"{len(times):,} of {outside[own].size:,} estimates"
        warnings[patient] = (
            f"Outside the times that this model was judged at: its {basis.target} results came "
            f"{_span(np.array([earliest, latest]))} into a record. {which}, {_span(times)} into this one, may be "
            "worse than the training mean, with too narrow an interval."
        )
    return warnings


def _elapsed(basis: Basis, rows: Rows) -> Floats:
    return rows.since_first(list(basis.dense.signals) if basis.dense else basis.vitals)


def _span(hours: Floats) -> str:
    return " to ".join(dict.fromkeys(duration(own) for own in (hours.min(), hours.max())))


def duration(hours: float) -> str:
    if hours >= 2:
        return f"{hours:.0f} h"
    return f"{hours * 60:.0f} min" if hours * 60 >= 2 else f"{hours * 3600:.3g} s"
