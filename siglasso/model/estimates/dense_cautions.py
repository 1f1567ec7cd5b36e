"""Warnings for dense signals, whose short gaps are usual and whose roughness depends on the sampling rate."""

import numpy as np

from siglasso.model.estimates.judged_times import duration
from siglasso.model.series.dense import Dense
from siglasso.model.series.rows import Rows

OTHER_RATE = 1.5
"""Times the usual sampling interval, either way."""
FEW_READINGS = 10
MOSTLY_LOST = 0.9
SCANT = 0.2
"""Of the usual trace."""


def dense_cautions(dense: Dense, rows: Rows, last: int) -> list[str]:
    """For one patient, at the last of their rows."""
    cohort, patient, until, found = rows.cohort, rows.patient[last], rows.until[last], []
    for name, signal in dense.signals.items():
        column = cohort.channels.index(name)
        own = slice(cohort.start[patient, column], cohort.end[patient, column])
        known = cohort.time[own] <= until
        time, value = cohort.time[own][known], cohort.value[own][known]
        if not len(time):
            continue
        step = float(np.median(np.diff(time))) if len(time) >= FEW_READINGS else signal.lags[0]
        if not 1 / OTHER_RATE < step / signal.lags[0] < OTHER_RATE:
            found.append(
                f"{name} has a different sampling rate: every {duration(step)}, against {duration(signal.lags[0])} "
                "in training. Its roughness and lost signal will be misjudged: send it at the training rate."
            )
        hours = min(dense.late_hours, until - time[0])
        usable = time[(value != 0) | (not signal.zero_is_lost)]
        if (usable >= until - hours).sum() * step < (1 - MOSTLY_LOST) * hours:
            found.append(
                f"{name} is stale: its signal was lost for over {MOSTLY_LOST:.0%} of the last {duration(hours)}."
            )
        elif (covered := len(usable) * step) < SCANT * 3 * dense.late_hours:
            found.append(
                f"{name} has only {duration(covered)} of signal, and training traces lasted "
                f"{duration(3 * dense.late_hours)}. The estimate may be worse than the training mean."
            )
    return found
