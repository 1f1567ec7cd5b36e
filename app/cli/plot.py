"""A trajectory drawn in characters, with no colour."""

import math
from collections.abc import Sequence
from datetime import datetime

from app.cli.output import to_the_second
from siglasso.client.types import TargetEstimates

HEIGHT = 15
ESTIMATE, BAND, THRESHOLD = "*", ":", "-"


def number_format(estimates: TargetEstimates) -> str:
    """A format such as ".1f", with just enough decimals to show the narrowest interval to about two figures."""
    intervals = zip(estimates["lower"], estimates["upper"], strict=True)
    widths = [upper - lower for lower, upper in intervals if upper > lower]
    return f".{min(12, max(0, 1 - math.floor(math.log10(min(widths, default=0.01)))))}f"


def time_label(time: float | str) -> str:
    """A label for a time: a timestamp to the second, or a number of hours to four decimals."""
    return to_the_second(time) if isinstance(time, str) else f"{time:.4f}"


def thresholds_of(estimates: TargetEstimates) -> list[float]:
    """The levels whose chance of being passed was asked for. A fall has a size and no level, so it is left out."""
    return [entry["threshold"] for entry in estimates.get("probabilities", []) if entry["direction"] != "fall"]


def draw(times: Sequence[float | str], estimates: TargetEstimates, width: int) -> list[str]:
    """The lines of a chart of one target's estimates, intervals and thresholds, `width` characters wide.

    Each column shows all that falls in it, so a brief dip is never lost. One with no estimate stays empty.
    """
    thresholds = thresholds_of(estimates)
    levels = [*estimates["lower"], *estimates["upper"], *estimates["estimate"], *thresholds]
    top = max(levels)
    step = (top - min(levels)) / (HEIGHT - 1) or 1.0
    style = number_format(estimates)
    labels = [f"{top - row * step:{style}}" for row in range(HEIGHT)]
    margin = max(map(len, labels))
    columns = max(width - margin - 2, 20)
    rows = [[" "] * columns for _ in range(HEIGHT)]

    def row_of(level: float) -> int:
        return round((top - level) / step)

    clock = [datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time for time in times]
    start = min(clock)
    span = (max(clock) - start) or 1.0
    places = [round((moment - start) / span * (columns - 1)) for moment in clock]
    for place, lower, upper in zip(places, estimates["lower"], estimates["upper"], strict=True):
        for row in range(row_of(upper), row_of(lower) + 1):
            rows[row][place] = BAND
    for threshold in thresholds:
        rows[row_of(threshold)] = [THRESHOLD] * columns
    for place, estimate in zip(places, estimates["estimate"], strict=True):
        rows[row_of(estimate)][place] = ESTIMATE

    first, last = (times[clock.index(moment)] for moment in (start, max(clock)))
    unit = " UTC" if isinstance(last, str) else " h"
    left = time_label(first) + unit
    right = "" if first == last else time_label(last) + unit
    return [
        *(f"{label:>{margin}} |{''.join(row)}".rstrip() for label, row in zip(labels, rows, strict=True)),
        f"{'':{margin}} +{'-' * columns}",
        f"{'':{margin}}  {left} {right:>{max(columns - len(left) - 1, 0)}}".rstrip(),
    ]
