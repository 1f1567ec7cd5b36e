"""Units, by channel: what a mmol/L is in g/dL depends on the substance."""

from typing import NamedTuple

from app.clinical.channels import KNOWN_CHANNELS
from app.model.settings import Channel


class Conversion(NamedTuple):
    """In the channel's own unit, a value is `(value - zero) * factor`."""

    factor: float = 1
    zero: float = 0


SAME = Conversion()


def _spelt(conversion: Conversion, *spellings: str) -> dict[str, Conversion]:
    return dict.fromkeys(spellings, conversion)


_PER_MINUTE = _spelt(SAME, "/min", "1/min", "min-1", "bpm")
_PRESSURE = _spelt(SAME, "mmhg", "mm[hg]") | {"kpa": Conversion(7.500616)}
_PERCENT = _spelt(SAME, "%", "percent") | _spelt(Conversion(100), "1", "fraction")

# Spellings are in lower case and without spaces.
CONVERSIONS: dict[str, dict[str, Conversion]] = {
    "heart_rate": _PER_MINUTE | _spelt(SAME, "beats/min", "{beats}/min"),
    "respiratory_rate": _PER_MINUTE | _spelt(SAME, "breaths/min", "{breaths}/min"),
    "spo2": _PERCENT,
    "systolic_bp": _PRESSURE,
    "diastolic_bp": _PRESSURE,
    "mean_bp": _PRESSURE,
    "temperature": _spelt(SAME, "°c", "c", "cel", "degc")
    | _spelt(Conversion(5 / 9, zero=32), "°f", "f", "[degf]", "degf"),
    "urine_output": {"ml": SAME, "l": Conversion(1000)},
    # Laboratories count moles of the monomer, which weighs 16,114.5 g/mol.
    "haemoglobin": _spelt(SAME, "g/dl", "gm/dl") | {"g/l": Conversion(0.1), "mmol/l": Conversion(1.61145)},
    "haematocrit": _PERCENT | {"l/l": Conversion(100)},
    "lactate": {"mmol/l": SAME, "mg/dl": Conversion(1 / 9.008)},
    "age": _spelt(SAME, "years", "year", "yr", "a"),
    "sex": {"1": SAME},
}


def find_conversion(name: str, channel: Channel, unit: str | None) -> Conversion | None:
    """From `unit` to the channel's own, or None if that is not known. No unit means the channel's own."""
    unit = unit and unit.strip()
    if not unit or unit == channel.unit:
        return SAME
    if name in KNOWN_CHANNELS and channel.unit == KNOWN_CHANNELS[name].unit:
        return CONVERSIONS[name].get(unit.replace(" ", "").lower())
    return SAME if channel.unit is None else None
