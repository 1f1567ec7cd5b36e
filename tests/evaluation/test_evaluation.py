import lzma
from pathlib import Path

import pytest

from siglasso.simulation.ward import simulate_ward

VERSION = "/v1/models/hb/versions/1"
PATIENT = {
    "id": "a",
    "series": {"heart_rate": {"time": [0, 3, 6], "value": [80, 100, 120]}, "haemoglobin": {"time": [0], "value": [11]}},
}


@pytest.fixture
def client(client, model_files):
    client.post("/v1/models/hb/versions", content=model_files[0]).raise_for_status()
    return client


def upload(client, patients, only=None):
    rows = [
        f"{number},{time},{channel},{value}"
        for number, series in enumerate(simulate_ward(patients, seed=9))
        for channel, readings in series.items()
        for time, value in zip(*readings, strict=True)
        if channel in (only or series)
    ]
    answer = client.post("/v1/datasets", content="\n".join(["patient_id,time,channel,value", *rows]))
    return {"dataset_id": answer.json()["id"]}


def predicted(client, **query):
    return client.post("/v1/models/hb/predict", params=query, json={"patients": [PATIENT]})


def haemoglobin(answer):
    return answer.json()["patients"][0]["targets"]["haemoglobin"]


def test_a_site_validates_and_recalibrates_into_a_new_version(client):
    ours = upload(client, 60)
    assert client.get(f"{VERSION}/report").json()["targets"]["haemoglobin"]["source"] == "patients held out"
    report = client.post(f"{VERSION}/evaluate", json=ours).json()["report"]["targets"]["haemoglobin"]
    assert (report["source"], report["overall"]["patients"]) == ("another data set", 60)

    made = client.post(f"{VERSION}/recalibrate", json=ours).json()
    assert (made["version"], made["aliases"], made["lineage"]["recalibration"]["version"]) == (2, [], 1)
    before, after = haemoglobin(predicted(client)), haemoglobin(predicted(client, version=2))
    assert before["estimate"] == after["estimate"]
    assert before["lower"] != after["lower"]
    again = client.post("/v1/models/hb/versions/2/evaluate", json=ours).json()
    assert "no test" in again["warnings"][0]
    assert again["notices"][0]["code"] == "recalibrated_on_dataset"


def test_a_version_that_an_earlier_release_misfitted_is_pointed_out_wherever_it_is_used(client):
    misled = lzma.decompress((Path(__file__).parents[1] / "releases/misled/model.json.xz").read_bytes())
    client.post("/v1/models/hb/versions", content=misled).raise_for_status()
    assert client.get("/v1/models/hb").json()["warnings"] == []
    client.put("/v1/models/hb/aliases/production", json={"version": 2}).raise_for_status()
    assert "train it again" in client.get("/v1/models/hb").json()["warnings"][0]
    assert "trained again" in predicted(client).json()["patients"][0]["warnings"][0]
    found = client.post("/v1/models/hb/versions/2/evaluate", json=upload(client, 60)).json()["report"]
    assert found["targets"]["haemoglobin"]["anchored"]["coverage"] < 0.7


def test_an_evaluation_ends_stays_as_it_is_told(client):
    asked = upload(client, 20, ["haemoglobin"])
    whole, split = (client.post(f"{VERSION}/evaluate", json=asked | own).json() for own in ({}, {"stay_gap_hours": 6}))
    firsts = [found["report"]["targets"]["haemoglobin"]["cold"]["results"] for found in (whole, split)]
    assert firsts[1] > firsts[0] == 20


def test_a_training_ends_stays_as_the_ward_does_unless_it_is_told_otherwise(start_app):
    with start_app(stay_gap_hours=120, run_trainings=False) as client:
        request = {"model": "other", "targets": ["haemoglobin"], **upload(client, 6)}
        made = [client.post("/v1/trainings", json=request | own).json() for own in ({}, {"stay_gap_hours": 48})]
    assert [training["stay_gap_hours"] for training in made] == [120, 48]


def test_what_cannot_be_scored_or_recalibrated_is_refused(client, refused):
    refused(client.post(f"{VERSION}/evaluate", json={"dataset_id": "none"}), 404, "none")
    refused(client.post(f"{VERSION}/evaluate", json=upload(client, 3, ["heart_rate"])), 422, "nothing to score")
    refused(client.post(f"{VERSION}/evaluate", json=upload(client, 3, ["spo2"])), 422, "nothing to score")
    few = upload(client, 5, ["haemoglobin"])
    refused(client.post(f"{VERSION}/recalibrate", json=few), 422, "Too few")
    assert "no reading of heart_rate, mean_bp" in client.post(f"{VERSION}/evaluate", json=few).text


def test_probabilities_and_explanations_come_on_request(client, refused):
    assert set(haemoglobin(predicted(client))) == {"unit", "estimate", "lower", "upper", "last_result"}
    answer = haemoglobin(predicted(client, below=[9, 10], above=10, explain=True))
    below_9, below_10, above_10 = (entry["probability"][-1] for entry in answer["probabilities"])
    assert below_9 < below_10 == pytest.approx(1 - above_10)
    assert sum(part["contribution"][-1] for part in answer["explanation"]["parts"]) == pytest.approx(
        answer["estimate"][-1]
    )
    assert answer["explanation"]["text"].startswith("Last haemoglobin result: 11.0 g/dL. ")
    assert "Heart rate: lowers the estimate by" in answer["explanation"]["text"]
    refused(predicted(client, below=80), 422, "Give it in g/dL")
    refused(predicted(client, below=8, threshold_target="lactate"), 422, "threshold_target")
