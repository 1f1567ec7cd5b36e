import json

import pytest

from siglasso.errors import InvalidInputError
from tests.library.formats.fhir.resources import bundle, code, observation, quantity
from tests.library.formats.hl7.test_hl7_reader import message, obr, obx
from tests.library.formats.tables.helpers import LONG, read

SITE = {"codes": [{"code": "TX", "channel": "red_cells"}]}
# The expected values are the usual equivalents of clinical tables, to three figures.
CASES = [
    ("platelets", "Plt", "777-3", 150, "10*3/uL", 150),
    ("platelets", "Platelet count", "26515-7", 150_000, "/mm3", 150),
    ("white_cells", "WBC", "6690-2", 7.5, "10*9/L", 7.5),
    ("white_cells", "Leukocytes", "26464-8", 7500, "/uL", 7.5),
    ("fibrinogen", "Fibrinogen", "3255-7", 1.5, "g/L", 150),
    ("aptt", "PTT", "14979-9", 32, "s", 32),
    ("urea_nitrogen", "BUN", "14937-7", 7.14, "mmol/L", 20),
    ("creatinine", "Creat", "14682-9", 106, "umol/L", 1.2),
    ("calcium", "Ca", "2000-8", 2.495, "mmol/L", 10),
    ("calcium", "Total calcium", "2000-8", 5, "meq/L", 10),
    ("glucose", "Glucose", "14749-6", 7, "mmol/L", 126),
    ("glucose", "Blood sugar", "2345-7", 1.26, "g/L", 126),
    ("chloride", "Cl", "2075-0", 104, "meq/L", 104),
    ("bicarbonate", "HCO3", "1963-8", 24, "mmol/L", 24),
    ("red_cells", "PRBC", "TX", 2, "{unit}", 600),
    ("red_cells", "Red cells", "TX", 2, "U", 600),
    ("red_cells", "red_cells", "TX", 0, "mL", 0),
    ("fluids", "IV fluids", "8975-5", 1.5, "L", 1500),
    ("blood_loss", "EBL", "81661-1", 0.4, "L", 400),
    ("weight", "Wt", "29463-7", 154.3, "[lb_av]", 70),
    ("weight", "Body weight", "3141-9", 3400, "g", 3.4),
]
FORMS = {
    "long": lambda name, _, value, unit: f"{LONG}a,1,{name},{value},{unit}",
    "header": lambda name, _, value, unit: f"id,time,{name} ({unit})\na,1,{value}",
    "unit row": lambda name, _, value, unit: f"id,time,{name}\n,,({unit})\na,1,{value}",
    "unit column": lambda name, _, value, unit: f"id,time,{name},{name} unit\na,1,{value},{unit}",
    "hl7": lambda _, loinc, value, unit: message(obr(), obx(str(value), code=f"{loinc}^^LN", unit=unit)),
    "fhir": lambda _, loinc, value, unit: json.dumps(
        observation(code=code(loinc), valueQuantity=quantity(value, unit))
    ),
}


def found(content, codes=SITE, **choices):
    return read(content, codes, **choices).frame.select("channel", "value").rows()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("channel", "name", "loinc", "value", "unit", "expected"), CASES)
def test_each_channel_is_read_and_converted(form, channel, name, loinc, value, unit, expected):
    assert found(FORMS[form](name, loinc, value, unit)) == [(channel, pytest.approx(expected, rel=3e-3))]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("name", "loinc", "value", "unit"),
    [
        ("Red cells", "TX", 4.2, "10*12/L"),
        ("Red cells", "TX", 420, "10*4/uL"),
        ("Red cells", "TX", 300, "units"),
        ("Fluids", "8975-5", 125, "mL/h"),
        ("Platelets", "777-3", 250, "mL"),
    ],
)
def test_counts_rates_and_platelet_transfusions_are_left_out(form, name, loinc, value, unit):
    readings = read(FORMS[form](name, loinc, value, unit), SITE)
    assert readings.frame.is_empty()
    assert readings.skipped


@pytest.mark.parametrize("unit", ["10^9/L", "x10^9/L", "\u00d710⁹/L", "10*3/µL", "K/\u03bcL", "G/L", "x10E3/uL", "/nL"])
def test_spellings_of_a_count_in_a_header_or_a_cell(unit):
    assert found(f"id,time,Plt ({unit}),WBC\na,1,150,7.5 {unit}") == [("platelets", 150), ("white_cells", 7.5)]


