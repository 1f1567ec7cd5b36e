"""What is left out keeps its cause through every reader, since acknowledgements and metrics decide by it."""

import json

import pytest

from siglasso.formats.options import ReaderOptions
from siglasso.formats.preview import LeftOut
from siglasso.formats.reader import read_file
from siglasso.notices.reasons import Cause, cause_of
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
    ("content", "cause"),
    [
        (table("p,soon,haemoglobin,9,"), Cause.TIME),
        (table("p,1,haemoglobin,clotted,"), Cause.VALUE),
        (table("p,1,haemoglobin,9,in the future"), Cause.UNIT),
        (table("p,1,haemoglobin,9 g/dL,g/L"), Cause.UNIT),
        (table("p,1,haemoglobin,90,"), Cause.IMPLAUSIBLE),
        (table("p,1,haemoglobin,-999,"), Cause.MISSING),
        (table("p,1,haemoglobin,<5,"), Cause.BOUND),
        (table(",1,haemoglobin,9,"), Cause.NO_PATIENT),
        (message(result(code="x^^L")), Cause.UNKNOWN_CODE),
        (message(result(time="")), Cause.TIME),
        (message(result("9,1")), Cause.VALUE),
        (message(result(flag="INV")), Cause.NOT_A_READING),
        (message(result(status="W")), Cause.SUPERSEDED),
        (message(patient=""), Cause.NO_PATIENT),
        (message(kind="ADT^A03", patient="").partition("OBX")[0], Cause.NO_PATIENT),
        (fhir(effectiveDateTime="2026"), Cause.TIME),
        (fhir(valueQuantity={"value": "low"}), Cause.VALUE),
        (fhir(valueQuantity={"value": 9, "unit": "g/L", "code": "g/dL"}), Cause.UNIT),
        (fhir(subject=None), Cause.PATIENT),
        (fhir(status="registered"), Cause.OTHER),
        (table("p,1,haemoglobin,9," + "g" * 300), Cause.UNIT),
        (transfusion("Procedure", code=RED_CELLS, performedPeriod={"start": "2026"}), Cause.TIME),
        (transfusion("MedicationAdministration"), Cause.CODE),
    ],
)
def test_a_reason_has_its_cause(content, cause):
    left_out = LeftOut.of(read_file(content.encode(), ReaderOptions()))
    assert list(map(cause_of, left_out.skipped_by_reason)) == [cause]
    assert json.loads(left_out.model_dump_json())["skipped_by_reason"] == left_out.skipped_by_reason
