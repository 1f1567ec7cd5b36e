"""Units, by channel: what a mmol/L is in g/dL depends on the substance.

UCUM codes and metric factors were checked against ucum-lhc 7.1.10, and molar factors against published SI tables.
"""

import re
from typing import NamedTuple

from siglasso.clinical.channels import KNOWN_CHANNELS, Channel
from siglasso.clinical.mdc import ucum_of


class Conversion(NamedTuple):
    """How to convert a value to a channel's own unit, in which it is `(value - zero) * factor`."""

    factor: float = 1
    zero: float = 0


SAME = Conversion()


def _spelt(conversion: Conversion, *spellings: str) -> dict[str, Conversion]:
    """A table that gives each of a unit's spellings the same conversion."""
    return dict.fromkeys(spellings, conversion)


_PER_MINUTE = _spelt(SAME, "/min", "1/min", "min-1", "bpm", "permin", "{count}/min")
_PRESSURE = _spelt(SAME, "mmhg", "mm[hg]", "mm(hg)", "torr") | _spelt(Conversion(7.500616), "kpa")
_PERCENT = _spelt(SAME, "%", "percent") | _spelt(Conversion(100), "1", "fraction", "ratio", "{ratio}", "{fraction}")
_VOLUME = _spelt(SAME, "ml", "mls", "cc", "cm3", "millilitre", "millilitres", "milliliter", "milliliters") | _spelt(
    Conversion(1000), "l", "litre", "litres", "liter", "liters"
)
_MG_PER_DL = (
    _spelt(SAME, "mg/dl", "mg/100ml", "mg%") | {"mg/l": Conversion(0.1)} | _spelt(Conversion(100), "g/l", "gm/l")
)
_MONOVALENT = _spelt(SAME, "mmol/l", "meq/l")
_MICRO = ("u", "\u00b5", "\u03bc", "mc")  # The micro sign and the Greek letter look the same.
_MICROLITRE = (*(f"{micro}l" for micro in _MICRO), "mm3", "mm^3", "mm³", "cumm", "cmm")


def _power_of_ten(power: str, raised: str) -> list[str]:
    """The ways of writing ten to a power, such as 10^9 and x10*9. `raised` is the power as a superscript."""
    forms = (f"10^{power}", f"10*{power}", f"10**{power}", f"10e{power}", f"10({power})", f"10{raised}")
    return [times + form for times in ("", "x", "\u00d7", "*") for form in forms]


_CELLS = (
    _spelt(SAME, *(f"{billion}/l" for billion in _power_of_ten("9", "⁹")), "/nl")
    | {"g/l": SAME}  # G/L, for giga: a count has no mass.
    | {f"{thousand}/{volume}": SAME for thousand in (*_power_of_ten("3", "³"), "k", "thou") for volume in _MICROLITRE}
    | {f"{cells}/{volume}": Conversion(0.001) for cells in ("", "cells", "{cells}") for volume in _MICROLITRE}
    | {f"{million}/l": Conversion(0.001) for million in _power_of_ten("6", "⁶")}
)
RED_CELL_UNIT = Conversion(300)
"""A bag of red cells, in mL. Real ones vary, so a recorded volume is better."""
EVERYDAY_WORDS = frozenset({"u", "unit", "units", "cc", "s", "sec", "g", "gm"})
"""Words that are units of some channel, but as likely a ward's name or a placeholder beside any other."""

# Spellings are in lower case and without spaces.
CONVERSIONS: dict[str, dict[str, Conversion]] = {
    "heart_rate": _PER_MINUTE
    | _spelt(SAME, "beats/min", "{beat}/min", "{beats}/min", "beats/minute", "beatsperminute"),
    "respiratory_rate": _PER_MINUTE
    | _spelt(SAME, "breaths/min", "{breaths}/min", "{breath}/min", "breaths/minute", "breathsperminute", "rpm")
    | {"insp/min": SAME},
    "spo2": _PERCENT | {"%o2": SAME},
    "systolic_bp": _PRESSURE,
    "diastolic_bp": _PRESSURE,
    "mean_bp": _PRESSURE,
    "temperature": _spelt(SAME, "°c", "c", "cel", "degc", "ºc", "℃", "celsius", "degreesc")
    | _spelt(Conversion(5 / 9, zero=32), "°f", "f", "[degf]", "degf", "ºf", "℉", "fahrenheit", "degreesf")
    # As MIMIC has them, where a degree sign was lost to a question mark.
    | _spelt(SAME, "deg.c", "?c")
    | _spelt(Conversion(5 / 9, zero=32), "deg.f", "?f"),
    "urine_output": _VOLUME,
    # Laboratories count moles of the monomer, which weighs 16,114.5 g/mol.
    "haemoglobin": _spelt(SAME, "g/dl", "gm/dl", "g/100ml", "g%", "gm%")
    | _spelt(Conversion(0.1), "g/l", "gm/l")
    | {"mmol/l": Conversion(1.61145)},
    "haematocrit": _PERCENT | {"l/l": Conversion(100)},
    "lactate": {"mmol/l": SAME, "mg/dl": Conversion(1 / 9.008)},
    "platelets": _CELLS,
    "white_cells": _CELLS,
    "fibrinogen": _MG_PER_DL,
    "aptt": _spelt(SAME, "s", "sec", "secs", "second", "seconds"),
    # Laboratories count moles of urea, each of which has two of nitrogen.
    "urea_nitrogen": _MG_PER_DL | {"mmol/l": Conversion(2.8014)},
    "creatinine": _MG_PER_DL
    | {f"{micro}mol/l": Conversion(1 / 88.4) for micro in _MICRO}
    | {"mmol/l": Conversion(1000 / 88.4)},
    "calcium": _MG_PER_DL | {"mmol/l": Conversion(4.008), "meq/l": Conversion(2.004)},
    "glucose": _MG_PER_DL | {"mmol/l": Conversion(18.016)},
    "chloride": _MONOVALENT,
    "bicarbonate": _MONOVALENT,
    "red_cells": _VOLUME
    | _spelt(RED_CELL_UNIT, "unit", "units", "unit(s)", "u", "{unit}", "{units}", "{bag}", "{bags}"),
    "fluids": _VOLUME,
    "blood_loss": _VOLUME,
    "weight": _spelt(SAME, "kg", "kgs", "kilogram", "kilograms")
    | _spelt(Conversion(0.001), "g", "gm", "gram", "grams")
    | _spelt(Conversion(0.45359237), "[lb_av]", "lb", "lbs", "pound", "pounds"),
    "age": _spelt(SAME, "years", "year", "yr", "yrs", "y", "a"),
    "sex": {"1": SAME},
}

