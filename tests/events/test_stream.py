import json
import time
from datetime import timedelta

import pytest

from app.db.base import now
from app.events.pruning import prune
from app.events.publishing import Event, publish
from app.events.stream import BATCH
from tests.access.test_scopes import bearer
from tests.ward.steps import Ward

EVENTS = [Event("estimate", "7", {}), Event("alert.raised", "7", {"note": "a\n\nb"}), Event("estimate.ended", "8", {})]


def parse(lines):
    """Each event's kind, id and data."""
    fields = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            fields[name] = value
        elif "data" in fields:
            yield fields["event"], int(fields["id"]), json.loads(fields["data"])
            fields = {}


@pytest.fixture
def client(start_app):
    with start_app(event_stream_seconds=0.3) as client:
        with client.app.state.database.write() as session:
            publish(session, EVENTS)
        yield client


def heard(client, headers=None, **query):
    answer = client.get("/v1/events", params=query, headers=headers)
    assert answer.headers["content-type"].startswith("text/event-stream")
    return [(kind, event_id) for kind, event_id, _ in parse(answer.iter_lines())]


def test_a_stream_starts_now_or_resumes_and_is_filtered(client, refused):
    beat = ("heartbeat", 3)
    assert heard(client) == [beat]
    assert heard(client, last_event_id=1) == [("alert.raised", 2), ("estimate.ended", 3), beat]
    assert heard(client, {"Last-Event-ID": "2"}, last_event_id=0) == [("estimate.ended", 3), beat]
    assert heard(client, last_event_id=0, kind="estimate", patient_id="7") == [("estimate", 1), beat]
    refused(client.get("/v1/events?kind=alerts"), 422, "alert.raised")
    refused(client.get("/v1/events", headers={"Last-Event-ID": "x"}), 422, "Last-Event-ID")


def test_a_reset_comes_only_when_wanted_events_may_be_lost(client):
    database, beat = client.app.state.database, ("heartbeat", 3)
    assert heard(client, last_event_id=10**30) == [("reset", 3), beat]
    client.post("/v1/readings", content="patient_id,time,spo2\n8,1,97").raise_for_status()
    client.delete("/v1/patients/8").raise_for_status()
    assert heard(client, last_event_id=3) == [beat]
    prune(database, now() + timedelta(hours=2))
    assert heard(client, last_event_id=0) == [("reset", 3), beat]
    assert heard(client, last_event_id=1) == heard(client, last_event_id=0, kind="alert") == [("alert.raised", 2), beat]
    prune(database, now() + timedelta(days=8))
    assert heard(client, last_event_id=0, kind="alert.raised") == [("reset", 3), beat]


@pytest.mark.slow
def test_a_live_stream_hears_other_processes_beats_and_lets_the_server_stop(server, database):
    with server.http.stream("GET", "/v1/events") as answer:
        events = parse(answer.iter_lines())
        news = (event for event in events if event[0] != "heartbeat")
        with database.write() as session:
            publish(session, EVENTS * BATCH)
        expected = [(event.kind, number, event.data) for number, event in enumerate(EVENTS * BATCH, 1)]
        assert [next(news) for _ in expected] == expected
        assert next(events)[:2] == ("heartbeat", len(expected))
        ward = Ward(server.http)
        ward.send(haemoglobin={3: 6.4}, heart_rate={0: 100})
        assert next(news)[0] == "estimate"
        assert next(data for kind, _, data in news if kind == "alert.raised") in ward.alerts()
        with server.http.stream("GET", "/v1/events", headers=bearer(server.http, "gone", "view_patients")) as revoked:
            server.http.delete("/v1/keys/gone").raise_for_status()
            time.sleep(1.5)
            ward.send("secret", haemoglobin={1: 6})
            assert "secret" not in "".join(revoked.iter_text())
        with server.http.stream("GET", "/v1/events") as abandoned:
            assert abandoned.is_success
        server.stop()
        list(events)  # A stream that was cut, not ended, raises here.
    assert "ERROR" not in server.log
