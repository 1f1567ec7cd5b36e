"""Simulated patients after surgery, some of whom bleed and are treated.

The physiology is a caricature: a bleed lowers haemoglobin and blood pressure and raises heart and breathing rates.
Fluids ease the vitals and dilute the blood, and red cells after a low result put back what was lost.
It shows how the service is used, and says nothing about accuracy on real patients.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from siglasso.errors import DataError

Floats: TypeAlias = NDArray[np.float64]
Series: TypeAlias = dict[str, tuple[Floats, Floats]]

BLEEDING_SHARE = 0.4
HOURS_BETWEEN_LABS = 6.0
MAX_READINGS_PER_CHANNEL = 10_000_000
TRANSFUSED_UNDER = 9.0
UNIT_ML, UNIT_RISE, UNIT_HOURS = 300.0, 0.9, 1.0
BOLUS_ML, BOLUS_DILUTION, BOLUS_RELIEF, BOLUS_FADING_HOURS = 500.0, 0.15, 0.3, 8.0

# Usual value, spread between patients, change per g/dL lost, measurement noise, lowest and highest value.
_VITALS = {
    "heart_rate": (78.0, 8.0, 9.0, 3.0, 35.0, 190.0),
    "systolic_bp": (124.0, 10.0, -7.0, 5.0, 55.0, 210.0),
    "diastolic_bp": (70.0, 6.0, -3.5, 3.5, 28.0, 120.0),
    "mean_bp": (88.0, 7.0, -4.7, 3.5, 35.0, 150.0),
    "respiratory_rate": (15.0, 1.5, 1.5, 1.2, 6.0, 45.0),
    "spo2": (97.5, 0.8, -0.4, 0.7, 80.0, 100.0),
    "temperature": (36.9, 0.25, -0.1, 0.12, 34.0, 40.0),
}


def patient_ids(patients: int) -> list[str]:
    """Ids that mark the patients as simulated and sort in the order they were made."""
    width = max(4, len(str(patients)))
    return [f"simulated-{number:0{width}d}" for number in range(1, patients + 1)]


def simulate_ward(
    patients: int,
    *,
    hours: float = 24.0,
    interval_hours: float = 1.0,
    bleeding: bool | None = None,
    treated: bool = True,
    seed: int = 0,
) -> list[Series]:
    """Simulate patients after surgery, as one `{channel: (times in hours, values)}` per patient.

    Each vital sign is read at its own irregular times, `interval_hours` apart on average, and haemoglobin about
    every six hours. `bleeding` makes everyone bleed or no one; by default 40% do. Unless `treated` is false,
    those who bleed get `fluids`, and `red_cells` after a low result.
    """
    if patients < 1 or seed < 0 or not (0 < hours < math.inf and 0 < interval_hours < math.inf):
        raise DataError("Patients, hours and the interval must be finite and above 0, and the seed at least 0.")
    if patients * max(1.0, hours / min(interval_hours, HOURS_BETWEEN_LABS)) > MAX_READINGS_PER_CHANNEL:
        raise DataError(
            f"That is over {MAX_READINGS_PER_CHANNEL:,} readings per channel. "
            "Ask for fewer patients, fewer hours or a longer interval."
        )
    return [
        _patient(np.random.default_rng([seed, index]), hours, interval_hours, bleeding, treated)
        for index in range(patients)
    ]


def _patient(
    random: np.random.Generator, hours: float, interval_hours: float, bleeding: bool | None, treated: bool
) -> Series:
    """Simulate one patient's age, sex, vital signs, haemoglobin results and treatments."""
    age, sex = float(random.integers(25, 90)), float(random.integers(2))
    baseline = random.normal(12.2 + 1.1 * sex - 0.015 * (age - 60), 0.9)
    bleeds_by_chance = random.random() < BLEEDING_SHARE
    bleeds = bleeds_by_chance if bleeding is None else bleeding
    possible_size = random.uniform(2.0, 5.0)  # Drawn for everyone, so that the later numbers are the same either way.
    bleed_size = possible_size if bleeds else 0.0
    onset, duration = random.uniform(0.15, 0.6) * hours, random.uniform(4.0, 10.0)

    def lost(time: Floats) -> Floats:
        """The haemoglobin that the bleed has taken by each time, in g/dL."""
        phase = np.clip((time - onset) / duration, 0.0, 1.0)
        return np.asarray(bleed_size * phase**2 * (3 - 2 * phase))

    untreated = {}
    for channel, (usual, spread, response, noise, _, _) in _VITALS.items():
        time = _irregular_times(random, hours, interval_hours)
        wander = noise * np.sin(2 * np.pi * (time / random.uniform(6.0, 24.0) + random.random()))
        level, response = random.normal(usual, spread), response * random.uniform(0.75, 1.25)
        untreated[channel] = time, random.normal(level + response * lost(time) + wander, noise), response
    drawn = _irregular_times(random, hours, HOURS_BETWEEN_LABS)
    results = random.normal(baseline - 0.5 * (1 - np.exp(-drawn / 12.0)) - lost(drawn), 0.2)

    # Treatments draw their numbers last, so that a patient is the same with them and without until the first.
    boluses = units = np.empty(0)
    if treated and bleed_size:
        boluses = (onset + duration * np.sort(random.uniform(0.4, 1.0, random.integers(1, 4)))).round(4)
        results -= BOLUS_DILUTION * _still_in(boluses, drawn)
        units = _transfusions(random, drawn, results)
        results += UNIT_RISE * _infused(units, drawn)

    series: Series = {"age": (np.zeros(1), np.array([age])), "sex": (np.zeros(1), np.array([sex]))}
    for channel, (time, value, response) in untreated.items():
        relief = np.minimum(UNIT_RISE * _infused(units, time) + BOLUS_RELIEF * _still_in(boluses, time), lost(time))
        series[channel] = time, np.clip(value - response * relief, *_VITALS[channel][-2:]).round(1)
    series["haemoglobin"] = drawn, np.clip(results, 4.0, 19.0).round(1)
    for channel, ends, volume in (("fluids", boluses, BOLUS_ML), ("red_cells", units, UNIT_ML)):
        if len(charted := ends[ends <= hours]):
            series[channel] = charted, np.full(len(charted), volume)
    return series


