"""Simulated dense traces with one value at the end: a fetal heart rate in labour, and the pH at birth.

It is a caricature. The pH is lower after deep dips, late ones above all, with more beat-to-beat variability, and with
more lost signal; most of its variance is skewed noise. It says nothing about accuracy on real traces.
"""

import math
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from siglasso.arrays import Flags, Floats
from siglasso.errors import DataError
from siglasso.simulation.ward import MAX_READINGS_PER_CHANNEL, Series

HEART, CONTRACTIONS, TARGET = "fhr", "uc", "ph"
Lost = Literal["missing", "zeros"]


def simulate_traces(
    patients: int,
    *,
    minutes: float = 30.0,
    hertz: float = 4.0,
    lost: Lost = "missing",
    noise: float = 1.0,
    seed: int = 0,
) -> list[Series]:
    """Simulate labours: one `{channel: (times in hours, values)}` each, with `fhr`, `uc` and one `ph` at the end.

    Where `fhr` is lost it has no readings, or reads 0. `noise` scales the part of `ph` that no trace shows.
    """
    if patients < 1 or seed < 0 or not (minutes > 0 and 0 <= noise < math.inf and 2 <= 60 * minutes * hertz < math.inf):
        raise DataError("Give at least one patient and two readings, and a noise and a seed of at least 0.")
    if patients * 60 * minutes * hertz > MAX_READINGS_PER_CHANNEL:
        raise DataError(
            f"That is over {MAX_READINGS_PER_CHANNEL:,} readings per channel. Ask for fewer or shorter traces."
        )
    seconds = np.arange(round(60 * minutes * hertz)) / hertz
    return [_patient(np.random.default_rng([seed, index]), seconds, lost, noise) for index in range(patients)]


def _patient(random: np.random.Generator, seconds: Floats, lost: Lost, noise: float) -> Series:
    """Simulate one labour's heart rate and contractions at these times, and the pH that follows from them."""
    step, length = seconds[1], seconds[-1] + seconds[1]
    variability, lost_share = random.normal(), random.beta(1.3, 6.0)
    contractions, dips = _labour(random, seconds)
    heart = random.normal(138, 12) - dips + _wander(random, seconds, 90.0) * random.uniform(2.0, 8.0)
    heart += _wander(random, seconds, 3.0) * 2.5 * np.exp(0.35 * variability)
    # A monitor now and then halves the rate for a few seconds.
    heart[_spells(random, seconds, random.exponential(0.002), 3.0)] /= 2
    heart = np.clip(4 * heart, 200, 840).round() / 4
    is_lost = _spells(random, seconds, lost_share, 20.0)

    burden = np.average(dips, weights=0.5 + seconds / length) / 12
    harm = 0.024 * burden**1.5 + 0.055 * np.exp(0.5 * variability) + 0.08 * is_lost.mean()
    ph = 7.33 - harm - noise * (0.06 + 0.28 * harm) * (random.gamma(16.0) - 16) / 4
    hours = seconds / 3600
    return {
        HEART: (hours, np.where(is_lost, 0.0, heart)) if lost == "zeros" else (hours[~is_lost], heart[~is_lost]),
        CONTRACTIONS: (hours, np.clip(contractions + 4 * _wander(random, seconds, 8 * step), 0, 100).round()),
        TARGET: (np.array([length / 3600]), np.array([round(ph, 2)])),
    }


def _labour(random: np.random.Generator, seconds: Floats) -> tuple[Floats, Floats]:
    """The contractions, and how far the heart rate dips after them."""
    contractions, dips = np.full(len(seconds), random.uniform(2.0, 25.0)), np.zeros(len(seconds))
    period, strength = random.uniform(110.0, 200.0), random.uniform(25.0, 70.0)
    depth, width, worsening = 70 * random.beta(1.6, 2.0), random.uniform(12.0, 30.0), random.uniform(-0.3, 1.0)
    for due in np.arange(random.uniform(0.0, period), seconds[-1], period):
        peak = due + random.normal(0.0, 12.0)
        contractions += strength * np.exp(-(((seconds - peak) / 20) ** 2) / 2)
        size = depth * random.gamma(4.0) / 4 * (1 + worsening * (2 * due / seconds[-1] - 1))
        dips += size * np.exp(-(((seconds - peak - 15) / width) ** 2) / 2)
    return contractions, np.minimum(dips, 85.0)


def _wander(random: np.random.Generator, seconds: Floats, memory: float) -> Floats:
    """Noise of variance 1 that forgets in `memory` seconds."""
    kept = math.exp(-seconds[1] / memory)
    shocks = random.normal(size=len(seconds))
    shocks[1:] *= math.sqrt(1 - kept**2)
    return np.asarray(lfilter([1.0], [1.0, -kept], shocks))


def _spells(random: np.random.Generator, seconds: Floats, share: float, usual: float) -> Flags:
    """Mark random spells of about `usual` seconds each, which cover about this share of the time."""
    inside = np.zeros(len(seconds), dtype=bool)
    for start in random.uniform(-usual, seconds[-1], random.poisson(-math.log1p(-share) * seconds[-1] / usual)):
        inside |= (seconds >= start) & (seconds < start + random.exponential(usual))
    return inside
