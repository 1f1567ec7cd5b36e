import asyncio
import json
import logging
import ssl
from datetime import timedelta

import httpx
from sqlalchemy import select

from app.events.stream import EventFilter
from app.events.tables import EventRow
from app.feeds.outgoing.mllp_client import send_message
from tests.feeds.mllp.test_server import certificate
from tests.feeds.outgoing.receivers import TOKEN, engine, fhir_server
from tests.feeds.outgoing.samples import field, observed
from tests.feeds.webhooks.receiver import eventually
from tests.ward.steps import Ward


def subscribe(client, **fields):
    return f"/v1/webhooks/{client.post('/v1/webhooks', json=fields).raise_for_status().json()['id']}"


def deliveries(client, path, **filters):
    return client.get(f"{path}/deliveries", params=filters).json()["items"]


def test_receivers_that_were_down_get_everything_in_order(start_app, receiver, refused, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "app")
    monkeypatch.setattr("app.feeds.webhooks.deliveries.back_off", lambda _: timedelta(seconds=0.1))
    monkeypatch.setattr("app.feeds.webhooks.estimates.POLL_SECONDS", 0.1)
    with engine() as pager, fhir_server() as server, start_app(webhook_hosts=["127.0.0.1"]) as client:
        to_pager = {"format": "hl7", "url": f"mllp://{pager.host}", "receiving_application": "PAGER"}
        to_server = {"format": "fhir", "url": server.url}
        paths = hl7_path, fhir_path = subscribe(client, **to_pager), subscribe(client, **to_server, token=TOKEN)
        ward, database = Ward(client), client.app.state.database

        def settle():
            eventually(lambda: not any(deliveries(client, path, status="pending") for path in paths))

        ward.set_rules(*({"name": f"under-{limit}", "kind": "measured", "below": limit} for limit in (7, 8)))
        ward.send(haemoglobin={3: 6.4})
        (episode,) = ward.episodes()
        ward.send(haemoglobin={1: 12})
        assert not ward.episodes()
        for path in paths:
            eventually(lambda path=path: "Could not connect" in str(deliveries(client, path)))
        pager.codes, server.answers_to_lose = ["AR"], 1
        pager.start()
        server.start()
        settle()
        assert [observed(message)["68481"] for message in pager.messages] == ["start", "start", "end"]
        assert str(pager.messages[0]) == str(pager.messages[1]) and field(pager.messages[0], "MSH", 5) == "PAGER"
        assert [bundle["entry"][1]["resource"]["status"] for bundle in server.bundles] == ["active"] * 2 + ["inactive"]
        assert [(flag["id"], flag["status"]) for flag in server.all("Flag")] == [(episode["id"], "inactive")]

        # Estimates, of one patient with fresh vitals and of one with none.
        ward.send("8", haemoglobin={2: 6.5}, heart_rate={1: 90, 0: 95})
        expected = {entry["patient_id"]: entry for entry in ward.entries()}["8"]["current"]["estimate"]
        for path, fields in zip(paths, (to_pager, to_server), strict=True):
            client.put(path, json=fields | {"estimate_minutes": 30}).raise_for_status()
        subscribe(client, url=receiver.url, kinds=[], estimate_minutes=30)
        eventually(lambda: len(server.all("Observation")) == len(receiver.requests) == 2)
        eventually(lambda: str(pager.messages).count("estimated-haemoglobin") == 2)
        sent = {field(message, "PID", 3): observed(message).get("estimated-haemoglobin") for message in pager.messages}
        assert sent["7"] == "" and abs(float(sent["8"]) - expected) < 0.01
        assert {one["subject"]["reference"]: "valueQuantity" in one for one in server.all("Observation")} == {
            "Patient/7": False,
            "Patient/8": True,
        }
        assert {request.json["type"] for request in receiver.requests} == {"estimate.report"}
        assert b"estimate.report" not in client.app.state.streams._read(EventFilter("", None), 0)[0]
        stored = client.get("/v1/patients/8/readings").raise_for_status().json()
        for message in pager.messages:
            client.post("/v1/readings", content=str(message))
        for bundle in server.bundles:
            client.post("/v1/readings", json=bundle)
        assert client.get("/v1/patients/8/readings").json() == stored

        # An erasure ends the open alert, and takes the estimates with it.
        client.delete("/v1/patients/8").raise_for_status()
        settle()
        assert observed(pager.messages[-1])["68481"] == "end" and "g/dL" not in str(pager.messages[-1])
        (flag,) = [one for one in server.all("Flag") if one["subject"] == {"reference": "Patient/8"}]
        assert flag["status"] == "inactive" and "g/dL" not in json.dumps(flag)
        with database.read() as session:
            kinds = set(session.scalars(select(EventRow.kind).filter_by(patient_id="8")))
        assert kinds == {"alert.resolved", "episode.resolved"}

        def tried(path):
            client.post(f"{path}/test").raise_for_status()
            settle()
            return deliveries(client, path)[0]["last_outcome"]

        assert [tried(path) for path in paths] == ["AA.", "HTTP 200."]
        assert TOKEN not in client.get("/v1/webhooks").text + client.get("/v1/audit").text + caplog.text
        assert not client.put(fhir_path, json=to_server | {"url": f"{server.url}/other"}).json()["has_token"]
        assert tried(fhir_path) == "HTTP 401. The server's issue is of the type login."

        for fields, words in [
            ({"url": to_pager["url"]}, "`format`"),
            (to_pager | {"url": server.url}, "mllp://HOST:PORT"),
            (to_pager | {"url": "mllp://127.0.0.1"}, "mllp://HOST:PORT"),
            (to_pager | {"url": f"mllp://{pager.host}/path"}, "mllp://HOST:PORT"),
            (to_pager | {"url": to_pager["url"].replace("127.0.0.1", "localhost")}, "SIGLASSO_WEBHOOK_HOSTS"),
            (to_pager | {"token": TOKEN}, "only for"),
            (to_server | {"token": f"{TOKEN}\r\nX: y"}, "token"),
            (to_server | {"kinds": []}, "Nothing would be sent"),
            (to_server | {"estimate_minutes": 0}, "estimate_minutes"),
        ]:
            refused(answer := client.put(hl7_path, json=fields), 422, words)
            assert TOKEN not in answer.text


def test_tls_needs_a_trusted_certificate_of_the_right_name(tmp_path):
    own = certificate(tmp_path, "localhost")
    serving = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    serving.load_cert_chain(own)
    trusting = ssl.create_default_context(cafile=own)
    with engine() as pager:
        pager.start(serving)

        def send(name, trust):
            url = httpx.URL(f"mllps://{pager.host}").copy_with(host=name)
            return asyncio.run(send_message(url, trust, b"MSH|^~\\&|A|B|C|D|2026||ORU^R01|ours|P|2.6\r", "ours"))

        assert "CERTIFICATE_VERIFY_FAILED" in send("localhost", httpx.create_ssl_context()).words
        assert "CERTIFICATE_VERIFY_FAILED" in send("127.0.0.1", trusting).words
        assert not pager.messages
        assert send("localhost", trusting).delivered