def _transfusions(random: np.random.Generator, drawn: Floats, untreated: Floats) -> Floats:
    """When each unit's infusion ends: one unit follows a low result, and two a result that is 1 g/dL lower still.

    `untreated` is the results at the times `drawn`, before any red cells. Each is judged with the rise from the units
    already ordered.
    """
    ends = np.empty(0)
    for time, level in zip(drawn, untreated, strict=True):
        shortfall = TRANSFUSED_UNDER - level - UNIT_RISE * len(ends)
        count = int(shortfall > 0) + int(shortfall > 1)
        ends = np.append(ends, time + random.uniform(0.3, 1.0) + UNIT_HOURS * np.arange(1, count + 1))
    return np.sort(ends).round(4)


def _infused(ends: Floats, time: Floats) -> Floats:
    """How many units of red cells have run in by each time, given when each unit's infusion ends."""
    return sum((np.clip((time - end) / UNIT_HOURS + 1, 0.0, 1.0) for end in ends), np.zeros(len(time)))


def _still_in(boluses: Floats, time: Floats) -> Floats:
    """How many boluses' worth of fluid is still in the blood at each time, as each fades after it is given."""
    left = ((time >= given) * np.exp(np.minimum(given - time, 0.0) / BOLUS_FADING_HOURS) for given in boluses)
    return sum(left, np.zeros(len(time)))


def _irregular_times(random: np.random.Generator, hours: float, interval_hours: float) -> Floats:
    """At least one time in [0, hours], with gaps of 0.4 to 1.6 intervals."""
    gaps = random.uniform(0.4, 1.6, math.ceil(hours / (0.4 * interval_hours))) * interval_hours
    first = random.uniform(0.0, 0.2 * min(interval_hours, hours))
    time = np.unique((first + np.concatenate([[0.0], gaps.cumsum()])).round(4))
    return time[time <= hours]
