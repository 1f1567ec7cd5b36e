import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso.clinical.blood_products import RED_CELL_CODES, bag_number
from siglasso.clinical.codes import Coding
from tests.library.formats.fhir.resources import bundle, code, quantity, resource
from tests.library.formats.hl7.test_hl7_reader import message, obr, obx, segment
from tests.library.formats.tables.helpers import read

BAG, OTHER_BAG = "A999926123456", "A999926654321"
SNOMED, ISBT = "http://snomed.info/sct", "https://www.isbt128.org/uri/productdescriptioncode"
PERIOD = {"start": "2026-03-01T08:00:00Z", "end": "2026-03-01T10:00:00Z"}
SITE = {"codes": [{"code": "E9999", "channel": "red_cells"}]}


def changed(fields, changes):
    return fields | {int(name[1:]): value for name, value in changes.items()}


def btx(**changes):
    fields = {1: "1", 2: BAG, 3: "E0336V00^^IBT0001", 8: "1", 9: "280", 10: "mL", 11: "TX", 12: "F"}
    fields |= {13: "202603011100", 16: "202603010800", 17: "202603011000"}
    return message("ORC|RE||F1", "BPO|1|PC^^HL70426", segment("BTX", changed(fields, changes)), kind="BTS^O31")


def rxa(**changes):
    fields = {1: "0", 2: "1", 3: "202603010800", 4: "202603011000", 5: "431069006^^SCT", 6: "280", 7: "mL", 20: "CP"}
    return message("ORC|RE||F1", segment("RXA", changed(fields, changes)), "RXR|IV", kind="RAS^O17")


def procedure(*bags, **changes):
    fields = {"id": "p", "status": "completed", "code": code("71493000", system=SNOMED), "performedPeriod": PERIOD}
    if bags:
        fields |= {"contained": bags, "usedReference": [{"reference": f"#{bag['id']}"} for bag in bags]}
    return resource("Procedure", subject={"reference": "Patient/007"}, **fields | changes)


def product(number=BAG, described="E0336"):
    fields = {"identifier": [{"value": number}], "productCode": code(described, system=ISBT)}
    return resource("BiologicallyDerivedProduct", id=f"b{len(number)}{number[-1]}", **fields)


def administration(**changes):
    fields = {"id": "m", "status": "completed", "medicationCodeableConcept": code("431069006", system=SNOMED)}
    fields |= {"effectivePeriod": PERIOD, "dosage": {"dose": quantity(280, "mL")}}
    return resource("MedicationAdministration", subject={"reference": "Patient/007"}, **fields | changes)


def readings(*records, codes=None):
    text = "".join(records) if isinstance(records[0], str) else json.dumps(bundle(*records))
    return read(text, codes or {})


def counted(*records, codes=None):
    frame = readings(*records, codes=codes).frame
    assert set(frame.select("patient_id", "channel").rows()) <= {("007", "red_cells")}
    return [(time.hour, value) for time, value in frame.select("time", "value").rows()]


def sources(*records):
    return [row.source for row in readings(*records).statements]


