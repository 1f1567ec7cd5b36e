"""The demo's script: simulated patients, one of whom bleeds and is transfused, and when each reading is sent."""

from datetime import datetime, timedelta
from typing import NamedTuple

BEDS = {
    f"SIM-{10_000 + (place + 1) * 48_271 % 90_000}": bed
    for place, bed in enumerate((unit, str(number)) for unit in ("ICU", "HDU") for number in range(1, 13))
}
"""By invented id, which does not look like its neighbour's: the care unit and the bed."""
PATIENTS = len(BEDS)
BLEEDER = list(BEDS)[2]
HISTORY_HOURS = 9
"""The readings up to this hour are sent at once, as the demo starts."""
PRESENT_HOUR = 12.5
"""The hours up to this one are replayed quickly, since a bleed takes hours. Later ones pass in real time."""
REPLAY_SECONDS = 42
STAY_HOURS = 36

_SHOCK = {5: 0.0, 10.2: 1.0, PRESENT_HOUR: 0.3, 18: 0.0}
"""By hour, the share of `_BLEED_MOVES` that shows."""
_BLEED_MOVES = {"heart_rate": 38, "systolic_bp": -32, "diastolic_bp": -16, "mean_bp": -21, "respiratory_rate": 7}
_BLEEDER_CHART = {
    "haemoglobin": {0.3: 9.8, 5.0: 9.5, 9.2: 8.1, 10.0: 7.2, 12.4: 9.0},
    "fluids": {9.6: 500.0},
    "red_cells": {10.8: 300.0, 11.5: 300.0},
}


class DemoReading(NamedTuple):
    """One reading of the script, at an hour since the stay began."""

    hour: float
    patient_id: str
    channel: str
    value: float


def script() -> list[DemoReading]:
    """Every reading of the simulated ward, in order of time. One patient's are altered to show a bleed."""
    import numpy as np

    from siglasso.simulation.ward import simulate_ward

    ward = simulate_ward(PATIENTS, hours=STAY_HOURS, interval_hours=0.25, bleeding=False)
    patients = dict(zip(BEDS, ward, strict=True))
    bleeder = patients[BLEEDER]
    for channel, value_by_hour in _BLEEDER_CHART.items():
        bleeder[channel] = np.array(list(value_by_hour)), np.array(list(value_by_hour.values()))
    for channel, move in _BLEED_MOVES.items():
        times, values = bleeder[channel]
        bleeder[channel] = times, (values + move * np.interp(times, list(_SHOCK), list(_SHOCK.values()))).round(1)
    return sorted(
        DemoReading(float(hour), patient_id, channel, float(value))
        for patient_id, series in patients.items()
        for channel, (times, values) in series.items()
        for hour, value in zip(times, values, strict=True)
    )


def hour_reached(seconds: float) -> float:
    """The hour of the script up to which readings are due, this many seconds after the demo's start.

    The hours from `HISTORY_HOURS` to `PRESENT_HOUR` pass in `REPLAY_SECONDS`, and later ones in real time.
    """
    if seconds < REPLAY_SECONDS:
        return HISTORY_HOURS + (PRESENT_HOUR - HISTORY_HOURS) * seconds / REPLAY_SECONDS
    return PRESENT_HOUR + seconds / 3600


def as_csv(readings: list[DemoReading], start: datetime) -> bytes:
    """The readings as a CSV file, timed so that the script's `PRESENT_HOUR` falls at `start`."""
    rows = (
        f"{patient_id},{(start + timedelta(hours=hour - PRESENT_HOUR)).isoformat()},{channel},{value}"
        for hour, patient_id, channel, value in readings
    )
    return "\n".join(["patient_id,time,channel,value", *rows]).encode()
