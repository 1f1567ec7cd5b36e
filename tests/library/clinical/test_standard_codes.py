import pytest

from siglasso.clinical import loinc, mdc
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.codes import CodeMap, Coding, LocalCode, Meaning
from siglasso.clinical.loinc import LOINC
from siglasso.clinical.units import find_conversion


def channels(*codings, codes=()):
    return [meaning.channel for meaning in CodeMap(codes=list(codes)).identify(Coding(*c) for c in codings)]


def factor(channel, unit):
    conversion = find_conversion(channel, KNOWN_CHANNELS[channel], unit)
    return conversion and conversion.factor


@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        ("30313-1", Meaning("haemoglobin")),
        ("97556-5", Meaning("haemoglobin")),
        ("93846-4", Meaning("haemoglobin", "mmol/L")),
        ("42908-4", Meaning("haematocrit")),
        ("71829-6", Meaning("haematocrit", "1")),
    ],
)
def test_a_code_for_any_sample_of_the_patients_blood(code, meaning):
    assert CodeMap().identify([Coding("LN", code)]) == [meaning]


@pytest.mark.parametrize("code", ["40719-7", "61180-6", "54289-4", "35183-3", "726-0", "11271-4", "11153-4"])
def test_another_sample_overrules_the_general_code(code):
    assert channels(("LN", code)) == channels(("LN", "718-7"), ("LN", code)) == []


def test_each_look_alike_has_its_check_digit_and_is_not_built_in():
    assert not loinc.LOOK_ALIKES & {code for codes in LOINC.values() for code in codes.split()}
    for code in loinc.LOOK_ALIKES:
        digits = [int(digit) for digit in reversed(code.replace("-", ""))]
        assert (sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])) % 10 == 0, code


@pytest.mark.parametrize("text", ["SpHb", "Hb, non-invasive", "Hb by Pulse CO-Oximetry", "MDC_PULS_OXIM_HB"])
def test_haemoglobin_through_the_skin_is_no_laboratory_result(text):
    assert len(channels(("LN", "55782-7", text))) > 1
    assert len(channels(("L", "HB", text), codes=[LocalCode(code="HB", channel="haemoglobin")])) > 1
    assert channels(("L", "HB", text), codes=[LocalCode(code="HB", channel="sphb")]) == ["sphb"]


def test_oximetry_of_a_sample_and_non_invasive_vital_signs_are_read():
    assert channels(("LN", "55782-7", "Hemoglobin [Mass/volume] in Blood by Oximetry")) == ["haemoglobin"]
    assert channels(("LN", "8480-6", "Non-invasive systolic")) == ["systolic_bp"]


@pytest.mark.parametrize(
    "system", ["pCLOCD", "https://fhir.infoway-inforoute.ca/CodeSystem/pCLOCD", "urn:oid:2.16.840.1.113883.2.20.5.1"]
)
def test_a_national_name_for_loinc(system):
    assert channels((system, "718-7")) == ["haemoglobin"]


def test_each_mdc_term_is_read_by_number_and_by_name():
    for channel, terms in mdc.TERMS.items():
        for number, name in terms.items():
            assert channels(("MDC", number, name)) == channels(("MDC", name)) == [channel]
    assert mdc.TERMS["heart_rate"]["149546"] == "MDC_PULS_RATE_NON_INV"


@pytest.mark.parametrize(
    ("number", "name", "expected"),
    [
        ("150021", "MDC_PRESS_BLD_NONINV_DIA", ["systolic_bp", "diastolic_bp"]),
        ("150344", "MDC_TEMP_SKIN", ["temperature", "MDC_TEMP_SKIN"]),
        ("150020", "MDC_PRESS_BLD_NONINV_SYS", []),
        ("149522", "MDC_PULS_RATE_NON_INV", ["heart_rate"]),
        ("147842", "MDC_ECG_CARD_BEAT_RATE", ["heart_rate"]),
        ("150344", "MDC_TEMP: probe 1", ["temperature"]),
        ("150344", "Temperature", ["temperature"]),
    ],
)
def test_an_mdc_number_is_checked_against_its_name(number, name, expected):
    assert channels(("MDC", number, name)) == expected


def test_mdc_units():
    assert factor("haemoglobin", "264256") == factor("haemoglobin", "MDC_DIM_G_PER_DL") == 1
    assert factor("haemoglobin", "264192") == factor("haemoglobin", "MDC_DIM_X_G_PER_L") == 0.1
    assert factor("heart_rate", "264928") is None
    assert all(any(factor(channel, number) for channel in KNOWN_CHANNELS) for number in mdc.UNITS)
    assert mdc.units_disagree("264256", "MDC_DIM_MILLI_G_PER_DL")
    assert mdc.units_disagree("999", "MDC_DIM_X_G_PER_DL")
    assert not mdc.units_disagree("264256", "MDC_DIM_G_PER_DL")
    assert not mdc.units_disagree("264256", "g/dL")


@pytest.mark.parametrize(
    ("channel", "unit", "expected"),
    [
        ("haemoglobin", "g/dL{calc}", 1),
        ("haemoglobin", "g{Hb}/L{blood}", 0.1),
        ("heart_rate", "{Beats}/min", 1),
        ("heart_rate", "{H.B.}/min", 1),
        ("haematocrit", "%{vol}", 1),
        ("haematocrit", "{fraction}", 100),
        ("red_cells", "mL{RBC}", 1),
        ("platelets", "10*3{cells}/uL", 1),
        ("haemoglobin", "g/dL{RBC}", None),
        ("haemoglobin", "g/dL{SpHb}", None),
        ("haemoglobin", "mmol{tetramer}/L", None),
        ("haemoglobin", "{calc}", None),
        ("haematocrit", "%{HbA1c}", None),
        ("heart_rate", "{breaths}/min", None),
        ("respiratory_rate", "{beat}/min", None),
        ("red_cells", "mL{total}", None),
        ("red_cells", "mL{FFP}", None),
        ("red_cells", "mL{RBC}/h", None),
    ],
)
def test_an_annotation_is_dropped_only_if_it_changes_nothing(channel, unit, expected):
    assert factor(channel, unit) == expected
