"""What each release stored still opens, whole, and gives the same estimates. All of it is simulated."""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from app.access.audit import verify
from app.main import create_app
from app.settings import Settings
from tests.conftest import API_KEY, AUTHORIZATION
from tests.training.steps import finished
from tests.ward.steps import Ward

KEPT = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json.xz"))
OPEN_ALERTS = Path(__file__).parent / "open-alerts" / "siglasso.sql.xz"
"""Written by the first release. Three patients had 6.9, and `seen` was acknowledged; `worse` then had 3.9."""


def unpacked(path):
    return lzma.decompress(path.read_bytes())


def opened(home, dump):
    """The service on a kept database. No silence ends a stay, since the day of the test is long after."""
    with closing(sqlite3.connect(home / "siglasso.db")) as database:
        database.executescript(unpacked(dump).decode())
    return TestClient(create_app(Settings(home=home, api_key=API_KEY, stay_gap_hours=100_000)), headers=AUTHORIZATION)


def assert_holds(got, kept, where=""):
    """A later release may add fields and reword warnings, but must keep every value."""
    if isinstance(kept, dict):
        for name in kept.keys() - {"warnings"}:
            assert_holds(got[name], kept[name], f"{where}.{name}")
    elif isinstance(kept, list):
        assert len(got) == len(kept), where
        for pair in zip(got, kept, strict=True):
            assert_holds(*pair, where)
    else:
        assert got == (pytest.approx(kept, abs=1e-7) if isinstance(kept, float) else kept), where


def test_there_is_a_kept_release():
    assert KEPT


@pytest.mark.parametrize("folder", KEPT, ids=lambda folder: folder.name)
def test_a_kept_database_and_model_files_open_and_give_the_same(folder, tmp_path):
    expected = json.loads(unpacked(folder / "expected.json.xz"))
    with opened(tmp_path, folder / "siglasso.sql.xz") as client:
        for route, answer in expected["answers"].items():
            assert_holds(client.get(f"/v1/{route}").json(), answer, route)
        for name, prediction in expected["predictions"].items():
            client.post(f"/v1/models/file-{name}/versions", content=unpacked(folder / f"{name}.json.xz"))
            for model in (name, f"file-{name}"):
                answer = client.post(f"/v1/models/{model}/predict?below=10", json=expected["body"]).json()
                assert_holds(answer["patients"], prediction["patients"], model)
        with client.app.state.database.read() as session:
            assert verify(session, "").faults == []


def test_the_first_releases_open_alerts_stay_open_and_can_get_worse(tmp_path):
    with opened(tmp_path, OPEN_ALERTS) as client:
        ward = Ward(client)

        def high(patient):
            own = client.get(f"/v1/alerts?status=open&patient_id={patient}").json()["items"]
            assert len({alert["episode_id"] for alert in own if alert["category"] == "clinical"}) == 1
            (alert,) = [alert for alert in own if alert["rule"] == "measured-below-7"]
            return alert

        seen = high("seen")
        assert (seen["status"], seen["note"], seen["priority"]) == ("acknowledged", "Blood ordered.", "high")
        assert (high("unseen")["status"], high("worse")["status"], high("worse")["occasion"]) == (
            "active",
            "active",
            "worse",
        )
        assert ("is 3.9 g/dL" in high("worse")["message"], "raised by 6.9" in high("worse")["message"]) == (True, True)
        ward.send("seen", haemoglobin={0: 5})
        assert (high("seen")["id"], high("seen")["status"]) == (seen["id"], "active")
        assert client.get("/v1/patients/muted").json()["muted_until"]


@pytest.mark.slow
def test_trainings_that_the_first_release_had_running_and_queued_when_it_was_killed_are_finished(tmp_path):
    folder = Path(__file__).parent / "trainings-under-way"
    with closing(sqlite3.connect(tmp_path / "queue.db")) as queue:
        queue.executescript(unpacked(folder / "queue.sql.xz").decode())
        assert sorted(queue.execute("SELECT status FROM workflow_status")) == [("ENQUEUED",), ("PENDING",)]
    with opened(tmp_path, folder / "siglasso.sql.xz") as client:
        for training in client.get("/v1/trainings").json()["items"]:
            assert finished(client, training["id"])["status"] == "succeeded"
        assert [client.get(f"/v1/models/{name}").json()["versions"] for name in ("running", "queued")] == [[1], [1]]