@pytest.mark.parametrize(
    ("record", "hour", "volume"),
    [
        (btx(), 10, 280),
        (btx(f17=""), 8, 280),
        (btx(f16="", f17=""), 11, 280),
        (btx(f9="", f10=""), 10, 300),
        (btx(f8="", f9=""), 10, 300),
        (btx(f2="", f8="2"), 10, 560),
        (btx(f11="TR"), 10, 280),
        (btx(f11="TI", f9="90"), 10, 90),
        (btx(f3=""), 10, 280),
        (btx(f10="263762^MDC_DIM_MILLI_L^MDC"), 10, 280),
        (rxa(), 10, 280),
        (rxa(f4="", f20=""), 8, 280),
        (rxa(f6="2", f7="UN^units^L"), 10, 600),
        (rxa(f6="999", f7=""), 10, 300),
        (rxa(f20="PA", f6="90"), 10, 90),
        (procedure(), 10, 300),
        (procedure(performedPeriod={"start": PERIOD["start"]}), 8, 300),
        (procedure(code=code("116859006", system=SNOMED), usedCode=[code("E0336", system=ISBT)]), 10, 300),
        (procedure(product(), product(OTHER_BAG, "E0701"), code=code("116859006", system=SNOMED)), 10, 300),
        (procedure(product(), usedReference=[{"reference": "#b136"}, {"reference": "Device/pump"}]), 10, 300),
        (administration(), 10, 280),
        (administration(dosage=None), 10, 300),
        (administration(status="stopped", dosage={"dose": quantity(90, "mL{RBC}")}), 10, 90),
    ],
)
def test_what_was_given_counts(record, hour, volume):
    assert counted(record) == [(hour, volume)]


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (btx(f11="TS"), "still running"),
        (btx(f11="WA"), "wasted"),
        (btx(f11="RL"), "returned"),
        (btx(f11=""), "BTX-11"),
        (btx(f12="O"), "BTX-12"),
        (btx(f11="TI", f9=""), "part of the way"),
        (btx(f11="TR", f9="", f19="reaction"), "part of the way"),
        (btx(f3="E0701V00^^IBT0001"), "not red cells"),
        (btx(f3="E0336^^IBT^FFP^^HL70426"), "not red cells"),
        (btx(f3="E0336^^L"), "not known"),
        (btx(f9="some"), "BTX-9"),
        (btx(f17="202603010700"), "ends before"),
        (message("ORC|NW||F1", "BPO|1|PC^^HL70426||2", kind="BTS^O31"), "no BTX"),
        (btx() + "PID|1||008\r", "more than one PID"),
        (rxa(f20="RE"), "refused"),
        (rxa(f20="", f18="00"), "refused"),
        (rxa(f20="NA"), "not given"),
        (rxa(f20="IP"), "RXA-20"),
        (rxa(f6="0"), "is 0"),
        (rxa(f12="H1"), "a rate"),
        (rxa(f7="mL/h^mL^UCUM"), "not known"),
        (rxa(f7="mL^units"), "not known"),
        (rxa(f20="PA", f6=""), "part of the way"),
        (rxa(f5="APAP^Paracetamol^L"), "not known"),
        (message(obr(), obx("2", code="431069006^^SCT", unit="units")), "not known"),
        *((procedure(status=status), "") for status in ("preparation", "in-progress", "on-hold", "not-done", None)),
        (procedure(status="stopped"), "part of the way"),
        (procedure(code=code("12719002", system=SNOMED)), "not red cells"),
        (procedure(product(described="E3077")), "not red cells"),
        (procedure(code=code("116859006", system=SNOMED)), "not known"),
        (procedure(product(), code=code("crossmatch", system="urn:site")), "not known"),
        (procedure(performedPeriod=None, performedString="last year"), "no time"),
        (procedure(meta={"security": [{"code": "HTEST"}]}), "test data"),
        (procedure(modifierExtension=[{"url": "urn:site"}]), "modifierExtension"),
        (administration(status="in-progress"), "still running"),
        (administration(dosage={"dose": quantity(100, "mL/h")}), "not known"),
        (administration(medicationCodeableConcept=None, medicationReference={"reference": "Medication/1"}), "file"),
    ],
)
def test_anything_else_is_skipped_with_its_reason(record, words):
    found = readings(record)
    assert found.frame.is_empty()
    assert words in found.skipped[0].reason


@pytest.mark.parametrize(
    ("first", "then", "expected"),
    [
        (btx(), btx(f12="C", f9="150", f13="202603011130"), [(10, 150)]),
        (btx(), btx(f12="C", f11="WA"), []),
        (btx(), btx(f12="W"), []),
        (btx(), btx(f12="D", f11="", f16="", f17=""), []),
        (btx(f11="TS", f12="P", f17=""), btx(), [(10, 280)]),
        (btx(f11="RL"), btx(), [(10, 280)]),
        (rxa(), rxa(f21="U", f6="150"), [(10, 150)]),
        (rxa(), rxa(f21="U", f20="NA"), []),
        (rxa(), rxa(f21="D"), []),
        (procedure(), procedure(status="entered-in-error", performedPeriod=None), []),
        (procedure(), procedure(status="not-done", meta={"versionId": "2"}), []),
        (administration(), administration(status="entered-in-error", dosage=None), []),
    ],
)
def test_amendments_in_either_order(first, then, expected):
    assert counted(first, then) == counted(then, first) == expected


