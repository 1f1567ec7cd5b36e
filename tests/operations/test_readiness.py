import re

import pytest
from sqlalchemy import text

from app.loops import Loop
from tests.feeds.webhooks.receiver import eventually

REFUSING = {
    "sqlite": ["CREATE TRIGGER refuse BEFORE INSERT ON readings BEGIN SELECT RAISE(ABORT, 'full'); END"],
    "postgresql": [
        "CREATE FUNCTION refuse() RETURNS trigger AS 'BEGIN RAISE disk_full; END' LANGUAGE plpgsql",
        "CREATE TRIGGER refuse BEFORE INSERT ON readings EXECUTE FUNCTION refuse()",
    ],
}


def test_a_process_that_can_read_but_not_store_is_not_ready(client, database, refused):
    assert (client.get("/health/ready").status_code, client.get("/v1/patients").json()["total"]) == (200, 0)
    with database.write() as session:
        for statement in REFUSING[database.engine.name]:
            session.execute(text(statement))
    eventually(lambda: not client.get("/health/ready").is_success)
    refused(client.get("/health/ready"), 503, "cannot be stored")
    assert re.search(r"^siglasso_can_store\S+ 0.0$", client.get("/metrics").text, re.M)
    assert (client.get("/health/live").status_code, client.get("/v1/ward").status_code) == (200, 200)
    with database.write() as session:
        session.execute(text("DROP TRIGGER refuse" + " ON readings" * (not database.is_sqlite)))
    eventually(lambda: client.get("/health/ready").is_success)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_process_whose_loop_has_died_is_not_ready(client, monkeypatch, refused):
    def die(_wanted):
        raise SystemExit

    monkeypatch.setattr(client.app.state.live_ward.updater, "update_due", die)
    eventually(lambda: not client.get("/health/ready").is_success)
    refused(client.get("/health/ready"), 503, "has stopped: updates")
    lines = [line for line in client.get("/metrics").text.splitlines() if line.startswith("siglasso_loop_up")]
    assert [line.split('"')[1] for line in lines if line.endswith(" 0.0")] == ["updates"]


def test_a_loop_that_keeps_failing_is_unwell_until_it_succeeds():
    divisors = [0]
    with Loop("test", lambda: 1 / divisors[-1] < 0, every=0.01, patience=0.2).running() as loop:
        eventually(lambda: not loop.is_well)
        divisors.append(1)
        eventually(lambda: loop.is_well)
