import json

import pytest

from siglasso.clinical.codes import CodeMap, LocalCode
from siglasso.errors import InvalidInputError
from siglasso.formats.amendments.statements import standing
from siglasso.formats.fhir.reader import read_fhir
from siglasso.formats.options import ReaderOptions
from siglasso.notices import messages_of
from tests.library.formats.fhir.resources import (
    LATER,
    TIME,
    bundle,
    code,
    observation,
    only_reason,
    pressure,
    quantity,
    read,
    report,
    resource,
    rows,
)

READING = ("7", TIME, "haemoglobin", 9.1)


def timed(**effective):
    return observation(effectiveDateTime=None, **effective)


@pytest.mark.parametrize(
    "document",
    [
        observation(),
        observation("9.1"),
        observation(code=code("local", "718-7", "30350-3")),
        observation(valueQuantity=quantity(91, "g/L", unit="g/l")),
        observation(valueQuantity=quantity(9.1, "g{Hb}/dL")),
        observation(valueQuantity={"value": 91, "unit": "g/L"}),
        observation(valueQuantity=quantity(91, "258794004", unit="g/L", system="http://snomed.info/sct")),
        observation(effectiveDateTime="2026-03-01T08:30:00+01:00", issued=LATER),
        timed(effectiveInstant="2026-03-01T07:30:00.000Z"),
        timed(effectivePeriod={"start": "2026-03-01T07:29:00Z", "end": TIME}),
        timed(effectiveTiming={"event": [TIME]}),
        bundle(report("Observation/a", effectiveDateTime=TIME), timed(id="a")),
        bundle(report("Observation/a"), observation(id="a")),
        report(
            "#a", effectiveDateTime=TIME, subject={"reference": "Patient/7"}, contained=[timed(id="a", subject=None)]
        ),
        bundle(
            report("Observation/a"),
            timed(id="a", specimen={"reference": "Specimen/s"}),
            resource("Specimen", id="s", collection={"collectedDateTime": TIME}),
        ),
    ],
)
def test_ways_to_write_one_reading(document):
    readings = read(document)
    assert (rows(readings), readings.skipped, readings.notices) == ([READING], [], [])


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (observation(code=code("786-4")), "'786-4' is not known"),
        (observation(code=code("718-7", "4544-3")), "codes disagree"),
        (observation(code={"text": "Haemoglobin"}), "not known"),
        (observation(status="cancelled"), "withdrawn"),
        (observation(status="entered-in-error", effectiveDateTime=None), "withdrawn"),
        (observation(status="registered"), "status"),
        (bundle(report("Observation/a", status="entered-in-error"), observation(id="a")), "withdrawn"),
        (observation(dataAbsentReason=code("error")), "absent"),
        (observation(valueQuantity=None), "absent"),
        (observation(True), "not a number"),
        (observation("9,1"), "not a number"),
        (observation(float("nan")), "NaN"),
        (observation(10**400), "infinite"),
        (observation(-999), "missing value"),
        (observation(valueQuantity=None, valueString="haemolysed"), "not a number"),
        (observation(valueQuantity=None, valueRange={"low": quantity(7)}), "valueRange"),
        (observation(valueString="12"), "more than one value"),
        (observation(valueQuantity=quantity(9.1, comparator="ad")), "comparator"),
        (observation(valueQuantity=quantity(12.5, "g/mL")), "'g/mL' is not known"),
        (observation(valueQuantity=quantity(9.1, unit="mmol/L")), "disagree"),
        (observation(valueQuantity=quantity(9.1, unit="mg/dL")), "disagree"),
        (observation(valueQuantity=quantity(9.1, "g/mL", unit="g/dL")), "disagree"),
        (observation(valueQuantity=quantity(9.1, 5)), "unit is not text"),
        (observation(modifierExtension=[{"url": "urn:example:negated"}]), "modifierExtension"),
        (observation(focus=[{"display": "fetus"}]), "focus"),
        (observation(interpretation=[code("invalid")]), "invalid"),
        (observation(extension=[{"url": "urn:example:measurement-status", "valueCode": "demo-data"}]), "demo-data"),
        (observation(meta={"security": [{"code": "HTEST"}]}), "test"),
        (pressure(code=code("96607-7")), "average"),
        (timed(issued=TIME), "no time"),
        (observation(effectiveDateTime="2026"), "only a year"),
        (observation(effectiveDateTime="03/04/2026"), "not a FHIR dateTime"),
        (observation(effectiveDateTime="0001-01-01T00:00:00Z"), "years"),
        (bundle(report("Observation/a"), observation(id="a", effectiveDateTime=5)), "not a FHIR dateTime"),
        (bundle(report("Observation/a"), report("Observation/a", effectiveDateTime=TIME), timed(id="a")), "different"),
        (timed(effectivePeriod={"start": TIME, "end": LATER}), "over an hour"),
        (timed(effectivePeriod={"start": LATER, "end": TIME}), "ends before"),
        (timed(effectiveTiming={"event": [TIME, LATER]}), "schedule"),
    ],
)
def test_what_is_not_a_reading_is_reported(document, words):
    assert words in only_reason(read(document))


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (observation(effectiveDateTime="2026-03-01"), "a date but no time"),
        (observation(effectiveDateTime="2026-03-01T07:30:00"), "taken as UTC"),
        (timed(effectivePeriod={"start": TIME}), "only a start"),
        (observation(status=None), "taken as final"),
        (observation(valueQuantity={"value": 9.1}), "no unit"),
        (observation(valueQuantity=quantity(9.1, unit="Gramm pro Deziliter")), "codes were used"),
        (bundle(observation(), report("Observation/elsewhere")), "not in the file: 1"),
        (bundle(observation()) | {"link": [{"relation": "next"}]}, "next page"),
    ],
)
def test_what_was_assumed_is_said(document, words):
    readings = read(document)
    assert readings.frame["value"].to_list() == [9.1]
    assert words in " ".join(messages_of(readings.notices))


