"""The channels that the service knows."""

from typing import Literal

from pydantic import Field

from siglasso.records import Frozen

Kind = Literal["level", "result", "amount"]
"""A level is charted or monitored, as a pulse is. A result comes from a laboratory. Amounts add up, as fluids do."""


class Channel(Frozen):
    """A channel's unit, plausible range and name in words, where they are known."""

    unit: str | None = None
    low: float | None = None
    high: float | None = None
    label: str | None = None
    thresholds: list[float] = Field(default_factory=list, description="Levels at which decisions are made.")


# A range rules out wrong units and detached sensors, not sick patients. Monitors show 0 when nothing is attached,
# so no pressure or rate of 0 is a reading.
KNOWN_CHANNELS = {
    "heart_rate": Channel(label="heart rate", unit="/min", low=5, high=350),
    "spo2": Channel(label="oxygen saturation", unit="%", low=10, high=100),
    "systolic_bp": Channel(label="systolic pressure", unit="mmHg", low=10, high=400),
    "diastolic_bp": Channel(label="diastolic pressure", unit="mmHg", low=5, high=350),
    "mean_bp": Channel(label="mean arterial pressure", unit="mmHg", low=5, high=375),
    "respiratory_rate": Channel(label="respiratory rate", unit="/min", low=1, high=150),
    "temperature": Channel(label="temperature", unit="°C", low=11, high=47),
    "urine_output": Channel(label="urine output", unit="mL", low=0, high=20_000),
    "haemoglobin": Channel(label="haemoglobin", unit="g/dL", low=0.5, high=28, thresholds=[7, 8]),
    "haematocrit": Channel(label="haematocrit", unit="%", low=2, high=85, thresholds=[21, 24]),
    "lactate": Channel(label="lactate", unit="mmol/L", low=0.05, high=50, thresholds=[2, 4]),
    "platelets": Channel(label="platelets", unit="10^9/L", low=0, high=5000),
    "white_cells": Channel(label="white cells", unit="10^9/L", low=0, high=1000),
    "fibrinogen": Channel(label="fibrinogen", unit="mg/dL", low=15, high=2500),
    "aptt": Channel(label="aPTT", unit="s", low=8, high=600),
    "urea_nitrogen": Channel(label="urea nitrogen", unit="mg/dL", low=0.5, high=400),
    "creatinine": Channel(label="creatinine", unit="mg/dL", low=0.05, high=45),
    "calcium": Channel(label="total calcium", unit="mg/dL", low=3, high=30),
    "glucose": Channel(label="glucose", unit="mg/dL", low=10, high=3000),
    "chloride": Channel(label="chloride", unit="mmol/L", low=40, high=200),
    "bicarbonate": Channel(label="bicarbonate", unit="mmol/L", low=1, high=80),
    "red_cells": Channel(label="red cells given", unit="mL", low=0, high=15_000),
    "fluids": Channel(label="fluids given", unit="mL", low=0, high=30_000),
    "blood_loss": Channel(label="blood loss", unit="mL", low=0, high=30_000),
    "weight": Channel(label="weight", unit="kg", low=0.2, high=650),
    "age": Channel(label="age", unit="years", low=0, high=125),
    "sex": Channel(label="sex", low=0, high=1),
}
LABORATORY_CHANNELS = (
    *("haemoglobin", "haematocrit", "lactate", "platelets", "white_cells", "fibrinogen", "aptt"),
    *("urea_nitrogen", "creatinine", "calcium", "glucose", "chloride", "bicarbonate"),
)
VITAL_CHANNELS = ("heart_rate", "spo2", "systolic_bp", "diastolic_bp", "mean_bp", "respiratory_rate", "temperature")
AMOUNT_CHANNELS = ("red_cells", "fluids", "blood_loss")
CHARTED_CHANNELS = (*LABORATORY_CHANNELS, *AMOUNT_CHANNELS)
"""Results and amounts. Unlike a monitor's readings they are few, often late, and may be corrected or moved."""
PRESSURE_CHANNELS = ("systolic_bp", "diastolic_bp", "mean_bp")
WORSE_SIDE = {
    **dict.fromkeys(("haemoglobin", "haematocrit", "platelets", "fibrinogen"), -1),
    **dict.fromkeys(("lactate", "aptt", "urea_nitrogen", "creatinine"), 1),
}
"""By channel, -1 where a low result is the worrying one, and 1 where a high one is."""
COUNTERPARTS = {"haemoglobin": "haematocrit", "haematocrit": "haemoglobin"}
"""By channel, the other channel that measures the same thing."""
PER_G_DL = {"haemoglobin": 1.0, "haematocrit": 3.0}
"""What 1 g/dL of haemoglobin is in each of the two channels, by the rule that haematocrit is three times."""
CRITICAL_LEVELS = {"haemoglobin": 7.0, "haematocrit": 21.0, "lactate": 4.0}
"""By channel, the level past which a result, on the worrying side, is critical."""
CODED_CHANNELS = frozenset({"sex"})
"""Channels whose values are codes, so that only whole numbers mean anything."""


def describe_channel(name: str, unit: str | None = None) -> Channel:
    """The built-in description of a known channel. Any other is described only by the unit that it came with."""
    return KNOWN_CHANNELS.get(name) or Channel(unit=unit)


def built_in_kind(name: str) -> Kind | None:
    """Whether a built-in channel is a level, a laboratory result or an amount; None for any other channel."""
    if name in AMOUNT_CHANNELS:
        return "amount"
    if name in LABORATORY_CHANNELS:
        return "result"
    return "level" if name in KNOWN_CHANNELS else None


def is_critical(channel: str, value: float, bound: str | None) -> bool:
    """Whether a result, in its channel's own unit, is strictly past the critical level; False if there is none.

    A `bound` such as < counts only if it points to the worrying side, and then the level itself is critical too.
    """
    if channel not in CRITICAL_LEVELS:
        return False
    worrying_bound = ">" if WORSE_SIDE[channel] > 0 else "<"
    if bound not in (None, worrying_bound):
        return False
    past = (value - CRITICAL_LEVELS[channel]) * WORSE_SIDE[channel]
    return past > 0 or (past == 0 and bound is not None)
