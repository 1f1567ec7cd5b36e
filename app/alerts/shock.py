"""The shock index, which is pulse over systolic pressure."""

from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats

PAIRING_HOURS = 0.5
"""A pressure goes with the nearest pulse, if one is this near."""
SUSTAINED_HOURS = 1 / 60
"""Readings a few seconds apart are not two opinions, so all those of the last minute count as the latest."""
RECENT_HOURS = 12.0
"""How far back the readings go that the latest are compared with."""

Series = tuple[Floats, Floats]
"""Rising times in hours, and values."""


class ShockIndex(NamedTuple):
    """The newest pair of pulse and systolic pressure, with the range of the latest indices and the level before."""

    time: float
    pulse: float
    pressure: float
    lowest: float
    highest: float
    """The lowest and the highest index of the latest readings, which are two at least."""
    level: float
    """The median index over the hours before those; NaN if there were no readings."""


def shock_index(pulse: Series, pressure: Series) -> ShockIndex | None:
    """Work out the present shock index from pulses and systolic pressures. It is None until two of them pair up.

    Each series is rising times in hours, and values. Each pressure of the `RECENT_HOURS` up to the newest is paired
    with the nearest pulse, if that is within `PAIRING_HOURS`.
    """
    if not len(pulse[0]) or len(pressure[0]) < 2:
        return None
    first = int(pressure[0].searchsorted(pressure[0][-1] - RECENT_HOURS))
    time, systolic = pressure[0][first:], pressure[1][first:]
    nearest = np.rint(np.interp(time, pulse[0], np.arange(len(pulse[0])))).astype(np.int64)
    paired = np.abs(pulse[0][nearest] - time) <= PAIRING_HOURS
    time, beats, systolic = time[paired], pulse[1][nearest[paired]], systolic[paired]
    if len(time) < 2:
        return None
    index = beats / systolic
    latest = min(int(time.searchsorted(time[-1] - SUSTAINED_HOURS + 1e-6)), len(time) - 2)
    earlier = np.sort(index[:latest])  # `np.median` takes ten times as long on a short array.
    level = (earlier[latest // 2] + earlier[(latest - 1) // 2]) / 2 if latest else np.nan
    numbers = time[-1], beats[-1], systolic[-1], index[latest:].min(), index[latest:].max(), level
    return ShockIndex(*map(float, numbers))


def shock_index_at(now: float, *pulse_and_pressure: Series) -> ShockIndex | None:
    """Work out the shock index at an earlier time, from the pulses and the pressures that had been read by then."""
    ends = (int(np.searchsorted(time, now, side="right")) for time, _ in pulse_and_pressure)
    return shock_index(
        *((time[:end], value[:end]) for (time, value), end in zip(pulse_and_pressure, ends, strict=True))
    )
