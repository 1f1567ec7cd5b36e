"""What is told of a table has a code, and names its options, columns and worksheets as typed values."""

import pytest

from siglasso.errors import InvalidInputError
from siglasso.formats.readings import MAX_SKIPPED_LISTED
from tests.library.formats.tables.helpers import read, workbook, zipped

SHEET = [["time", "HR"], [0, 80]]
AMBIGUOUS_DATE = "patient_id,time,HR\na,03/04/2026 08:00,80\n"


def names(told, value_type):
    return [value["name"] for value in told.values_of_type(value_type)]


def refusal(content, **choices):
    with pytest.raises(InvalidInputError) as refused:
        read(content, **choices)
    return refused.value.notice


@pytest.mark.parametrize(
    ("content", "choices", "code", "options", "headers"),
    [
        (AMBIGUOUS_DATE, {}, "ambiguous_date", {"date_order"}, []),
        ('MRN,time,Plt\na,0,"1,250"\n', {}, "ambiguous_number", {"decimal"}, ["Plt"]),
        ("Bed,time,HR\nb4,0,80\n", {}, "missing_column", {"column", "patient_id"}, ["Bed", "time", "HR"]),
        (workbook(Ann=SHEET, Bob=SHEET), {}, "ambiguous_sheet", {"sheet"}, ["Ann", "Bob"]),
        (workbook(Ann=SHEET, Bob=SHEET), {"sheet": "Cy"}, "invalid_option", {"sheet"}, ["Ann", "Bob"]),
        ("MRN,csn,time,HR\na,1,0,80\na,2,0,90\n", {}, "stays_overlap", {"column"}, ["csn"]),
        (b"MRN,time,HR\n\xff,0,80\n", {"encoding": "utf-8"}, "wrong_encoding", {"encoding"}, []),
    ],
    ids=lambda given: given if isinstance(given, str) and given.isidentifier() else "",
)
def test_a_refusal_has_its_code_options_and_headers(content, choices, code, options, headers):
    told = refusal(content, **choices)
    assert (told.code, set(names(told, "option")), names(told, "header")) == (code, options, headers)


def test_a_refusal_keeps_its_code_and_options_when_its_file_is_named():
    told = refusal(zipped({"labs.csv": AMBIGUOUS_DATE}))
    assert told.message.startswith("'labs.csv': ")
    assert (told.code, names(told, "option")) == ("ambiguous_date", ["date_order"])


def test_several_faults_each_keep_their_code():
    told = refusal("Bed,time,HR\nb4,03/04/2026 08:00,80\n")
    inner = [value["code"] for value in told.values_of_type("notice")]
    assert (told.code, inner) == ("several_faults", ["missing_column", "ambiguous_date", "remedy"])


def test_a_header_is_given_as_written_and_is_never_taken_for_an_option_or_a_field():
    header = "the nurse's `timezone` {note}"
    [told] = read(f"patient_id,time,heart_rate,{header}\na,0,80,calm\n").notices
    assert (told.code, names(told, "header"), names(told, "option")) == (
        "columns_ignored",
        [header],
        ["column", "where"],
    )


@pytest.mark.parametrize(
    ("header", "row", "code", "options", "headers"),
    [
        ("time,channel,value,status", "0,hb,9,odd", "skipped_other", ["column"], []),
        ("time,channel,value,specimen", "0,hb,9,urine", "skipped_other", [], ["specimen"]),
        ("date,time,hb", "2026-03-01,7.50,9", "skipped_time", ["column"], []),
        ("time,hb (g/L)", "0,9 g/dL", "skipped_unit", [], []),
    ],
)
def test_a_reason_keeps_its_code_and_values_through_the_frame(header, row, code, options, headers):
    """There are more rows than are listed, since those past the list take another way through the screen."""
    count = MAX_SKIPPED_LISTED + 5
    readings = read(f"patient_id,{header}\n" + f"a,{row}\n" * count)
    assert list(readings.skipped_by_reason.values()) == [count]
    reasons = [*readings.skipped_by_reason, readings.skipped[0].notice, *(row.reason for row in readings.unusable)]
    assert len(reasons) == count + 2
    for reason in reasons:
        assert (reason.code, names(reason, "option"), names(reason, "header")) == (code, options, headers)


def test_a_layout_that_has_no_red_cells_offers_the_option_for_that():
    omop = "person_id,measurement_concept_id,measurement_datetime,value_as_number\n1,3000963,2026-03-01 08:00,9\n"
    [told] = [told for told in read(omop).notices if told.code == "layout_lacks_red_cells"]
    assert [(value["name"], value["setting"]) for value in told.values_of_type("option")] == [
        ("treatments", "unrecorded")
    ]
