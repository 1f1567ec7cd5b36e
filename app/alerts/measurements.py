"""A target's measurements as the rules see them, with no model: its own results, and its counterpart's converted.

Haemoglobin and haematocrit are each other's counterpart: a result of one, converted, also measures the other.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from siglasso.clinical.channels import COUNTERPARTS, PER_G_DL
from siglasso.model.series.basis import ONE_TIME_HOURS, SAME_DRAW_HOURS
from siglasso.model.series.measurements import AGREEMENT


class Measurement(NamedTuple):
    """One laboratory result that measures a target, either directly or through its counterpart."""

    time: float
    """When it was drawn, in hours."""
    value: float
    """Its level in the target's unit."""
    bound: str | None
    channel: str
    reported: float
    """Its level as it was reported, in the unit of `channel`."""
    is_news: bool = False
    """Whether it has just arrived, and is not history."""


def channels_measuring(target: str) -> list[str]:
    """Return the channels whose results measure a target: itself, and any counterpart such as haematocrit."""
    return [target, COUNTERPARTS[target]] if target in COUNTERPARTS else [target]


def measurements_of(target: str, results: Mapping[str, Sequence[Measurement]]) -> list[Measurement]:
    """Merge a target's own results with its counterpart's, converted, in order of time.

    The counterpart of haemoglobin is haematocrit, and the reverse. A converted result that only repeats one of the
    target's own is left out. `results` are by channel, each in its own unit and in order of time.
    """
    own_results = results.get(target, [])
    if target not in COUNTERPARTS:
        return list(own_results)
    ratio, agreement = PER_G_DL[target] / PER_G_DL[COUNTERPARTS[target]], AGREEMENT * PER_G_DL[target]

    def adds_nothing(other: Measurement) -> bool:
        """Tell whether a counterpart's result only repeats one of the target's own, which is then the better one.

        What may be a new sample counts only if it is worse.
        """
        return any(
            abs(other.value - result.value) <= agreement
            and (other.time - result.time <= ONE_TIME_HOURS or other.value >= result.value)
            for result in own_results
            if -ONE_TIME_HOURS <= other.time - result.time < SAME_DRAW_HOURS and not result.bound
        )

    converted = (other._replace(value=round(other.value * ratio, 9)) for other in results.get(COUNTERPARTS[target], []))
    return sorted(
        [*own_results, *(other for other in converted if not adds_nothing(other))],
        key=lambda measurement: measurement[:2],
    )


def draws_of(measurements: Sequence[Measurement]) -> Iterator[Sequence[Measurement]]:
    """Group measurements into draws, each of those taken at about one time, and yield the newest draw first.

    They must be in order of time. A draw reaches back `ONE_TIME_HOURS` from its newest measurement.
    """
    end = len(measurements)
    while end:
        start = end - 1
        while start and measurements[start - 1].time >= measurements[end - 1].time - ONE_TIME_HOURS:
            start -= 1
        yield measurements[start:end]
        end = start


def furthest(draw: Sequence[Measurement], side: int) -> Measurement:
    """Pick a draw's lowest measurement for a side of -1, or its highest for 1. A bound is beyond its own number."""
    towards = ">" if side > 0 else "<"
    return max(draw, key=lambda measurement: (side * measurement.value, measurement.bound == towards))
