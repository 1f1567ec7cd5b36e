"""Entering, correcting and withdrawing readings, and the rights that it takes."""

import pytest

from tests.access.test_scopes import bearer

READINGS = "/v1/patients/7/readings"


def record(client, **query):
    return client.get(READINGS, params={"charted": True, **query}).json()["items"]


def standing(client):
    return sorted(f"{one['bound'] or ''}{one['value']:g}" for one in record(client) if one["stands"])


def test_an_entry_is_converted_signed_alerted_on_and_stored_once(ward, client, refused):
    ward.send(haemoglobin={9: 9}, heart_rate={1: 80})
    nurse, viewer = bearer(client, "nurse", "view_patients", "enter_readings"), bearer(client, "v", "view_patients")
    entry = {"channel": "haemoglobin", "time": ward.ago(0.5), "value": 68, "unit": "g/L", "request_id": "a"}
    refused(client.post(READINGS, json=entry, headers=viewer), 403, "enter_readings")
    assert [client.post(READINGS, json=entry, headers=nurse).json()["stored"] for _ in range(2)] == [1, 0]
    assert [(one["value"], one["author"]) for one in record(client)] == [(6.8, "key:nurse"), (9, None)]
    assert client.post("/v1/readings", content="", headers=nurse).status_code == 403
    assert [sender["actor"] for sender in client.get("/v1/feeds/senders").json()["items"]] == ["key:first-admin"]

    acknowledge = f"/v1/alerts/{ward.alert('measured-below-7')['id']}/acknowledge"
    refused(client.post(acknowledge, headers=nurse), 403, "acknowledge")
    assert client.post(acknowledge, headers=bearer(client, "a", "view_patients", "acknowledge")).is_success

    for change, words in [
        ({"unit": "g/dL"}, "plausible range"),
        ({"unit": "mL"}, "unit"),
        ({"time": ward.ago(-1)}, "future"),
        ({"channel": "heart_rate"}, "cannot be entered"),
        ({"channel": "red_cells", "unit": "mL", "comparator": "<"}, "cannot have"),
    ]:
        refused(client.post(READINGS, json=entry | change), 422, words)
    refused(client.post("/v1/patients/nobody/readings", json=entry), 404)
    assert (standing(client), "unusable-result" in ward.open_rules()) == (["6.8", "9"], False)

    client.post(READINGS, json={"channel": "red_cells", "time": ward.ago(0.2), "value": 2, "unit": "units"})
    (shown,) = ward.entries()
    assert shown["red_cells"] == {"millilitres": 600, "last_at": ward.ago(0.2)}
    assert shown["change"] == {"amount": -2.2, "since": ward.ago(9)}
    assert shown["vitals"] == {"heart_rate": {"time": ward.ago(1), "value": 80, "bound": None}}


@pytest.mark.parametrize("sender", ["a table", "FHIR", "hand"])
def test_any_senders_result_is_corrected_and_withdrawn_and_no_other(ward, client, refused, sender):
    def change(old, verb, **body):
        (found,) = [one for one in record(client) if one["stands"] and one["value"] == old]
        route = f"{READINGS}/{found['id']}/{verb}"
        client.post(route, json={"time": ward.ago(1), "unit": "g/dL"} | body if body else None).raise_for_status()
        return route

    ward.send(haemoglobin={1: 8.8})
    if sender == "hand":
        client.post(READINGS, json={"channel": "haemoglobin", "time": ward.ago(1), "value": 6, "unit": "g/dL"})
    else:
        ward.state("haemoglobin", 1, 6) if sender == "FHIR" else ward.send(haemoglobin={1: 6})
    assert "measured-below-7" in ward.open_rules()
    change(6, "correct", value=9)
    assert standing(client) == ["8.8", "9"]
    assert ward.alert("measured-below-7", "resolved")["ending"] == "corrected"
    change(9, "correct", value=5, comparator="<", time=ward.ago(2))
    assert standing(client) == ["8.8", "<5"]
    refused(client.post(change(5, "withdraw")), 409, "already")
    assert standing(client) == ["8.8"]
    refused(client.post(f"{READINGS}/none/withdraw"), 404)


def amend(client, value, corrected=None, patient="7"):
    route = f"/v1/patients/{patient}/readings"
    found = next(one for one in client.get(route).json()["items"] if one["stands"] and one["value"] == value)
    body = corrected and {"time": found["time"], "value": corrected, "unit": "g/dL"}
    client.post(f"{route}/{found['id']}/{'correct' if body else 'withdraw'}", json=body).raise_for_status()


@pytest.mark.parametrize(
    ("first", "by_hand", "then"),
    [((8.9, "preliminary"), 9.1, "final"), ((8.9, "final"), 9.1, "corrected"), ((6.1, "preliminary"), None, "final")],
)
def test_what_a_laboratory_says_afterwards_is_never_silenced(ward, client, first, by_hand, then):
    ward.state("haemoglobin", 1, *first, source="a", issued=0.5)
    amend(client, first[0], by_hand)
    ward.state("haemoglobin", 1, *first, source="a", issued=0.5)
    assert standing(client) == ["9.1"] * bool(by_hand)
    ward.state("haemoglobin", 1, 6.1, then, source="a", issued=0.5)
    assert (standing(client), "measured-below-7" in ward.open_rules()) == (["6.1"], True)


def test_an_amendment_touches_no_copy_no_later_value_and_no_other_patient(ward, client):
    for patient in "78":
        client.post("/v1/readings", json=ward.observation(patient, "haemoglobin", 1, 6.1, source="a", issued=0.5))
    ward.send(haemoglobin={1: 6.1})
    amend(client, 6.1)
    assert standing(client) == ["6.1"]
    amend(client, 6.1, 9.5)
    ward.send(haemoglobin={1: 9.9})
    assert standing(client) == ["9.5", "9.9"]
    assert {alert["patient_id"] for alert in ward.alerts()} == {"8"}


def test_a_correction_goes_back_with_its_result_when_a_merge_is_undone(ward, client):
    ward.send("7", haemoglobin={1: 8.9})
    ward.send("8", haemoglobin={3: 12})
    client.post("/v1/patients/7/merge", json={"into": "8"}).raise_for_status()
    amend(client, 8.9, 6.1, patient="8")
    client.post("/v1/patients/7/unmerge").raise_for_status()
    assert (standing(client), {alert["patient_id"] for alert in ward.alerts()}) == (["6.1"], {"7"})


def test_red_cells_that_would_not_count_are_refused(ward, client, refused):
    ward.send(haemoglobin={3: 9})
    unit = {"channel": "red_cells", "time": ward.ago(1), "value": 1, "unit": "units"}
    client.post(READINGS, json=unit).raise_for_status()
    refused(client.post(READINGS, json=unit), 409, "their sum")
    refused(client.post(READINGS, json=unit | {"value": 2, "unit": "mL"}), 422, "too little")
    assert standing(client) == ["300", "9"]
