import os
import subprocess
import sys

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from app.access import audit_writer
from app.access.audit import append, entry_of, verify

READING = "patient_id,time,channel,value\n{},1,haemoglobin,9\n"


def audited(client, **query):
    return [(e["actor"], e["action"], e["status"]) for e in client.get("/v1/audit", params=query).json()["items"]][::-1]


def test_reads_changes_and_refusals_are_found_by_what_they_concern(client):
    key = client.post("/v1/keys", json={"name": "engine", "scopes": ["ingest"]}).json()["key"]
    engine, admin = {"Authorization": f"Bearer {key}"}, "key:first-admin"
    for patient in ("a 7", "A 7", "a 77"):
        client.post("/v1/readings", content=READING.format(patient), headers=engine).raise_for_status()
    client.get("/v1/patients/a 7/trajectory", headers=engine)
    client.get("/v1/patients/a 7", headers={"Authorization": ""})
    client.get("/v1/patients").raise_for_status()
    client.post("/v1/models/haemoglobin/predict", content=READING.format("a 7")).raise_for_status()
    client.put("/v1/models/haemoglobin/aliases/staging", json={"version": 1}).raise_for_status()
    client.delete("/v1/keys/engine")
    client.get("/v1/me", headers=engine)
    assert audited(client, patient="a 7") == [
        ("key:engine", "store", 200),
        ("key:engine", "get_trajectory", 403),
        ("anonymous", "get_patient", 401),
        (admin, "list_patients", 200),
        (admin, "predict", 200),
    ]
    assert audited(client, key="engine") == [(admin, "create_key", 201), (admin, "revoke_key", 204)]
    assert audited(client, refused=True, actor="key:engine")[-1] == ("key:engine", "get_caller", 401)
    (moved,) = client.get("/v1/audit?alias=staging").json()["items"]
    assert moved["subjects"] == {"model": ["haemoglobin"], "alias": ["staging"], "version": ["1"]}


def test_patients_are_not_shown_while_the_trail_cannot_be_written(client, monkeypatch, refused):
    client.post("/v1/readings", content=READING.format("7")).raise_for_status()
    with monkeypatch.context() as broken:
        broken.setattr(audit_writer, "append", lambda *_: 1 / 0)
        refused(client.get("/v1/patients"), 503, "audit trail")
    assert audited(client, action="list_patients")


@pytest.fixture
def trail(database):
    with database.write() as session:
        append(session, [entry_of(f"key:{n}", "get_patient", 200, {"patient": ["7"]}) for n in range(5)], "secret")
    return database


def tamper(database, *statements):
    with database.write() as session:
        for name in ("audit_no_update", "audit_no_delete"):
            session.execute(text(f"DROP TRIGGER {name}" + ("" if database.is_sqlite else " ON audit")))
        for statement in statements:
            session.execute(text(statement))


def faults(database, key="secret", anchor=None):
    with database.read() as session:
        return " ".join(verify(session, key, anchor).faults)


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("UPDATE audit SET actor = 'key:other' WHERE id = 2", "Entry 2 was changed"),
        ("DELETE FROM audit WHERE id = 3", "Entries 3 to 3 are missing"),
        ("DELETE FROM audit WHERE id > 3", "cut off"),
    ],
)
def test_the_database_refuses_changes_and_those_forced_on_it_are_found(trail, statement, fault):
    with pytest.raises(DBAPIError, match="append-only"), trail.engine.begin() as connection:
        connection.execute(text(statement))
    assert faults(trail) == ""
    tamper(trail, statement)
    assert fault in faults(trail)


def test_a_whole_new_chain_is_found_by_the_seal_and_by_an_anchor_even_after_more_entries(trail):
    with trail.read() as session:
        anchor = verify(session, "secret")[:2]
    tamper(trail, "DELETE FROM audit", "DELETE FROM audit_head")
    with trail.write() as session:
        append(session, [entry_of("key:forger", "get_ward", 200, {})] * 6, "a guess")
    assert "seal is wrong" in faults(trail)
    assert "anchor" in faults(trail, "a guess", anchor)
    with trail.write() as session:
        append(session, [entry_of("key:next", "get_ward", 200, {})], "secret")
    assert "Before entry 7" in faults(trail)


def test_the_command_exits_with_1_on_tampering(trail, settings, database_url):
    environment = {
        "SIGLASSO_HOME": str(settings.home),
        "SIGLASSO_DATABASE_URL": database_url or "",
        "SIGLASSO_AUDIT_KEY": "secret",
    }

    def run():
        command = [sys.executable, "-m", "app.cli", "verify-audit"]
        return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)

    assert (run().returncode, "5 entries are intact" in run().stdout) == (0, True)
    tamper(trail, "UPDATE audit SET status = 403 WHERE id = 1")
    after = run()
    assert (after.returncode, after.stderr) == (1, "Entry 1 was changed.\n")
