import json

import pytest

from siglasso.errors import InvalidInputError
from tests.library.formats.tables.helpers import read, zipped

OBSERVATION = {
    "resourceType": "Observation",
    "status": "final",
    "subject": {"reference": "Patient/a"},
    "code": {"coding": [{"system": "http://loinc.org", "code": "718-7"}]},
    "effectiveDateTime": "2024-01-01T08:00:00Z",
    "valueQuantity": {"value": 9.1, "unit": "g/dL"},
}


def message(patient, value):
    segments = [
        "MSH|^~\\&|LAB||||20240101090000+0000||ORU^R01|1|P|2.5",
        f"PID|||{patient}",
        "OBR|1||||||202401010800+0000",
    ]
    return "\r".join([*segments, f"OBX|1|NM|718-7^Hb^LN||{value}|g/dL|||||F"])


def values(readings):
    return sorted(readings.frame.select("patient_id", "channel", "value").rows())


def test_a_bulk_export_joins_its_files_and_names_the_one_at_fault():
    files = {
        "Observation.ndjson": f"{json.dumps(OBSERVATION)}\n{{broken\n",
        "Patient.ndjson": json.dumps({"resourceType": "Patient", "id": "a", "gender": "male"}),
        "README.md": "An export.",
    }
    readings = read(zipped(files))
    assert values(readings) == [("a", "haemoglobin", 9.1), ("a", "sex", 1)]
    assert [one.where for one in readings.skipped] == ["'Observation.ndjson', line 2"]
    with pytest.raises(InvalidInputError, match=r"'manifest\.json': The JSON has no `resourceType`"):
        read(zipped(files | {"manifest.json": "{}"}))


def test_a_message_in_each_file_is_a_batch():
    files = {"1.hl7": message("a", 9), "2.hl7": "\ufeff" + message("b", 7)}
    assert values(read(zipped(files))) == [("a", "haemoglobin", 9), ("b", "haemoglobin", 7)]
    with pytest.raises(InvalidInputError, match="Pack only tables, only FHIR, or only HL7"):
        read(zipped(files | {"more.csv": "patient_id,time,hb\na,1,9"}))
