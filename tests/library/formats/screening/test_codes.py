"""What is left out keeps its code through every reader, since acknowledgements and metrics decide by it."""

import json

import pytest

from siglasso.formats.left_out import LeftOut
from siglasso.formats.options import ReaderOptions
from siglasso.formats.reader import read_file
from tests.feeds.mllp.sending import message, result
from tests.library.formats.test_reader import OBSERVATION


def table(row):
    return f"patient_id,time,channel,value,unit\np,0,heart_rate,80,\n{row}\n"


def fhir(**changes):
    return json.dumps(OBSERVATION | changes)


def transfusion(kind, **elements):
    return json.dumps({"resourceType": kind, "status": "completed", "subject": {"reference": "Patient/7"}} | elements)


RED_CELLS = {"coding": [{"system": "http://snomed.info/sct", "code": "116863004"}]}


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (table("p,soon,haemoglobin,9,"), "skipped_time"),
        (table("p,1,haemoglobin,clotted,"), "skipped_value"),
        (table("p,1,haemoglobin,9,in the future"), "skipped_unit"),
        (table("p,1,haemoglobin,9 g/dL,g/L"), "skipped_unit"),
        (table("p,1,x,1,g\np,2,x,2,g\np,3,x,3,kg"), "skipped_other"),
        (table("p,1,haemoglobin,90,"), "skipped_implausible"),
        (table("p,1,haemoglobin,-999,"), "skipped_missing"),
        (table("p,1,haemoglobin,<5,"), "skipped_bound"),
        (table(",1,haemoglobin,9,"), "skipped_no_patient"),
        (message(result(code="x^^L")), "skipped_unknown_code"),
        (message(result(time="")), "skipped_time"),
        (message(result("9,1")), "skipped_value"),
        (message(result(flag="INV")), "skipped_not_a_reading"),
        (message(result(status="W")), "skipped_superseded"),
        (message(patient=""), "skipped_no_patient"),
        (message(kind="ADT^A03", patient="").partition("OBX")[0], "skipped_no_patient"),
        (fhir(effectiveDateTime="2026"), "skipped_time"),
        (fhir(valueQuantity={"value": "low"}), "skipped_value"),
        (fhir(valueQuantity={"value": 9, "unit": "g/L", "code": "g/dL"}), "skipped_unit"),
        (fhir(subject=None), "skipped_patient"),
        (fhir(status="registered"), "skipped_other"),
        (table("p,1,haemoglobin,9," + "g" * 300), "skipped_unit"),
        (transfusion("Procedure", code=RED_CELLS, performedPeriod={"start": "2026"}), "skipped_time"),
        (transfusion("MedicationAdministration"), "skipped_code"),
    ],
)
def test_a_reason_has_its_code(content, code):
    left_out = LeftOut.of(read_file(content.encode(), ReaderOptions()))
    assert [counted.notice.code for counted in left_out.skipped_counts] == [code]
    assert json.loads(left_out.model_dump_json())["skipped_by_reason"] == left_out.skipped_by_reason
