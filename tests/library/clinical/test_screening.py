import numpy as np
import pytest

from siglasso.clinical.channels import KNOWN_CHANNELS, describe_channel
from siglasso.clinical.screening import screen


def screened(name, values, unit=None):
    return screen(name, describe_channel(name), np.array(values, dtype=float), unit)


@pytest.mark.parametrize(
    ("name", "value", "unit", "expected"),
    [
        ("haemoglobin", 104, "g/L", 10.4),
        ("haemoglobin", 10.4, " GM/DL", 10.4),
        ("haemoglobin", 6.206, "mmol/L", 10),
        ("temperature", 98.6, "°F", 37),
        ("mean_bp", 13.332, "kPa", 100),
        ("haematocrit", 0.31, "L/L", 31),
        ("spo2", 1, "1", 100),
        ("lactate", 18.016, "mg/dL", 2),
    ],
)
def test_units_are_converted(name, value, unit, expected):
    result = screened(name, [value], unit)
    assert result.reason is None
    assert result.values[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", KNOWN_CHANNELS)
def test_an_unknown_unit_is_reported_and_not_guessed(name):
    result = screened(name, [KNOWN_CHANNELS[name].high], "g/mL")
    assert not result.usable.any()
    assert "'g/mL'" in result.warning.message


@pytest.mark.parametrize(
    ("name", "extremes", "faults"),
    [
        ("haemoglobin", [1.5, 25], [0, 104, -999]),
        ("mean_bp", [15, 300], [0]),
        ("systolic_bp", [20, 300], [0]),
        ("diastolic_bp", [10, 200], [0]),
        ("temperature", [14, 46], [0, 98.6]),
        ("urine_output", [0, 11_000], [-1]),
        ("platelets", [0, 2500], [150_000]),
        ("white_cells", [0.1, 500], [7500]),
        ("fibrinogen", [30, 1800], [3.2]),
        ("aptt", [16, 300], [1.2]),
        ("urea_nitrogen", [1, 300], [0]),
        ("creatinine", [0.1, 42], [0, 88]),
        ("calcium", [4, 22, 9], [1.1, 2.3]),
        ("glucose", [10, 2000], [5.5]),
        ("chloride", [60, 160], [0]),
        ("bicarbonate", [2, 60], [0]),
        ("red_cells", [0, 25, 7000], [1, 2, 4.2, -300, 4_200_000]),
        ("fluids", [0, 0.5, 15_000], [-1]),
        ("blood_loss", [0, 20_000], [-1]),
        ("weight", [0.5, 400], [0, 3400]),
        ("spo2", [20, 100], [0.97, 101]),
        ("sex", [0, 1], [0.5, 2]),
        ("anything", [-998, 0], [1e300, -999]),
    ],
)
def test_extremes_are_kept_and_faults_are_not(name, extremes, faults):
    result = screened(name, extremes + faults)
    assert result.values[result.usable].tolist() == extremes
    assert name in result.reason.message


def test_the_unit_is_blamed_only_when_most_readings_are_implausible():
    assert "unit is the likely cause" in screened("haemoglobin", [104, 98, 12]).warning.message
    assert screened("haemoglobin", [104, 9.8, 12]).warning is None


def test_another_channel_keeps_to_the_unit_it_was_trained_in():
    channel = describe_channel("insulin", "mU/L")
    assert [screen("insulin", channel, np.ones(1), unit).usable[0] for unit in (None, "mU/L", "MU/L")] == [1, 1, 0]


def test_few_red_cells_need_a_unit():
    assert "state its unit" in screened("red_cells", [2, 300, 300]).warning.message
    assert screened("red_cells", [0, 10], "mL").reason is None
    assert screened("red_cells", [0, 0.3, 1.5, 2], "units").values.tolist() == [0, 90, 450, 600]
    assert screened("red_cells", [1, 2, 4.2], "units").usable.tolist() == [True, True, False]


def test_calcium_is_doubted_only_when_most_of_it_looks_ionised():
    doubted = screened("calcium", [1.1, 1.2, 2.3], "mmol/L")
    assert doubted.usable.all()
    assert "ionised" in doubted.warning.message
    assert screened("calcium", [1.2, 2.1, 2.3], "mmol/L").warning is None


@pytest.mark.parametrize(
    ("name", "values", "unit", "reason", "warning"),
    [
        ("haemoglobin", [9], "g/mL", "skipped_unit", "unknown_unit"),
        ("haemoglobin", [104, 98, 12], None, "skipped_implausible", "unit_in_doubt"),
        ("haemoglobin", [-999], None, "skipped_missing", None),
        ("sex", [0.5], None, "skipped_implausible", None),
        ("red_cells", [2, -1], None, "skipped_unit", "red_cells_in_doubt"),
        ("red_cells", [4.2], "units", "skipped_unit", "red_cells_in_doubt"),
        ("calcium", [4.8], None, None, "calcium_may_be_ionised"),
    ],
)
def test_reasons_and_warnings_have_codes_and_name_their_channel(name, values, unit, reason, warning):
    result = screened(name, values, unit)
    assert [told and told.code for told in (result.reason, result.warning)] == [reason, warning]
    if result.warning:
        assert {value["name"] for value in result.warning.values_of_type("channel")} == {name}


def test_both_ends_of_a_plausible_range_can_be_converted():
    reason = screened("haemoglobin", [104]).reason
    assert reason.message == "'haemoglobin' is outside its plausible range, 0.5 to 28 g/dL"
    ends = [(end["channel"], end["value"], end["unit"]) for end in reason.values_of_type("quantity")]
    assert ends == [("haemoglobin", 0.5, "g/dL"), ("haemoglobin", 28, "g/dL")]
