"""What people call the known channels. Only whole names count, so HbA1c, MCHC and SaO2 stay what they are."""

import re
import unicodedata
from collections.abc import Collection

from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.codes import CodeMap, Meaning
from siglasso.clinical.units import CONVERSIONS

BLOOD_PRESSURE = "blood_pressure"
"""Not a channel: a name for values such as 120/80."""
CONSTANTS = ("age", "sex")
"""The channels that have one value for a whole stay."""
NEVER_NEGATIVE = ("height", "weight", "bmi")
"""Measurements for which exports write -1 when they were not made."""

COMMON_NAMES = {
    "heart_rate": "hr pulse pulserate",
    "spo2": "o2sat o2sats sats o2saturation oxygensaturation pulseox pulseoximetry",
    "systolic_bp": "sbp systolic sysbp bpsys bpsystolic systolicpressure systolicbloodpressure",
    "diastolic_bp": "dbp diastolic diabp diasbp bpdia bpdiastolic diastolicpressure diastolicbloodpressure",
    "mean_bp": "map mbp bpmean meanarterialpressure meanbloodpressure",
    "respiratory_rate": "rr resp resps resprate respirations respirationrate",
    "temperature": "temp bodytemp bodytemperature",
    "urine_output": "urine urineout",
    "haemoglobin": "hb hgb hemoglobin",
    "haematocrit": "hct hematocrit",
    "lactate": "lac lacticacid",
    "platelets": "plt plts platelet plateletcount thrombocytes",
    "white_cells": "wbc wcc wbccount whitecellcount whitebloodcells whitebloodcellcount leukocytes leucocytes",
    "fibrinogen": "",
    "aptt": "ptt partialthromboplastintime activatedpartialthromboplastintime",
    "urea_nitrogen": "bun bloodureanitrogen",  # Not urea, which weighs over twice its nitrogen.
    "creatinine": "cr creat serumcreatinine",
    "calcium": "ca totalcalcium calciumtotal calcium,total serumcalcium",
    "glucose": "glu gluc bloodglucose serumglucose bloodsugar",
    "chloride": "cl serumchloride",
    "bicarbonate": "hco3 bicarb serumbicarbonate",
    # Not RBC, which is a count, nor transfusion, which may be of plasma or platelets.
    "red_cells": "prbc prbcs packedrbc packedredcells packedredbloodcells redcellsgiven redcellstransfused "
    "redcelltransfusion rbctransfusion",
    "fluids": "ivfluid ivfluids intravenousfluids fluidsgiven",
    "blood_loss": "ebl estimatedbloodloss",
    "weight": "wt bodyweight",
    "age": "",
    "sex": "gender",
    BLOOD_PRESSURE: "bp nibp abp",
}
_BRACKETS = re.compile(r"(.*?\S)\s*(?:\((.+)\)|\[(.+)\])", re.DOTALL)
_GAP = re.compile(r"[\s_,]+(?:in\s+)?")


def name_key(name: str) -> str:
    """A name without its letter case, spaces and joining marks."""
    return re.sub(r"[\s_.\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


_CHANNELS = {name_key(name): channel for channel, names in COMMON_NAMES.items() for name in (channel, *names.split())}


def split_brackets(name: str) -> tuple[str, str | None]:
    """Split a name from the unit in brackets after it, as in Hb (g/L). The unit is None if there are none."""
    match = _BRACKETS.fullmatch(name.replace("\uff08", "(").replace("\uff09", ")"))
    return (match[1], (match[2] or match[3]).strip()) if match else (name, None)


def common_meaning(name: str) -> Meaning | None:
    """The channel of a name such as "Hgb", with the unit if one follows without brackets, as in "temp_f".

    It is None for a name that is not known. "BP" gives `BLOOD_PRESSURE`, which is not a channel.
    """
    if channel := _CHANNELS.get(name_key(name)):
        return Meaning(channel)
    for gap in _GAP.finditer(name):
        channel = _CHANNELS.get(name_key(name[: gap.start()]))
        if channel and (unit := _unit_of(channel, name[gap.end() :])):
            return Meaning(channel, unit)
    return None


def meaning_of(name: str, codes: CodeMap) -> Meaning:
    """What a channel's name means: by the site's codes, or else as a common name such as "Hgb", or else itself."""
    return codes.local(name) or (common_meaning(name) if len(name) < 60 else None) or Meaning(name)


def _unit_of(channel: str, suffix: str) -> str | None:
    """The channel's unit that the end of a name spells, as f does in temp_f; None if it spells none.

    The endings 1 and min never count as units.
    """
    written = name_key(suffix)
    if written in ("1", "min"):  # As in spo2_1 and hr_min: the first of several, and a minimum.
        return None
    units = CONVERSIONS[channel if channel in KNOWN_CHANNELS else "mean_bp"]
    return next((unit for unit in units if written in (unit, unit.replace("/", ""))), None)


def known_name(name: str, present: Collection[str]) -> str:
    """The channel among those `present` that a setting means by this name, or else the name as it is.

    A column called Hb is read as haemoglobin, so a setting that names Hb means that too. A name that is itself present
    wins, and a unit in brackets is ignored.
    """
    meaning = None if name in present else common_meaning(split_brackets(name)[0])
    return meaning.channel if meaning and meaning.channel in present else name
