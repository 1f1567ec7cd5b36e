"""Warnings for dense signals, whose short gaps are usual and whose roughness depends on the sampling rate."""

import numpy as np

from siglasso.model.estimates.wording import duration
from siglasso.model.series.dense import Dense
from siglasso.model.series.rows import Rows
from siglasso.notices import Notice, notice
from siglasso.notices.values import unquoted_channel

OTHER_RATE = 1.5
"""A sampling interval is warned of once it is this many times longer or shorter than the usual one."""
FEW_READINGS = 10
"""With fewer readings than this, a sampling rate is not judged."""
MOSTLY_LOST = 0.9
"""A signal is stale if it was lost for more than this share of the late window."""
SCANT = 0.2
"""A signal is too short if it covers less than this share of the usual trace."""


def dense_cautions(dense: Dense, rows: Rows, last_row: int) -> list[Notice]:
    """Warn of each dense signal that is oddly sampled, mostly lost or too short, as of one patient's last row."""
    cohort, patient, until = rows.cohort, rows.patient[last_row], rows.until[last_row]
    notices = []
    for name, signal in dense.signals.items():
        column = cohort.channels.index(name)
        run = slice(cohort.start[patient, column], cohort.end[patient, column])
        is_known = cohort.time[run] <= until
        time, value = cohort.time[run][is_known], cohort.value[run][is_known]
        if not len(time):
            continue
        step = float(np.median(np.diff(time))) if len(time) >= FEW_READINGS else signal.lags[0]
        if not 1 / OTHER_RATE < step / signal.lags[0] < OTHER_RATE:
            notices.append(
                notice(
                    "sampling_rate_differs",
                    "{channel} has a different sampling rate: every {interval}, against {usual_interval} in training. "
                    "Its roughness and lost signal will be misjudged: send it at the training rate.",
                    channel=unquoted_channel(name),
                    interval=duration(step),
                    usual_interval=duration(signal.lags[0]),
                )
            )
        hours = min(dense.late_hours, until - time[0])
        usable = time[(value != 0) | (not signal.zero_is_lost)]
        if (usable >= until - hours).sum() * step < (1 - MOSTLY_LOST) * hours:
            notices.append(
                notice(
                    "channel_stale",
                    "{channel} is stale: its signal was lost for over {share:.0%} of the last {window}.",
                    channel=unquoted_channel(name),
                    share=MOSTLY_LOST,
                    window=duration(hours),
                )
            )
        elif (covered := len(usable) * step) < SCANT * 3 * dense.late_hours:
            notices.append(
                notice(
                    "signal_too_short",
                    "{channel} has only {covered} of signal, and training traces lasted {usual_length}. "
                    "The estimate may be worse than the training mean.",
                    channel=unquoted_channel(name),
                    covered=duration(covered),
                    usual_length=duration(3 * dense.late_hours),
                )
            )
    return notices