@pytest.mark.parametrize(
    "record",
    [
        btx(f3="E9999V00^^IBT0001"),
        rxa(f5="E9999"),
        administration(medicationCodeableConcept=code("E9999", system=ISBT)),
    ],
)
def test_an_unknown_product_is_listed_until_the_site_maps_it(record):
    assert [unknown.code for unknown in readings(record).unknown_codes] == ["E9999"]
    assert counted(record, codes=SITE) == [(10, 280)]


def test_one_bag_has_one_source_in_every_format():
    medication = resource("Medication", id="x", code=code("E0336", system=ISBT), batch={"lotNumber": BAG.lower()})
    referring = {"medicationCodeableConcept": None, "medicationReference": {"reference": "#x"}}
    for record in (
        btx(f2=f"={BAG}00"),
        rxa(f15="A9999 26 123456 K"),
        procedure(product()),
        procedure(usedReference=[{"identifier": {"value": BAG}}]),
        administration(contained=[medication], **referring),
    ):
        assert sources(record) == [f"unit:{BAG}"]
    assert sources(btx(f3="E0336VA0")) == sources(procedure(product(f"00000E0336{BAG}A00000"))) == [f"unit:{BAG}/A"]


def test_a_bag_elsewhere_in_the_bundle():
    used = procedure(usedReference=[{"reference": "BiologicallyDerivedProduct/b136"}])
    assert sources(used, product()) == [f"unit:{BAG}"]


def test_bags_of_one_donation_are_kept_apart():
    labels = ("E0685V00", "E0686V00", "E0685VA0", "E0685VB0", "E0685VBa")
    assert len({bag_number([BAG], [Coding("", label)]) for label in labels}) == len(labels)


def test_a_source_without_a_bag():
    assert sources(btx(f2=""), rxa(f15="N/A")) == ["F1^|BTX|1", "F1^|RXA|0.1"]
    assert sources(procedure(), administration()) == ["Procedure/p", "MedicationAdministration/m"]


def test_several_bags_in_one_record():
    bags = readings(rxa(f6="500", f15=f"{BAG}~{OTHER_BAG}")).frame
    assert bags["value"].to_list() == [250, 250]
    assert [f"{time:%T.%f}" for time in bags["time"].sort()] == ["09:59:59.999000", "10:00:00.000000"]
    assert sources(procedure(product(), product(OTHER_BAG))) == [f"unit:{BAG}", f"unit:{OTHER_BAG}"]


def test_a_batch_trailer_is_no_transfusion():
    found = readings("BHS|^~\\&\r", btx(), "BTS|1\r")
    assert (len(found.frame), found.skipped) == (1, [])


def test_every_code_is_documented(request):
    page = (request.config.rootpath / "docs" / "formats" / "transfusions.md").read_text()
    assert all(code in page for codes in RED_CELL_CODES.values() for code in codes.split())


ODD = st.sampled_from([None, "", "x", 1, [], [None], {}, {"reference": 1}, {"dose": "x"}, [{"coding": 2}]])
ELEMENTS = st.sampled_from([*procedure(product()), *administration(), "usedCode", "identifier", "meta"])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.dictionaries(ELEMENTS.filter("resourceType".__ne__), ODD, max_size=3),
    st.dictionaries(
        st.integers(1, 22).map("f{}".format), st.sampled_from(["", "^", "-1", "D", "U", "1~2"]), max_size=4
    ),
)
def test_odd_fields_raise_nothing(elements, fields):
    readings(procedure(product()) | elements, administration() | elements)
    readings(btx(**fields), rxa(**fields))
