"""One table of awkward results, through every way in and to everything that uses them. They must all agree."""

import json
from typing import NamedTuple

import pytest

from tests.conftest import free_port
from tests.feeds.mllp.sending import connect, exchange

EARLIER, HIGH = 6.0, "measured-below-7"


class Awkward(NamedTuple):
    """A haemoglobin that follows a critical one."""

    sign: str
    number: float
    unit: str
    means: float | None
    """In g/dL; None if it cannot be used."""
    is_critical: bool = True
    """Whether the critical alert stays open."""


AWKWARD = [
    Awkward("", 104, "g/L", 10.4, is_critical=False),
    Awkward("", 4, "mmol/L", 6.4458),
    Awkward("", 28, "g/dL", 28, is_critical=False),
    Awkward("", 104, "g/dL", None),
    Awkward("", 104, "", None),
    Awkward("", 0, "g/dL", None),
    Awkward("", -3, "g/dL", None),
    Awkward("", 10.4, "stone", None),
    Awkward("<", 50, "g/L", 5),
    Awkward("<", 0.3, "g/dL", 0.3),
    Awkward("<", 50, "", None),
    Awkward("<", 0, "g/dL", None),
    Awkward(">", 200, "g/L", 20, is_critical=False),
    Awkward(">", 200, "", None),
    Awkward(">", 200, "g/dL", None),
    Awkward(">", 0.1, "g/dL", None),
    Awkward(">", 20, "stone", None),
]
CRITICAL = Awkward("", EARLIER, "g/dL", EARLIER)


def as_hl7(patient, results):
    lines = ["MSH|^~\\&|LAB|NORTH|||||ORU^R01|1|P|2.5", f"PID|1||{patient}"]
    for place, (time, (sign, number, unit, *_)) in enumerate(results.items()):
        stamp = "".join(filter(str.isdigit, time)) + "+0000"
        lines += [f"OBR|{place}||{patient}{stamp}||||{stamp}", f"OBX|1|SN|718-7^^LN||{sign}^{number}|{unit}|||||F"]
    return "\r".join(lines)


def as_fhir(patient, results):
    def observation(time, sign, number, unit, *_):
        quantity = {"value": number, "unit": unit, "comparator": sign}
        return {
            "resourceType": "Observation",
            "status": "final",
            "code": {"coding": [{"system": "http://loinc.org", "code": "718-7"}]},
            "subject": {"reference": f"Patient/{patient}"},
            "effectiveDateTime": time,
            "valueQuantity": {name: value for name, value in quantity.items() if value != ""},
        }

    entries = [{"resource": observation(time, *result)} for time, result in results.items()]
    return json.dumps({"resourceType": "Bundle", "type": "collection", "entry": entries})


def as_reading(time, sign, number, unit, *_):
    return {"time": time, "channel": "haemoglobin", "value": number, "unit": unit or None, "comparator": sign or None}


def as_json(patient, results):
    readings = [as_reading(time, *result) for time, result in results.items()]
    return json.dumps({"patients": [{"id": patient, "readings": readings}]})


def as_table(patient, results):
    rows = (f"{patient},{time},haemoglobin,{sign}{number},{unit}" for time, (sign, number, unit, *_) in results.items())
    return "\n".join(["patient_id,time,channel,value,unit", *rows])


def as_wide_table(patient, results):
    rows = (f"{patient},{time},{sign}{number} {unit}" for time, (sign, number, unit, *_) in results.items())
    return "\n".join(["patient_id,time,haemoglobin", *rows])


WRITERS = {"hl7": as_hl7, "fhir": as_fhir, "json": as_json, "table": as_table, "wide table": as_wide_table}


def expected(result):
    """The newest result that counts."""
    return ("", EARLIER) if result.means is None else (result.sign, result.means)


@pytest.mark.parametrize("way", WRITERS)
def test_a_preview_and_a_prediction_take_each_alike(ward, client, way):
    for result in AWKWARD:
        content = WRITERS[way]("7", {ward.ago(3): CRITICAL, ward.ago(1): result})
        preview = client.post("/v1/readings/preview", content=content).json()
        newest = (preview["bounds"] or preview["readings"])[-1]
        assert (newest.get("comparator", ""), newest["value"]) == expected(result), result

        answer = client.post("/v1/models/haemoglobin/predict", params={"at": ward.ago(0)}, content=content)
        (patient,) = answer.json()["patients"]
        estimates = patient["targets"]["haemoglobin"]
        (sign,), (value,) = estimates.get("last_result_comparator", [""]), estimates["last_result"]
        assert (sign, value) == expected(result), result
        assert ("left out" in str(patient.get("lost_results"))) == (result.means is None), result


@pytest.fixture
def mllp_port():
    return free_port()


@pytest.fixture
def client(start_app, mllp_port):
    with start_app(mllp_port=mllp_port) as client:
        yield client


@pytest.mark.parametrize("way", [*WRITERS, "mllp", "by hand"])
def test_the_ward_and_the_alerts_take_each_alike(ward, client, mllp_port, way):
    results = {f"p{place}": result for place, result in enumerate(AWKWARD)}
    for patient in results:
        ward.send(patient, haemoglobin={3: EARLIER})
    assert [entry["alerts"][0]["rule"] for entry in ward.entries()] == [HIGH] * len(results)
    for patient, result in results.items():
        if way == "mllp":
            with connect(mllp_port) as connection:
                code = str(exchange(connection, as_hl7(patient, {ward.ago(1): result})).segment("MSA")(1))
            assert code == ("AE" if result.means is None else "AA"), result
        elif way == "by hand":
            entry = as_reading(ward.ago(1), *result) | {"unit": result.unit or "g/dL"}
            answer = client.post(f"/v1/patients/{patient}/readings", json=entry)
            assert answer.status_code == (422 if result.means is None else 200), result
        else:
            client.post("/v1/readings", content=WRITERS[way](patient, {ward.ago(1): result})).raise_for_status()
    entries = {entry["patient_id"]: entry for entry in ward.entries()}
    for patient, result in results.items():
        entry, rules = entries[patient], {alert["rule"] for alert in entries[patient]["alerts"]}
        for shown in (entry["last_measurement"], entry["current"]["last_result"]):
            assert (shown["bound"] or "", shown["value"]) == expected(result), result
        assert (HIGH in rules) == result.is_critical, result
        # A person is told at once, and can put it right.
        assert ("unusable-result" in rules) == (result.means is None and way != "by hand"), result
