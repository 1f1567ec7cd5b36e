"""The codes and units of medical devices (MDC, IEEE 11073-10101), each number beside its reference name.

They were checked against the value set dk-core-IEEEBasicObservation and tables in public source code, not against the
standard itself. 151554, 160120 and most of the less common sites of temperature were found in one table only.
"""

import re

TERMS = {
    "heart_rate": {
        "147842": "MDC_ECG_HEART_RATE",
        "149514": "MDC_PULS_RATE",
        "149522": "MDC_BLD_PULS_RATE_INV",
        "149530": "MDC_PULS_OXIM_PULS_RATE",
        "149546": "MDC_PULS_RATE_NON_INV",
        "149554": "MDC_TTHOR_HEART_RATE",
        "149562": "MDC_PALPATION_HEART_RATE",
    },
    "spo2": {"150456": "MDC_PULS_OXIM_SAT_O2"},
    "systolic_bp": {
        "150021": "MDC_PRESS_BLD_NONINV_SYS",
        "150301": "MDC_PRESS_CUFF_SYS",
        "150033": "MDC_PRESS_BLD_ART_SYS",
        "150037": "MDC_PRESS_BLD_ART_ABP_SYS",
    },
    "diastolic_bp": {
        "150022": "MDC_PRESS_BLD_NONINV_DIA",
        "150302": "MDC_PRESS_CUFF_DIA",
        "150034": "MDC_PRESS_BLD_ART_DIA",
        "150038": "MDC_PRESS_BLD_ART_ABP_DIA",
    },
    "mean_bp": {
        "150023": "MDC_PRESS_BLD_NONINV_MEAN",
        "150303": "MDC_PRESS_CUFF_MEAN",
        "150035": "MDC_PRESS_BLD_ART_MEAN",
        "150039": "MDC_PRESS_BLD_ART_ABP_MEAN",
    },
    "respiratory_rate": {
        "151562": "MDC_RESP_RATE",
        "151554": "MDC_RESP_RATE",  # Published lists give this name both numbers.
        "151570": "MDC_AWAY_RESP_RATE",
        "151578": "MDC_TTHOR_RESP_RATE",
        "151594": "MDC_CO2_RESP_RATE",
        "151602": "MDC_PRESS_RESP_RATE",
        "151650": "MDC_ACOUSTIC_RESP_RATE",
        "151658": "MDC_PULS_OXIM_PLETH_RESP_RATE",
    },
    "temperature": {
        "150344": "MDC_TEMP",
        "150364": "MDC_TEMP_BODY",
        "150368": "MDC_TEMP_CORE",
        "150348": "MDC_TEMP_FOLEY",
        "150372": "MDC_TEMP_ESOPH",
        "150380": "MDC_TEMP_NASOPH",
        "150392": "MDC_TEMP_TYMP",
        "188420": "MDC_TEMP_RECT",
        "188424": "MDC_TEMP_ORAL",
        "188428": "MDC_TEMP_EAR",
        "188452": "MDC_TEMP_AXILLA",
    },
    "haemoglobin": {"159764": "MDC_CONC_HB_ART", "160120": "MDC_CONC_HB_GEN"},
    "haematocrit": {"160132": "MDC_CONC_HCT_GEN"},
    "glucose": {"160020": "MDC_CONC_GLU_GEN", "160184": "MDC_CONC_GLU_CAPILLARY_WHOLEBLOOD"},
    "weight": {"188736": "MDC_MASS_BODY_ACTUAL", "68063": "MDC_ATTR_PT_WEIGHT"},
}
MDC = {channel: " ".join(terms) for channel, terms in TERMS.items()}
CHANNEL_BY_NAME = {name: channel for channel, terms in TERMS.items() for name in terms.values()} | {
    "MDC_ECG_CARD_BEAT_RATE": "heart_rate"
}
LOOK_ALIKES = {
    "150045": "MDC_PRESS_BLD_ART_PULM_SYS",
    "150046": "MDC_PRESS_BLD_ART_PULM_DIA",
    "150047": "MDC_PRESS_BLD_ART_PULM_MEAN",
    "150388": "MDC_TEMP_SKIN",
    "188440": "MDC_TEMP_DIFF",
}
"""Terms for other measurements. Senders pair these with a channel's general LOINC code, which then must not count."""
UNITS = {
    "262656": ("MDC_DIM_DIMLESS", "1"),
    "262688": ("MDC_DIM_PERCENT", "%"),
    "268384": ("MDC_DIM_VOL_PERCENT", "%{vol}"),
    "263744": ("MDC_DIM_X_L", "L"),
    "263762": ("MDC_DIM_MILLI_L", "mL"),
    "263872": ("MDC_DIM_X_G", "g"),
    "263875": ("MDC_DIM_KILO_G", "kg"),
    "263904": ("MDC_DIM_LB", "[lb_av]"),
    "264192": ("MDC_DIM_X_G_PER_L", "g/L"),
    "264256": ("MDC_DIM_X_G_PER_DL", "g/dL"),
    "264274": ("MDC_DIM_MILLI_G_PER_DL", "mg/dL"),
    "264320": ("MDC_DIM_X_SEC", "s"),
    "264672": ("MDC_DIM_PER_MIN", "/min"),
    "264864": ("MDC_DIM_BEAT_PER_MIN", "{beat}/min"),
    "264896": ("MDC_DIM_PULS_PER_MIN", "{pulse}/min"),
    "264928": ("MDC_DIM_RESP_PER_MIN", "{breath}/min"),
    "265987": ("MDC_DIM_KILO_PASCAL", "kPa"),
    "266016": ("MDC_DIM_MMHG", "mm[Hg]"),
    "266560": ("MDC_DIM_FAHR", "[degF]"),
    "266866": ("MDC_DIM_MILLI_MOLE_PER_L", "mmol/L"),
    "266994": ("MDC_DIM_MILLI_EQUIV_PER_L", "meq/L"),
    "268192": ("MDC_DIM_DEGC", "Cel"),
}
"""By its number, each unit's reference name and UCUM code."""

_NAME = re.compile(r"MDC_[A-Z0-9_]{1,80}")
# X stands for no prefix, and a name is as often written without it.
_UCUM = {key: ucum for number, (name, ucum) in UNITS.items() for key in (number, name, name.replace("_X_", "_"))}


def reference_name(text: str) -> str:
    """The name that a text such as "MDC_TEMP: body temperature" starts with; empty if none."""
    match = _NAME.match(text.strip().upper())
    return match[0] if match else ""


def ucum_of(unit: str) -> str | None:
    """The UCUM code of an MDC unit that is given by its number or its name; None for any other text."""
    return _UCUM.get(unit.strip().upper())


def units_disagree(number: str, name: str) -> bool:
    """Whether an MDC unit's number and the reference name beside it are different units."""
    name = reference_name(name)
    return bool(name) and number.strip().isdigit() and ucum_of(number) != ucum_of(name)
