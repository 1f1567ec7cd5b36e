import gzip
import stat
from contextlib import closing

import pytest
from sqlalchemy import MetaData, inspect, select, text

from app.access.audit import verify
from app.db.base import Base
from app.db.migrate import connect, open_database, upgrade
from app.events.tables import EventRow
from app.operations import backup
from app.operations.backup import back_up, restore
from app.settings import Settings
from siglasso.errors import RefusalError
from tests.training import steps
from tests.ward.steps import Ward


def contents(settings):
    with closing(open_database(settings)) as database, database.read() as session:
        tables = Base.metadata.sorted_tables
        return {table.name: sorted(map(repr, session.execute(select(table)))) for table in tables}


def sqlite_in(folder):
    return Settings(home=folder)


@pytest.mark.slow
def test_a_site_moves_from_sqlite_to_this_database_and_back_and_carries_on(tmp_path, settings, start_app, ward_csv):
    old = sqlite_in(tmp_path / "old")
    with start_app(home=old.home, database_url=None, run_trainings=False) as client:
        ward = Ward(client)
        for patient in ("zoë 1", "erased"):
            ward.send(patient, haemoglobin={3: 7.4, 1: 6.9}, heart_rate={2: 100.1, 0: 120})
            assert ward.alerts()
        client.delete("/v1/patients/erased").raise_for_status()
        key = client.post("/v1/keys", json={"name": "engine", "scopes": ["ingest"]}).json()["key"]
        training = steps.start(client, steps.upload(client, ward_csv))
    back_up(old, tmp_path / "first")
    original = contents(old)
    with start_app(home=old.home, database_url=None, run_trainings=False) as client:
        Ward(client).send("lost", haemoglobin={1: 6.9})
        assert Ward(client).alerts()
        with client.app.state.database.read() as session:
            last_event = max(session.scalars(select(EventRow.id)))
    assert stat.S_IMODE((tmp_path / "first").stat().st_mode) == 0o600

    restore(settings, tmp_path / "first")
    back_up(settings, tmp_path / "second")
    restore(sqlite_in(tmp_path / "back"), tmp_path / "second")
    assert all(original[name] for name in ("readings", "alerts", "audit", "versions", "datasets", "events"))
    restored = [contents(settings), contents(sqlite_in(tmp_path / "back"))]
    assert [len(tables.pop("event_marks")) for tables in (original, *restored)] == [
        4,
        4,
        4,
    ]  # These move on, as is seen below.
    assert restored == [original, original]

    with start_app(run_trainings=True, event_stream_seconds=0.1) as client:
        assert client.get("/v1/me", headers={"Authorization": f"Bearer {key}"}).is_success
        assert client.put("/v1/models/haemoglobin/aliases/staging", json={"version": 1}).is_success
        Ward(client).send("new", haemoglobin={1: 6.9}, heart_rate={0: 120})
        assert len(Ward(client).entries()) == 2
        assert "event: reset" in client.get(f"/v1/events?last_event_id={last_event}").text
        assert steps.finished(client, training)["status"] == "succeeded"
        with client.app.state.database.read() as session:
            assert min(session.scalars(select(EventRow.id).filter_by(patient_id="new"))) > last_event
            verdict = verify(session, "")
    assert not verdict.faults and verdict.entries > len(original["audit"])


def test_a_backup_is_of_one_moment(tmp_path, settings, database, monkeypatch):
    def write_meanwhile(path, records):
        first = next(records)
        with database.write() as session:
            session.execute(text("INSERT INTO site_documents VALUES ('late', '{}')"))
        write(path, [first, *records])

    write = backup.write_records
    monkeypatch.setattr(backup, "write_records", write_meanwhile)
    assert back_up(settings, tmp_path / "file")["site_documents"] == 0


def test_an_older_schema_is_backed_up_as_it_is_and_restored_up_to_date(tmp_path, settings):
    old = sqlite_in(tmp_path / "old")
    with closing(connect(old)) as database, database.write() as session:
        upgrade(session.connection(), "0001")
        session.execute(text("INSERT INTO loaded_files VALUES ('hb', 'abc')"))
        session.execute(text("CREATE TABLE not_ours (id INTEGER)"))
    back_up(old, tmp_path / "file")
    assert restore(settings, tmp_path / "file") == {"loaded_files": 1}
    with closing(connect(settings)) as database:
        restored = MetaData()
        restored.reflect(database.engine)
    assert set(restored.tables) == {*Base.metadata.tables, "alembic_version"}


def test_damage_restores_nothing_and_nothing_is_overwritten(tmp_path, settings):
    old, good, bad = sqlite_in(tmp_path / "old"), tmp_path / "good", tmp_path / "bad"
    with pytest.raises(RefusalError, match="no database"):
        back_up(old, good)
    open_database(old).close()
    back_up(old, good)
    with pytest.raises(RefusalError, match="already exists"):
        back_up(old, good)
    with pytest.raises(RefusalError, match="cannot be written"):
        back_up(old, tmp_path / "no" / "folder")
    plain = gzip.decompress(good.read_bytes())
    for content, cause in [
        (good.read_bytes()[:-5], "damaged"),
        (gzip.compress(plain.replace(b'["newest",0]', b'["newest",1]')), "damaged"),
        (gzip.compress(plain.rpartition(b'{"sha256"')[0]), "damaged"),
        (gzip.compress(plain.replace(b'"table":"alerts"', b'"table":"x"')), "damaged"),
        (gzip.compress(plain.replace(b'"schema":"0', b'"schema":"9')), "newer"),
        (gzip.compress(b"patient_id,time"), "not a backup"),
    ]:
        bad.write_bytes(content)
        with pytest.raises(RefusalError, match=cause):
            restore(settings, bad)
        with closing(connect(settings)) as database:
            assert not inspect(database.engine).get_table_names()
    restore(settings, good)
    with pytest.raises(RefusalError, match="not empty"):
        restore(settings, good)
