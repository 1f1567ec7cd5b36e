import pytest
from sqlalchemy import func, select

from app.datasets.service import load_dataset
from app.db.base import Base
from app.inbox.keeping import RawMessage
from siglasso.errors import InvalidInputError
from siglasso.estimator import SigLassoRegressor
from siglasso.formats.options import Choices
from siglasso.simulation.ward import simulate_ward


def test_a_resend_changes_nothing(ward):
    first = ward.send(haemoglobin={2: 10}, heart_rate={1: 80})
    before = ward.entries()[0]["updated_at"]
    again = ward.send(haemoglobin={2: 10}, heart_rate={1: 80})
    assert (first["stored"], again["stored"], again["repeated"]) == (2, 0, 2)
    assert ward.entries()[0]["updated_at"] == before


def test_a_correction_replaces_a_withdrawal_removes_and_both_stay_on_record(ward, client):
    ward.send(haemoglobin={9: 11}, heart_rate={0: 80})
    ward.state("haemoglobin", 2, 6.2, source="lab-1")
    ward.state("haemoglobin", 2, 9.2, "corrected", "lab-1")
    assert ward.entries()[0]["current"]["last_result"]["value"] == 9.2
    ward.state("haemoglobin", 2, 9.2, "entered-in-error", "lab-1")
    assert ward.entries()[0]["current"]["last_result"]["value"] == 11
    record = client.get("/v1/patients/7/readings?channel=haemoglobin").json()["items"]
    assert {(row["value"], row["stands"]) for row in record} >= {(6.2, False), (9.2, False), (11, True)}
    assert client.get("/v1/models/haemoglobin/performance").json()["versions"] == []


def test_the_ward_reflects_a_result_that_has_just_arrived_and_shows_silence(ward):
    ward.send(haemoglobin={12: 12}, heart_rate={12: 80, 5: 82})
    ward.send("8", haemoglobin={1: 13}, heart_rate={0: 70})
    ward.send(haemoglobin={-0.01: 8.4})
    first, second = ward.entries()
    assert (first["patient_id"], first["stale"], second["stale"]) == ("7", True, False)
    assert abs(first["current"]["estimate"] - 8.4) < 0.001 > first["last_result_age_hours"]
    assert 5 <= first["vitals_age_hours"] < 5.1
    assert second["current"]["trend_per_hour"] < 0


def test_a_reading_in_the_future_is_reported_and_disturbs_nothing(ward, client):
    ward.send(haemoglobin={2: 10}, heart_rate={1: 80})
    receipt = ward.send(haemoglobin={-500: 5})
    assert (receipt["stored"], receipt["in_the_future"], receipt["skipped"][0]["reason"]) == (
        0,
        1,
        "it is dated in the future",
    )
    assert ward.entries()[0]["current"]["last_result"]["value"] == 10


def test_a_readmission_is_not_anchored_on_the_last_stay(ward, client):
    ward.send(haemoglobin={700: 7}, heart_rate={700: 80, 5: 80})
    assert ward.entries()[0]["current"]["cold"]
    ward.send(haemoglobin={4: 6.5})
    assert "measured-below-7" in ward.open_rules()
    client.post("/v1/patients/7/discharge", json={"time": ward.ago(3)}).raise_for_status()
    assert (ward.entries(), ward.alerts()) == ([], [])
    assert "has ended" in client.get("/v1/patients/7/trajectory").json()["warnings"][0]
    ward.send(heart_rate={1: 90}, haemoglobin={3.5: 6.9})
    assert ward.entries()[0]["current"]["last_result"] is None
    assert [stay["ended"] for stay in client.get("/v1/patients/7").json()["stays"]] == [False, True, True]
    assert client.get("/v1/patients/7/trajectory").json()["patients"][0]["time"] == [ward.ago(1)]


def test_an_hl7_discharge_ends_the_stay(ward, client):
    ward.send(heart_rate={1: 90})
    stamp = ward.began.strftime("%Y%m%d%H%M%S+0000")
    message = f"MSH|^~\\&|A|H|||{stamp}||ADT^A03|1|P|2.5\rEVN|A03|{stamp}\rPID|1||7^^^H^MR\rPV1|1|I\r"
    assert client.post("/v1/readings", content=message).json()["discharges"] == 1
    assert ward.entries() == []


