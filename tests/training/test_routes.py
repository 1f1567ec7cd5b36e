import os
import signal

import pytest

from tests.training.steps import finished, fit_of, has_ended, request_for, start, state, upload, version_exists

pytestmark = pytest.mark.slow


def test_a_training_makes_a_version_that_records_where_it_came_from(client, ward_csv):
    dataset_id = upload(client, ward_csv)
    response = client.post("/v1/trainings", json=request_for(dataset_id, seed=7, description="Ward 4", tags={"a": "b"}))
    assert (response.status_code, response.json()["status"]) == (202, "queued")

    training = finished(client, response.json()["id"])

    assert training == client.get(response.headers["Location"]).json()
    assert [training[field] for field in ("status", "progress", "version", "error")] == ["succeeded", 1, 1, None]
    file = client.get("/v1/models/hb/versions/1/artifact").json()["content"]
    assert (file["description"], file["tags"]) == ("Ward 4", {"a": "b"})
    assert file["model"]["channels"]["haemoglobin"]["unit"] == "g/dL"
    lineage = file["lineage"]
    assert lineage["dataset_hash"] == client.get(f"/v1/datasets/{dataset_id}").json()["content_hash"]
    assert (lineage["training_id"], lineage["settings"]["seed"]) == (training["id"], 7)
    assert {"siglasso-service", "numpy", "numba", "scikit-learn"} <= set(lineage["libraries"])
    refusal = client.post(f"/v1/trainings/{training['id']}/cancel")
    assert refusal.status_code == 409 and "succeeded" in refusal.json()["detail"]


def test_the_same_readings_in_any_order_give_the_same_model(client, ward_csv):
    header, *lines = ward_csv.splitlines()
    ids = [start(client, upload(client, "\n".join([header, *rows]))) for rows in (lines, lines[::-1])]

    assert [finished(client, training_id)["version"] for training_id in ids] == [1, 2]
    first, second = (client.get(f"/v1/models/hb/versions/{n}/artifact").json()["content"]["model"] for n in (1, 2))
    assert first == second


def test_cancelling_kills_the_fit_and_frees_the_queue(client, ward_csv):
    dataset_id = upload(client, ward_csv)
    running = start(client, dataset_id)
    fit = fit_of(os.getpid())
    os.kill(fit, signal.SIGSTOP)  # Holds it in the middle of its work.
    waiting, last = start(client, dataset_id), start(client, dataset_id, model="other")
    assert [state(client, each)["status"] for each in (running, waiting)] == ["running", "queued"]

    for training_id in (waiting, running, running):
        assert client.post(f"/v1/trainings/{training_id}/cancel").json()["status"] == "cancelled"

    assert finished(client, last)["status"] == "succeeded"
    assert has_ended(fit) and not version_exists(client, 1)

    def listed(**query):
        return [item["id"] for item in client.get("/v1/trainings", params=query).json()["items"]]

    assert listed() == [last, waiting, running]
    assert listed(status="cancelled", limit=1, offset=1) == [running]
    assert listed(model="other") == [last]


def test_what_cannot_be_trained_is_refused_before_it_is_queued(client, ward_csv):
    dataset_id = upload(client, ward_csv)
    one_patient = "\n".join(line for line in ward_csv.splitlines() if line.startswith(("patient", "simulated-0001,")))
    for changes, status, cause in [
        ({"targets": ["lactate"]}, 422, "lactate"),
        ({"features": ["pallor"]}, 422, "pallor"),
        ({"features": ["pulse", "heart_rate"]}, 422, "one channel"),
        ({"features": ["haemoglobin"]}, 422, "named twice"),
        ({"features": None, "depth": 9}, 422, "memory"),
        ({"horizon_hours": -1}, 422, "horizon_hours"),
        ({"horizon": 1}, 422, "horizon"),
        ({"model": "../hb"}, 422, "model"),
        ({"dataset_id": upload(client, one_patient)}, 422, "Too few patients"),
        ({"dataset_id": "absent"}, 404, "absent"),
    ]:
        response = client.post("/v1/trainings", json=request_for(dataset_id) | changes)
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), response.text

    assert client.get("/v1/trainings").json()["total"] == 0
    assert client.get("/v1/trainings/absent").status_code == 404
    assert client.post("/v1/trainings/absent/cancel").status_code == 404