def test_components_are_read_one_by_one():
    panel = pressure()
    panel["component"][1]["valueQuantity"]["value"] = 0
    readings = read(bundle(panel))
    assert rows(readings) == [("7", TIME, "systolic_bp", 120)]
    assert [skipped.where for skipped in readings.skipped] == ["Bundle.entry[0].component[1]"]


def test_a_comparator_makes_a_bound():
    readings = read(observation(valueQuantity=quantity(50, "g/L", comparator="<")))
    assert "bound" in only_reason(readings)
    assert "<5 g/dL" in readings.notices[0].message


def test_a_repeated_hour_needs_a_choice():
    document = observation(effectiveDateTime="2026-10-25T01:30:00")
    with pytest.raises(InvalidInputError, match="repeated_hour"):
        read(document, timezone="Europe/London")
    assert rows(read(document, timezone="Europe/London", repeated_hour="first"))[0][1] == "2026-10-25T00:30:00+00:00"


def test_a_local_code_is_listed_until_it_is_mapped():
    document = observation(code=code("HGB", system="urn:example:lab"), valueQuantity={"value": 91})
    assert [unknown.code for unknown in read(document).unknown_codes] == ["HGB"]
    codes = CodeMap(codes=[LocalCode(code="HGB", channel="haemoglobin", unit="g/L")])
    assert rows(read_fhir(json.dumps(document).encode(), ReaderOptions(codes=codes))) == [READING]


@pytest.mark.parametrize(
    ("change", "values"),
    [
        ({"status": "corrected"}, [7.7]),
        ({"status": "amended", "effectiveDateTime": LATER}, [7.7]),
        ({"status": "corrected", "valueQuantity": None}, []),
        ({"status": "entered-in-error", "valueQuantity": None, "effectiveDateTime": None}, []),
        ({"status": "corrected", "effectiveDateTime": "2026"}, []),
        ({"status": "cancelled", "id": "another"}, [9.1]),
    ],
)
def test_an_amendment_acts_in_any_order_and_across_files(change, values):
    original, amendment = observation(id="a", issued=TIME), observation(7.7, **{"id": "a", "issued": LATER} | change)
    for pair in ((original, amendment), (amendment, original)):
        assert read(bundle(*pair)).frame["value"].to_list() == values
    stated = [row.statement for one in (original, amendment) for row in read(one).statements]
    assert [one.value for one, stands in zip(stated, standing(stated), strict=True) if stands and one.value] == values


def test_an_identifier_links_a_correction_that_is_a_new_resource():
    same = [{"system": "urn:example:lab", "value": "1" * 300}]
    correction = observation(7.7, id="b", identifier=same, status="corrected", effectiveDateTime=LATER)
    assert read(bundle(observation(id="a", identifier=same), correction)).frame["value"].to_list() == [7.7]


def test_a_withdrawn_panel_needs_no_components():
    assert len(rows(read(pressure(id="a")))) == 2
    assert rows(read(bundle(pressure(id="a"), pressure(id="a", status="entered-in-error", component=None)))) == []


def test_only_the_last_version_in_a_history_counts():
    versions = [
        observation(v, id="a", meta={"versionId": str(v), "lastUpdated": t}) for v, t in ((8, LATER), (9, TIME))
    ]
    assert read(bundle(*versions)).frame["value"].to_list() == [8]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"effectiveDateTime": "2026"}, "skipped_time"),
        ({"effectiveInstant": TIME}, "skipped_time"),
        ({"valueString": "9"}, "skipped_value"),
        ({"subject": None}, "skipped_patient"),
        ({"subject": {"reference": "Group/1"}}, "skipped_patient"),
        ({"valueQuantity": quantity(9, unit="g/L")}, "skipped_unit"),
        ({"focus": [{"reference": "Patient/8"}]}, "skipped_other"),
    ],
)
def test_a_reason_has_the_code_of_the_part_that_cannot_be_read(changes, expected):
    assert [reason.code for reason in read(observation(**changes)).skipped_by_reason] == [expected]