@pytest.mark.parametrize("unit", ["10^9/L", "10\\S\\9/L", "10^9/L^UCUM", "10^3/uL^10^3/uL^UCUM", "10*9/L^G/L^UCUM"])
def test_a_caret_in_an_hl7_unit(unit):
    assert found(FORMS["hl7"]("", "777-3", 150, unit)) == [("platelets", 150)]


def test_a_molar_code_implies_its_unit():
    assert found(FORMS["hl7"]("", "14749-6", 20, "")) == [("glucose", pytest.approx(360, rel=3e-3))]
    assert found(FORMS["hl7"]("", "14682-9", 44.2, "")) == [("creatinine", 0.5)]


@pytest.mark.parametrize("codes", [("29463-7", "8339-4"), ("17861-6", "17863-2"), ("3094-0", "3091-6"), ("789-8",)])
def test_a_look_alike_code_is_not_taken(codes):
    assert found(json.dumps(observation(code=code(*codes), valueQuantity={"value": 5}))) == []


def test_a_column_of_red_cell_counts_is_never_a_transfusion():
    table = "id,time,Red cells,RBC\na,1,4.2,4.2\na,2,4,\na,3,3.8,"
    for codes in ({}, {"default_units": {"red_cells": "units"}}):
        assert found(table, codes) == [("RBC", 4.2)]
        assert "not a transfusion" in read(table, codes).warnings[-1]
    assert "'Red cells' as red_cells" in read("id,time,Red cells\na,1,420").warnings[0]


def test_red_cells_in_two_columns_are_not_counted_twice():
    assert found("id,time,PRBC units\na,1,2") == [("red_cells", 600)]
    assert found("id,time,red_cells,red_cells_units\na,1,600,2") == []
    table = "id,time,PRBC (mL),PRBC units\na,1,560,2"
    with pytest.raises(InvalidInputError, match="counted twice"):
        read(table)
    assert found(table, column=["PRBC units=ignore"]) == [("red_cells", 560)]


def test_urea_is_read_only_when_mapped():
    table = "id,time,Urea\na,1,7.14"
    assert found(table) == [("Urea", 7.14)]
    assert found(table, column=["Urea=urea_nitrogen (mmol/L)"]) == [("urea_nitrogen", pytest.approx(20, rel=3e-3))]


def test_one_message_of_ionised_calcium_is_doubted():
    assert "ionised" in read(FORMS["hl7"]("", "2000-8", 1.15, "mmol/L")).warnings[-1]


def test_an_everyday_word_is_a_unit_only_for_its_own_channel():
    assert found("id,time,Unit,HR,Hb\n,,,,Units\na,1,CC,80,9") == [("heart_rate", 80), ("haemoglobin", 9)]
    assert found(json.dumps(observation(valueQuantity=quantity(9, unit="units")))) == [("haemoglobin", 9)]
    assert found(json.dumps(observation(code=code("TX"), valueQuantity=quantity(2, "mL", unit="units")))) == []


def test_minus_one_is_a_missing_weight():
    readings = read("id,time,Wt\na,1,-1")
    assert [(reason.code, reason.message) for reason in readings.skipped_by_reason] == [
        ("skipped_value", "-1 is a code for a missing value")
    ]


@pytest.mark.parametrize(("loinc", "unit"), [("777-3", "10*9/L"), ("TX", "mL")])
def test_hl7_amends_results_and_amounts_unlike_vital_signs(loinc, unit):
    def sent(*results):
        return [value for _, value in found(message(obr(), *(obx(*r, f"{loinc}^^LN", unit) for r in results)))]

    assert sent(("250", "R"), ("280", "F")) == [280]
    assert sent(("250", "F"), ("", "X")) == []


def test_a_fhir_amount_may_take_hours_but_not_a_shift():
    def given(start):
        period = {"start": f"2026-03-01T{start}:00Z", "end": "2026-03-01T12:00:00Z"}
        value = quantity(300, "mL")
        return observation(code=code("TX"), valueQuantity=value, effectiveDateTime=None, effectivePeriod=period)

    readings = read(json.dumps(bundle(given("08:00"), given("04:00"))), SITE)
    assert [time.hour for time in readings.frame["time"]] == [12]
    assert "over six hours" in readings.skipped[0].reason