_ANNOTATION = re.compile(r"\{([^{}]*)\}")
_ANY_CHANNEL = "calc calculated meas measured"
_COUNTED = "# count counts cell cells"
# UCUM gives an annotation no meaning, but senders do: mL{total}, %{HbA1c} and g/dL{RBC} are other measurements.
# So only those that are known to repeat what the channel already says are dropped.
_HARMLESS = {
    "heart_rate": "# count counts beat beats heartbeat heartbeats h.b. hb pulse pulses bpm",
    "respiratory_rate": "# count counts breath breaths resp resps respiration respirations insp",
    "spo2": "sat saturation o2 oxygen spo2 sao2",
    "systolic_bp": "sys systolic",
    "diastolic_bp": "dia diastolic",
    "mean_bp": "mean map",
    "urine_output": "urine",
    "haemoglobin": "hb hgb thb haemoglobin hemoglobin blood fe monomer",
    "haematocrit": "vol volume v/v hct pcv rbc rbcs blood est estimated",
    "lactate": "lactate",
    "platelets": f"{_COUNTED} plt plts platelet platelets",
    "white_cells": f"{_COUNTED} wbc wbcs leukocytes",
    "fibrinogen": "fibrinogen",
    "urea_nitrogen": "bun",
    "creatinine": "creat creatinine",
    "calcium": "ca calcium total",
    "glucose": "glu glucose",
    "chloride": "cl chloride",
    "bicarbonate": "hco3 bicarbonate",
    "red_cells": "rbc rbcs prbc prbcs given transfused infused",
    "fluids": "iv fluid fluids given infused",
    "blood_loss": "blood est estimated",
    "weight": "bodyweight body_wt est estimated",
}


def spelling_of(unit: str) -> str:
    """A unit as the tables of conversions spell it: in lower case and without spaces."""
    return unit.replace(" ", "").lower()


def find_conversion(name: str, channel: Channel, unit: str | None) -> Conversion | None:
    """The conversion from `unit` to the channel's own, or None if none is known. No unit means the channel's own.

    `name` is the channel's name. One that is not built in takes only its own unit as spelt, or any if it has none.
    """
    unit = unit and unit.strip()
    if not unit or unit == channel.unit:
        return SAME
    if channel.unit is None:
        return SAME if name not in KNOWN_CHANNELS or KNOWN_CHANNELS[name].unit else _look_up(name, unit)
    if name not in KNOWN_CHANNELS:
        return None
    from_sent = _look_up(name, unit)
    if from_sent is None or channel.unit == KNOWN_CHANNELS[name].unit:
        return from_sent
    # A model may have been trained in another unit than the built-in one.
    from_trained = _look_up(name, channel.unit)
    if from_trained is None:
        return None
    zero = from_sent.zero - from_trained.zero * from_trained.factor / from_sent.factor
    return Conversion(from_sent.factor / from_trained.factor, zero)


def _look_up(name: str, unit: str) -> Conversion | None:
    """The conversion from a unit to a built-in channel's. An MDC unit counts, and a harmless annotation is dropped."""
    conversions, spelling = CONVERSIONS[name], spelling_of(ucum_of(unit) or unit)
    if spelling in conversions:
        return conversions[spelling]
    harmless = f"{_ANY_CHANNEL} {_HARMLESS.get(name, '')}".split()
    return conversions.get(
        _ANNOTATION.sub(lambda annotation: "" if annotation[1] in harmless else annotation[0], spelling)
    )
