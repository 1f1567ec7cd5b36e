"""Models of format 1 keep their identity, and a site that still uses one is told."""

import json
import logging
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from fastapi.testclient import TestClient

from app.main import create_app
from app.settings import Settings
from siglasso import load_model
from siglasso.model.stored import model_file
from tests.conftest import API_KEY, AUTHORIZATION
from tests.patient_admin.test_trajectory import points
from tests.releases.test_releases import unpacked

FOLDER = Path(__file__).parent / "format-1"


@pytest.fixture
def home(tmp_path):
    with closing(sqlite3.connect(tmp_path / "siglasso.db")) as database:
        database.executescript(unpacked(FOLDER / "siglasso.sql.xz").decode())
    return tmp_path


def started(home):
    return TestClient(create_app(Settings(home=home, api_key=API_KEY, run_trainings=False)), headers=AUTHORIZATION)


def test_each_stored_model_keeps_its_fingerprint_and_its_bytes(home):
    with closing(sqlite3.connect(home / "siglasso.db")) as database:
        stored = database.execute("SELECT fingerprint, artifact FROM versions").fetchall()
    assert len(stored) == 4
    for fingerprint, artifact in stored:
        file = model_file.loads(artifact)
        assert (model_file.fingerprint(file.model), model_file.dumps(file)) == (fingerprint, artifact)


def test_an_upgrade_adds_the_new_model_moves_no_alias_and_says_how_to_promote_it(home, caplog):
    command = "siglasso models promote haemoglobin 2"
    with caplog.at_level(logging.WARNING), started(home) as client:
        model = client.get("/v1/models/haemoglobin").json()
        assert (model["versions"], model["aliases"]) == ([1, 2], {"production": 1})
        assert command in model["warnings"][0]
        assert command in caplog.text
        assert "Train a new version" in client.get("/v1/models/auto").json()["warnings"][0]
        body = "patient_id,time,hb,hr\na,0,<5,90\na,2,,90"
        answer = client.post("/v1/models/haemoglobin/predict?fall=2", content=body).json()
        assert answer["treatments"] == "unrecorded"
        assert "no estimate takes it into account" in answer["patients"][0]["warnings"][0]
        assert answer["patients"][0]["targets"]["haemoglobin"]["last_result"] == [5, 5]

        (home / "haemoglobin.json").write_bytes(client.get("/v1/models/haemoglobin/versions/1/artifact").content)
        client.put("/v1/models/haemoglobin/aliases/production", json={"version": 2}).raise_for_status()
        assert client.get("/v1/models/haemoglobin").json()["warnings"] == []
        client.delete("/v1/models/haemoglobin/versions/1").raise_for_status()
    with started(home) as client:
        assert client.get("/v1/models/haemoglobin").json()["versions"] == [2]


def with_own_channel(name, unit):
    """The kept model, as if its mean pressure had been a channel that was not built in then."""
    document = json.loads(unpacked(FOLDER / "auto.json.xz").replace(b"mean_bp", name.encode()))
    document["content"]["model"]["channels"][name]["unit"] = unit
    document["sha256"] = model_file._digest(document["content"])
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    ("name", "unit", "live"),
    [("creatinine", None, False), ("creatinine", "umol/L", True), ("WBC", "K/uL", True), ("Weight (lb)", None, True)],
)
def test_a_model_whose_channel_has_since_been_built_in_reads_it_as_before(client, ward, name, unit, live):
    file = with_own_channel(name, unit)
    client.post("/v1/models/own/versions", content=file).raise_for_status()
    series = {"haemoglobin": ([-9, -8.5], [11, 10]), name: ([-8, -2], [90, 60]), "heart_rate": ([-8, -2], [80, 90])}
    expected = load_model(file).predict([series])[0].targets["haemoglobin"].estimate
    assert (
        abs(expected - load_model(file).predict([series | {name: ([], [])}])[0].targets["haemoglobin"].estimate).max()
        > 0.1
    )
    rows = [
        f"7,{ward.ago(-hour)},{channel},{value},{(channel == name and unit) or ''}"
        for channel, run in series.items()
        for hour, value in zip(*run, strict=True)
    ]
    table = "\n".join(["patient_id,time,channel,value,unit", *rows])
    answers = [client.post("/v1/models/own/predict", content=table)]
    if live:
        client.post("/v1/readings", content=table).raise_for_status()
        answers.append(
            client.get("/v1/patients/7/trajectory?model=own&" + "&".join(f"at={ward.ago(h)}" for h in (8, 2)))
        )
    for answer in answers:
        np.testing.assert_allclose([point[0] for point in points(answer).values()], expected, atol=1e-6)
