"""What a client does, on either the in-process app or a server."""

import time
from pathlib import Path


def upload(http, csv):
    response = http.post("/v1/datasets", content=csv, headers={"Content-Type": "text/csv"})
    assert response.status_code == 201, response.text
    return response.json()["id"]


def request_for(dataset_id, **changes):
    features = ["heart_rate", "mean_bp"]
    return {
        "model": "hb",
        "dataset_id": dataset_id,
        "targets": ["haemoglobin"],
        "features": features,
        "depth": 1,
    } | changes


def start(http, dataset_id, **changes):
    response = http.post("/v1/trainings", json=request_for(dataset_id, **changes))
    assert response.status_code == 202, response.text
    return response.json()["id"]


def eventually(condition):
    deadline = time.monotonic() + 180
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.02)
    return result


def state(http, training_id):
    return http.get(f"/v1/trainings/{training_id}").json()


def finished(http, training_id):
    eventually(lambda: state(http, training_id)["finished_at"])
    return state(http, training_id)


def version_exists(http, version):
    return http.get(f"/v1/models/hb/versions/{version}").status_code == 200


def fit_of(parent_id):
    """The id of the fitting process below this one, once there is one."""

    def search(process_id):
        try:
            if b"app.training.child" in Path(f"/proc/{process_id}/cmdline").read_bytes():
                return process_id
            lists = [file.read_text() for file in Path(f"/proc/{process_id}/task").glob("*/children")]
        except OSError:
            return None
        return next(filter(None, (search(int(child)) for child in " ".join(lists).split())), None)

    return eventually(lambda: search(parent_id))


def has_ended(process_id):
    try:
        return not Path(f"/proc/{process_id}/cmdline").read_bytes()
    except OSError:
        return True
