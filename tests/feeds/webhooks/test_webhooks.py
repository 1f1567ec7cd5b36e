import hashlib
import hmac
import logging
from base64 import b64decode, b64encode
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import select, update

from app.db.base import now
from app.errors import StartupError
from app.events.publishing import Event, publish
from app.events.tables import DeliveryRow, WebhookRow
from app.feeds.webhooks.deliveries import back_off
from app.feeds.webhooks.sender import WebhookSender
from app.settings import read_settings
from tests.feeds.webhooks.receiver import TOKEN, eventually, receiving
from tests.ward.steps import Ward

RAISED = Event("alert.raised", "7", {})


@pytest.fixture
def other():
    with receiving() as receiver:
        yield receiver


@pytest.fixture
def client(start_app, receiver):
    with start_app(webhook_hosts=[receiver.host]) as client:
        yield client


def subscribe(client, receiver, **fields):
    webhook = client.post("/v1/webhooks", json={"url": receiver.url, **fields}).raise_for_status().json()
    return f"/v1/webhooks/{webhook['id']}", webhook["secret"]


def deliveries(client, path, status):
    return client.get(f"{path}/deliveries", params={"status": status}).json()["items"]


def raise_alert(client):
    ward = Ward(client)
    ward.set_rules({"name": "low", "kind": "measured", "below": 8})
    ward.send(haemoglobin={3: 7.4}, heart_rate={0: 100})
    return ward.alerts()[0]


def test_an_alert_is_signed_retried_and_erased_with_its_patient(client, receiver, other, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG, "httpx")
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, f"http://{other.host}")
    monkeypatch.setenv("no_proxy", "")
    receiver.statuses = [500]
    path, secret = subscribe(client, receiver, kinds=["alert.raised"])
    assert secret not in client.get(path).text + client.get("/v1/webhooks").text
    alert = raise_alert(client)
    client.post(f"/v1/alerts/{alert['id']}/acknowledge").raise_for_status()
    (delivery,) = eventually(lambda: deliveries(client, path, "delivered"))
    assert (delivery["attempts"], len(receiver.requests), other.requests) == (2, 2, [])
    for request in receiver.requests:
        assert (request.json["type"], request.json["data"]) == ("alert.raised", alert)
        assert request.headers["webhook-id"] == delivery["id"]
        signed = b".".join([delivery["id"].encode(), request.headers["webhook-timestamp"].encode(), request.body])
        digest = hmac.new(b64decode(secret[6:]), signed, hashlib.sha256).digest()
        assert request.headers["webhook-signature"] == "v1," + b64encode(digest).decode()
    assert "trying again" in caplog.text and TOKEN not in caplog.text
    client.delete("/v1/patients/7").raise_for_status()
    assert client.get(f"{path}/deliveries").json()["total"] == 0


def test_a_redirect_is_a_failure(client, receiver):
    receiver.statuses = [307]
    path, _ = subscribe(client, receiver)
    client.post(f"{path}/test").raise_for_status()
    (delivery,) = eventually(lambda: deliveries(client, path, "failed"))
    assert delivery["last_outcome"] == "HTTP 307. Redirects are not followed."
    assert [request.json["type"] for request in receiver.requests] == ["test"]


def test_only_allowed_hosts_are_taken_and_sent_to(start_app, receiver, other, refused):
    with start_app(webhook_hosts=[receiver.host]) as client:
        path, _ = subscribe(client, receiver)
        for url, words in {
            other.url: "SIGLASSO_WEBHOOK_HOSTS",
            f"http://{receiver.host}@{other.host}/": "user name",
            f"ftp://{receiver.host}/": "whole",
            f"{receiver.url}\r\nX: y": "whole",
            "http://127.0.0.1:99999/": "whole",
            "http://xn--/": "url",
            "": "whole",
        }.items():
            refused(client.post("/v1/webhooks", json={"url": url}), 422, words)
            refused(client.put(path, json={"url": url}), 422, words)
        refused(client.post("/v1/webhooks", json={"url": receiver.url, "kinds": ["estimate"]}), 422, "kinds")
    with start_app() as client:
        refused(client.post("/v1/webhooks", json={"url": receiver.url}), 422, "SIGLASSO_WEBHOOK_HOSTS")
        client.post(f"{path}/test").raise_for_status()
        assert "not allowed" in eventually(lambda: deliveries(client, path, "failed"))[0]["last_outcome"]
        client.delete(path).raise_for_status()
        refused(client.get(f"{path}/deliveries"), 404, "no webhook")
    assert receiver.requests == other.requests == []


def test_the_hosts_are_a_list_with_commas(monkeypatch):
    monkeypatch.setenv("SIGLASSO_WEBHOOK_HOSTS", "Engine.example, [::1]:8443")
    assert read_settings().webhook_hosts == ["engine.example", "[::1]:8443"]
    monkeypatch.setenv("SIGLASSO_WEBHOOK_HOSTS", "https://engine.example")
    with pytest.raises(StartupError, match="SIGLASSO_WEBHOOK_HOSTS"):
        read_settings()


