import json
import re

import pytest
from fhirclient.models.bundle import Bundle
from fhirclient.models.operationoutcome import OperationOutcome

from tests.library.formats.fhir.resources import LATER, TIME, bundle, code, observation, only_reason, quantity, read

FHIR = "application/fhir+json"
PREDICT = "/v1/models/hb/predict"
SERIES = {"heart_rate": {"time": [TIME, LATER], "value": [88, 121]}, "haemoglobin": {"time": [TIME], "value": [9.1]}}


@pytest.fixture
def predict(client, model_files):
    client.post("/v1/models/hb/versions", content=model_files[0])

    def send(*ids, accept=FHIR, series=SERIES, **query):
        body = {"patients": [{"id": name, "series": series} for name in ids]}
        return client.post(PREDICT, json=body, params=query, headers={"Accept": accept})

    return send


def resources(answer):
    assert (answer.status_code, answer.headers["content-type"]) == (200, FHIR), answer.text
    return [entry.resource for entry in Bundle(answer.json(), strict=True).entry]


def outcome(answer, status):
    assert (answer.status_code, answer.headers["content-type"]) == (status, FHIR)
    (issue,) = OperationOutcome(answer.json(), strict=True).issue
    return issue


def test_the_bundle_has_the_same_numbers_as_json(predict):
    (patient,) = predict("7", accept="application/json", below=8, coverage=0.8).json()["patients"]
    expected, answer = patient["targets"]["haemoglobin"], predict("7", below=8, coverage=0.8)
    device, *estimates = resources(answer)
    assert (device.deviceName[0].name, device.version[0].value) == ("hb", "1")
    assert [estimate.effectiveDateTime.as_json() for estimate in estimates] == patient["time"]
    for index, estimate in enumerate(estimates):
        assert estimate.valueQuantity.value == pytest.approx(expected["estimate"][index])
        assert {part.code.coding[0].code: part.valueQuantity.value for part in estimate.component} == pytest.approx(
            {
                "interval-lower": expected["lower"][index],
                "interval-upper": expected["upper"][index],
                "interval-coverage": 80,
                "last-result": expected["last_result"][index],
                "probability-below-8": 100 * expected["probabilities"][0]["probability"][index],
            }
        )
        assert (estimate.status, estimate.device.reference) == ("preliminary", answer.json()["entry"][0]["fullUrl"])
        assert "not a medical device" in estimate.note[0].text
        assert {note.text for note in estimate.note} >= set(patient["warnings"])
    systems = set(re.findall(r'"system":"([^"]+)"', answer.text))
    assert {system for system in systems if not system.startswith("urn:siglasso:")} == {"http://unitsofmeasure.org"}


def test_any_patient_id_gives_a_valid_subject(predict):
    _, *estimates = resources(predict("bed-4", "../Group/1", "urn:example:mrn|7", " a\n"))
    assert [estimate.subject.as_json() for estimate in estimates[::2]] == [
        {"reference": "Patient/bed-4"},
        {"type": "Patient", "identifier": {"value": "../Group/1"}},
        {"type": "Patient", "identifier": {"system": "urn:example:mrn", "value": "7"}},
        {"type": "Patient", "identifier": {"system": "urn:siglasso:percent-encoded-id", "value": "%20a%0A"}},
    ]


def test_estimates_are_never_read_back(predict):
    document = predict("7").json()
    assert "own estimates" in only_reason(read(document))
    added, replaced = (entry["resource"] for entry in document["entry"][1:])
    added["code"]["coding"] += code("718-7")["coding"]
    replaced.update(code=code("718-7"), status="final", meta={}, category=[code("laboratory")])
    assert "own estimates" in only_reason(read(document))


def test_fhir_in_gives_the_estimates_of_json_in(predict, client):
    rates = [
        observation(code=code("8867-4"), valueQuantity=quantity(value, "/min"), effectiveDateTime=time)
        for time, value in ((TIME, 88), (LATER, 121))
    ]
    content = json.dumps(bundle(observation(), *rates))
    answer = client.post(PREDICT, content=content, headers={"Content-Type": FHIR, "Accept": FHIR})
    values = [[one.valueQuantity.value for one in resources(each)[1:]] for each in (answer, predict("7"))]
    assert values[0] == values[1] != []


def test_plain_hours_are_refused(predict):
    answer = predict(
        "7", series={"haemoglobin": {"time": [0], "value": [9]}, "heart_rate": {"time": [1], "value": [90]}}
    )
    assert "plain hours" in outcome(answer, 422).diagnostics


def test_errors_are_operation_outcomes(client):
    accept = {"Accept": FHIR}
    refusal = client.get("/v1/models", headers=accept | {"Authorization": "Bearer wrong"})
    assert (outcome(refusal, 401).code, refusal.headers["www-authenticate"]) == ("login", "Bearer")
    assert outcome(client.get("/v1/models/none", headers=accept), 404).code == "not-found"
    assert outcome(client.put("/v1/models", headers=accept), 405).code == "not-supported"
    assert "limit" in outcome(client.get("/v1/models?limit=x", headers=accept), 422).diagnostics


def test_which_errors_are_in_fhir(client):
    for accept, sent, in_fhir in [
        ("*/*", f"{FHIR}; charset=utf-8", True),
        (f"application/json;q=0.5, {FHIR}; fhirVersion=4.0", "text/csv", True),
        ("application/json", FHIR, False),
        (f"application/json, {FHIR};q=0.5", FHIR, False),
        (f"{FHIR};q=0", FHIR, False),
        (f"application/json;q=0.9, {FHIR}; q = .5", FHIR, False),
        ("*/*", "application/json", False),
    ]:
        answer = client.post("/nowhere", headers={"Accept": accept, "Content-Type": sent})
        assert answer.headers["content-type"] == (FHIR if in_fhir else "application/problem+json")
