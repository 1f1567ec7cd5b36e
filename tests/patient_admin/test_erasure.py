import sqlite3
import struct
from contextlib import closing

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import func, select

from app.db.base import Base
from app.main import create_app
from app.patient_admin.erasure import Eraser
from app.settings import Settings
from tests.conftest import API_KEY, AUTHORIZATION
from tests.feeds.webhooks.receiver import eventually
from tests.ward.steps import Ward

NOTE = "A note that must not outlive the patient."
HIGH = "measured-below-7"


def sweep(ward, settings, days):
    ward.entries()
    eraser = Eraser(settings.model_copy(update={"retention_days": days}), ward.client.app.state.database)
    while eraser.tidy():
        pass


def times(client):
    return [row["time"] for row in client.get("/v1/patients/7/readings").json()["items"]]


def test_erasing_leaves_only_a_notice_with_no_value_for_each_open_alert(ward, client):
    ward.send(haemoglobin={9: 9, 1: 6.123, 0.5: 58}, heart_rate={minute / 60: 80 for minute in range(200)})
    ward.acknowledge(HIGH, note=NOTE)
    told = {one["id"] for one in (*ward.alerts(), *ward.episodes())}
    assert client.delete("/v1/patients/7").status_code == 204
    with client.app.state.database.read() as session:
        for table in Base.metadata.tables.values():
            if table.name == "patients" or ("patient_id" in table.columns and table.name != "events"):
                assert session.scalar(select(func.count()).select_from(table)) == 0, table.name
    notices = ward.events()
    ward.send(heart_rate={0: 80})
    client.delete("/v1/patients/7").raise_for_status()
    assert ward.events() == notices
    assert ({data["id"] for _, data in notices}, {kind.split(".")[1] for kind, _ in notices}) == (told, {"resolved"})
    assert ("6.123" in str(notices), NOTE in str(notices)) == (False, False)


def test_an_ending_that_was_not_yet_delivered_survives_the_erasure(start_app, receiver):
    with start_app(webhook_hosts=[receiver.host]) as client:
        client.post("/v1/webhooks", json={"url": receiver.url, "kinds": ["episode.resolved"]}).raise_for_status()
        receiver.statuses.append(500)
        (ward := Ward(client)).send(haemoglobin={1: 6.123})
        ward.entries()
        ward.discharge(0)
        eventually(lambda: receiver.requests)
        client.delete("/v1/patients/7").raise_for_status()
        told = eventually(lambda: [request for request in receiver.requests if b"6.123" not in request.body])
        assert {alert["ending"] for alert in told[0].json["data"]["alerts"]} == {"discharged"}


def test_retention_erases_whole_stays_that_ended_long_ago(ward, client, settings, monkeypatch):
    monkeypatch.setattr("app.patient_admin.erasure.ROWS_AT_ONCE", 2)
    ward.send("gone", heart_rate=dict.fromkeys(range(300, 310), 80))
    ward.send(heart_rate={900: 80, 280: 80, 230: 80})
    sweep(ward, settings, 10)
    assert [patient["id"] for patient in client.get("/v1/patients").json()["items"]] == ["7"]
    assert times(client) == [ward.ago(230), ward.ago(280)]


def test_retention_never_erases_an_open_stay(ward, client, settings):
    ward.send(heart_rate={60: 80, 50: 80})
    sweep(ward, settings, 1)
    assert times(client) == [ward.ago(50), ward.ago(60)]


def test_retention_takes_an_earlier_stays_alerts_and_notes_with_it(ward, client, settings):
    ward.send(haemoglobin={20: 6})
    ward.acknowledge(HIGH, note=NOTE)
    ward.discharge(19)
    ward.send(haemoglobin={1: 7.5})
    kept = ward.alerts()
    sweep(ward, settings, 0.5)
    assert (client.get("/v1/alerts").json()["items"], times(client)) == (kept, [ward.ago(1)])
    assert NOTE not in str(ward.events())


@pytest.mark.parametrize("how", ["erasure", "retention", "erasure during a backup"])
def test_erased_values_are_in_none_of_sqlites_files(tmp_path, how):
    def traces():
        content = b"".join(path.read_bytes() for path in tmp_path.glob("siglasso.db*"))
        marks = NOTE.encode(), b"6.123", struct.pack(">d", 6.123), struct.pack(">d", 81.234), struct.pack("<d", 81.234)
        return [mark for mark in marks if mark in content]

    settings = Settings(home=tmp_path, api_key=API_KEY, run_trainings=False)
    with TestClient(create_app(settings), headers=AUTHORIZATION) as client:
        ward = Ward(client)
        for patient, pulse in (("7", 81.234), ("8", 80)):
            ward.send(patient, heart_rate={14 + minute / 60: pulse for minute in range(500)})
        ward.send(haemoglobin={15: 6.123})
        ward.acknowledge(HIGH, note=NOTE)
        assert len(traces()) == 5
        ward.discharge(13)
        if how == "retention":
            sweep(ward, settings, 0.5)
        with closing(sqlite3.connect(tmp_path / "siglasso.db", isolation_level=None)) as reader:
            if how == "erasure during a backup":
                reader.executescript("BEGIN; SELECT count(*) FROM readings")
            client.delete("/v1/patients/7")
            assert bool(traces()) == (how == "erasure during a backup")
        eventually(lambda: not traces())