def test_a_receiver_that_hangs_holds_up_no_other(start_app, receiver, other):
    receiver.answering.clear()
    with start_app(webhook_hosts=["127.0.0.1"], webhook_timeout_seconds=60) as client:
        slow, _ = subscribe(client, receiver)
        subscribe(client, other)
        with client.app.state.database.write() as session:
            publish(session, [RAISED] * 10)
        eventually(lambda: len(other.requests) == 10 and receiver.requests)
        assert [delivery["last_outcome"] for delivery in deliveries(client, slow, "pending")] == [None] * 10
        receiver.answering.set()


def test_an_attempt_times_out_and_a_day_old_delivery_is_given_up(start_app, receiver):
    receiver.answering.clear()
    with start_app(webhook_hosts=[receiver.host], webhook_timeout_seconds=0.5) as client:
        path, _ = subscribe(client, receiver)
        with client.app.state.database.write() as session:
            publish(session, [RAISED])
            session.execute(update(DeliveryRow).values(created_at=now() - timedelta(hours=24)))
        (delivery,) = eventually(lambda: deliveries(client, path, "failed"))
        assert (delivery["last_outcome"], delivery["next_attempt_at"]) == ("No answer within 0.5 s.", None)


@pytest.mark.parametrize(("attempts", "longest"), [(1, 2), (4, 16), (2000, 600)])
def test_waits_double_up_to_a_limit_with_jitter(attempts, longest):
    waits = [back_off(attempts).total_seconds() for _ in range(20)]
    assert longest / 2 <= min(waits) < max(waits) <= longest


def test_senders_that_share_a_database_send_each_delivery_once(settings, database, receiver):
    settings = settings.model_copy(update={"webhook_hosts": [receiver.host]})
    with database.write() as session:
        session.add(WebhookRow(url=receiver.url, kinds=[RAISED.kind], description="", secret="whsec_AAAA"))
    with pytest.raises(ZeroDivisionError), database.write() as session:
        publish(session, [RAISED])
        session.flush()
        raise ZeroDivisionError

    def publish_some(_):
        with database.write() as session:
            publish(session, [RAISED] * 10)

    with (
        WebhookSender(settings, database).running(),
        WebhookSender(settings, database).running(),
        ThreadPoolExecutor(4) as pool,
    ):
        list(pool.map(publish_some, range(4)))
        eventually(lambda: len(receiver.requests) >= 40)
    with database.read() as session:
        queued = sorted(session.scalars(select(DeliveryRow.id)))
    assert len(queued) == 40
    assert sorted(request.headers["webhook-id"] for request in receiver.requests) == queued


@pytest.mark.slow
def test_a_delivery_under_way_survives_kill_9(unstarted_server, receiver):
    server = unstarted_server
    server.environment |= {"SIGLASSO_WEBHOOK_HOSTS": receiver.host, "SIGLASSO_WEBHOOK_TIMEOUT_SECONDS": "2"}
    server.start()
    path, _ = subscribe(server.http, receiver)
    receiver.answering.clear()
    alert = raise_alert(server.http)
    eventually(lambda: receiver.requests)
    server.kill()
    receiver.answering.set()
    server.start()
    (delivery,) = eventually(lambda: deliveries(server.http, path, "delivered"))
    sent = [(request.headers["webhook-id"], request.json["data"]["id"]) for request in receiver.requests]
    assert sent == [(delivery["id"], alert["id"])] * 2
    assert TOKEN not in server.log


def test_a_delivery_that_was_given_up_is_counted_and_can_be_sent_again(client, receiver, monkeypatch):
    path, _ = subscribe(client, receiver, kinds=["alert.raised"])
    with monkeypatch.context() as patch:
        patch.setattr("app.feeds.webhooks.deliveries.GIVE_UP_AFTER", timedelta(0))
        receiver.statuses.append(500)
        raise_alert(client)
        eventually(lambda: deliveries(client, path, "failed"))
    assert "siglasso_deliveries_given_up 1.0" in client.get("/metrics").text
    assert client.post(f"{path}/resend").json() == {"queued": 1}
    eventually(lambda: deliveries(client, path, "delivered"))
    assert receiver.requests[0].body == receiver.requests[1].body
    assert "siglasso_deliveries_given_up 0.0" in client.get("/metrics").text


def test_a_high_alert_goes_before_other_patients_and_after_its_own_earlier_events(client, receiver):
    subscribe(client, receiver, kinds=["episode.raised"])
    receiver.answering.clear()
    ward = Ward(client)
    for patient, hours, value in [("first", 2, 7.5), ("second", 2, 7.5), ("third", 2, 7.5), ("third", 1, 6.9)]:
        ward.send(patient, haemoglobin={hours: value})
        eventually(lambda: ward.alerts() and receiver.requests)
    receiver.answering.set()
    eventually(lambda: len(receiver.requests) == 4)
    told = [(request.json["data"]["patient_id"], request.json["data"]["priority"]) for request in receiver.requests]
    assert told == [("first", "medium"), ("third", "medium"), ("third", "high"), ("second", "medium")]