def test_following_is_configurable_and_a_retrospective_model_is_refused(ward, client, refused):
    paper = SigLassoRegressor(features=["heart_rate"], method="paper", depth=2).fit(simulate_ward(12)).to_json()
    client.post("/v1/models/haemoglobin/versions", content=paper).raise_for_status()
    refused(
        client.put("/v1/site/monitoring", json={"follow": [{"model": "haemoglobin", "version": "2"}]}),
        422,
        "retrospective",
    )
    ward.set_rules(patient_id_prefix="icu-")
    for patient in ("icu-1", "7"):
        ward.send(patient, heart_rate={1: 90})
    assert [entry["patient_id"] for entry in ward.entries()] == ["icu-1"]
    assert client.put("/v1/patients/7/monitoring", json={"models": ["haemoglobin"]}).json()["ward"][0]["current"]
    client.put("/v1/models/haemoglobin/aliases/production", json={"version": 2})
    refused(client.get("/v1/patients/7/trajectory"), 422, "retrospective")
    ward.look_again(0)
    assert (ward.entries()[0]["current"], "retrospective" in ward.entries()[0]["problem"]) == (None, True)


def test_results_score_the_estimate_before_them_in_the_shadow_too(ward, client, model_files):
    client.post("/v1/models/haemoglobin/versions", content=model_files[0]).raise_for_status()
    ward.set_rules(shadow="2")
    assert client.delete("/v1/models/haemoglobin/versions/2").status_code == 409
    ward.send(haemoglobin={20: 11}, heart_rate={20: 80, 15: 100})
    ward.send(haemoglobin={10: 9})
    expected = client.get("/v1/patients/7/trajectory", params={"at": ward.ago(10)}).json()["patients"][0]
    shadow, shown = client.get("/v1/models/haemoglobin/performance").json()["versions"]
    assert abs(shown["bias"] - (expected["targets"]["haemoglobin"]["estimate"][0] - 9)) < 1e-9
    assert (shown["results"], shown["last_result_rmse"], shown["drift"]) == (1, 2, None)
    assert (shadow["version"], shadow["results"], ward.entries()[0]["current"]["version"]) == (2, 1, 1)
    ward.send("8", haemoglobin={hours: 16 - hours % 20 / 2 for hours in range(10, 700, 10)})
    drifted = client.get("/v1/models/haemoglobin/performance").json()["versions"][1]
    assert (drifted["drift"], "The intervals are too narrow." in drifted["reasons"]) == (True, True)


def test_stays_become_a_data_set(ward, client):
    ward.send(haemoglobin={700: 7, 5: 9}, heart_rate={700: 80, 5: 80, 4: 81})
    everything, ended = (
        client.post("/v1/datasets/from-stays", json={"ended_only": only}).json() for only in (False, True)
    )
    assert [(made["patients"], made["readings"]) for made in (everything, ended)] == [(2, 5), (1, 2)]
    ward.send("8", haemoglobin={5: 9})
    made = client.post("/v1/datasets/from-stays", json={"ended_only": False}).json()
    with client.app.state.database.read() as session:
        assert load_dataset(session, made["id"]).cohort.people.tolist() == [0, 0, 1]


def test_erasing_leaves_no_row_of_the_patient(ward, client):
    ward.send(haemoglobin={9: 9, 1: 6}, heart_rate={1: 80})
    assert ward.alerts()
    client.post("/v1/patients/7/discharge").raise_for_status()
    assert not ward.alerts()  # An alert that is still open leaves a notice of its erasure.
    assert client.delete("/v1/patients/7").status_code == 204
    with client.app.state.database.read() as session:
        for name in ("patients", "readings", "movements", "ward", "alerts", "scores", "events"):
            assert session.scalar(select(func.count()).select_from(Base.metadata.tables[name])) == 0


def test_bodies_stored_together_each_get_their_own_answer(client):
    header = b"patient_id,time,channel,value\n"
    bodies = [b"a,1,spo2,97", b"a,1,spo2,97\na,2,spo2,96", b"a,2026-03-01T07:30Z,spo2,97", b"b,1,spo2,97"]
    sent = [RawMessage(content, Choices(), "test") for content in (*(header + body for body in bodies), b"")]
    first, overlapping, mixed, other, empty = client.app.state.reception.store_batch(sent)
    assert [(receipt.stored, receipt.repeated) for receipt in (first, overlapping, other)] == [(1, 0), (1, 1), (1, 0)]
    assert "empty" in empty.detail
    with pytest.raises(InvalidInputError, match="one kind"):
        client.app.state.reception.store(mixed)


def test_bodies_of_different_patients_are_counted_apart_though_stored_together(client):
    header = b"patient_id,time,channel,value\n"
    client.post("/v1/readings", content=header + b"a,1,spo2,97\nb,1,spo2,97").raise_for_status()
    bodies = [b"a,1,spo2,97", b"b,1,spo2,97\nb,2,spo2,96", b"c,1,spo2,97\nd,1,spo2,97\nd,2,spo2,95"]
    receipts = client.app.state.reception.store_batch([RawMessage(header + body, Choices(), "test") for body in bodies])
    assert [(receipt.stored, receipt.repeated) for receipt in receipts] == [(0, 1), (1, 1), (3, 0)]
