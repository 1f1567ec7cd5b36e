import pytest

from siglasso.clinical.channels import KNOWN_CHANNELS, LABORATORY_CHANNELS, WORSE_SIDE, built_in_kind
from siglasso.clinical.loinc import LOINC
from siglasso.clinical.names import common_meaning
from siglasso.clinical.units import CONVERSIONS, SAME, spelling_of

CODES = [code for codes in LOINC.values() for code in codes.split()]


@pytest.mark.parametrize("name", KNOWN_CHANNELS)
def test_a_channel_is_complete_and_documented(name, request):
    channel = KNOWN_CHANNELS[name]
    assert common_meaning(name).channel == name
    assert CONVERSIONS[name][spelling_of(channel.unit or "1")] == SAME
    assert all(unit == spelling_of(unit) for unit in CONVERSIONS[name])
    assert name in LABORATORY_CHANNELS or name not in WORSE_SIDE
    page = (request.config.rootpath / "docs" / "channels.md").read_text()
    row = next(line for line in page.splitlines() if line.startswith(f"| `{name}` |"))
    _, _, kind, unit, _, span, codes, *_ = (cell.strip() for cell in row.split("|"))
    assert (kind, unit, codes.replace(",", "")) == (built_in_kind(name), channel.unit or "", LOINC.get(name, ""))
    assert name == "sex" or span == f"{channel.low:,g} to {channel.high:,g}"


def test_each_loinc_code_has_its_check_digit_and_one_channel():
    assert len(set(CODES)) == len(CODES)
    for code in CODES:
        digits = [int(digit) for digit in reversed(code.replace("-", ""))]
        assert (sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])) % 10 == 0, code


@pytest.mark.parametrize(
    "name",
    [
        *("RBC", "Erythrocytes", "Red blood cells", "Red cell count", "Transfusion", "Platelet transfusion"),
        *("Urea", "Ionised calcium", "iCa", "Urine glucose", "Urine creatinine", "Creatinine clearance", "Creatine"),
        *("Birth weight", "Ideal body weight", "Fluid balance", "fluids_ml_h", "fluids_24h", "aPTT ratio", "PT", "CO2"),
    ],
)
def test_a_look_alike_name_is_not_taken(name):
    assert common_meaning(name) is None
