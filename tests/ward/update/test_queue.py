"""Nothing queues ahead of a live result."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import event, func, select, text, update

from app.alerts.tables import AlertRow
from app.db.base import now
from app.errors import UnavailableError
from app.http.paging import PageRequest
from app.inbox.keeping import RawMessage
from app.ingest import reception
from app.ingest.reception import Reception
from app.patients.jobs import Urgency
from app.patients.readings import loads
from app.patients.tables import ChunkRow, JobRow, PatientRow, ReadingRow
from app.registry.files import load_model_files
from app.ward.listing import ward_list
from app.ward.tables import WardRow
from app.ward.update import queue
from siglasso.errors import InvalidInputError
from siglasso.formats.options import Choices
from tests.feeds.webhooks.receiver import eventually

HIGH = "measured-below-7"


def table(*rows):
    lines = (
        f"{patient},{(now() - timedelta(hours=hours)).isoformat()},{name},{value}"
        for patient, hours, name, value in rows
    )
    return "\n".join(["patient_id,time,channel,value", *lines]).encode()


def store(live_ward, *rows):
    return Reception(live_ward).store_message(RawMessage(table(*rows), Choices(), "feed"))


def history(patients):
    return [(f"old-{patient}", 30 + hour, "heart_rate", 80) for patient in range(patients) for hour in range(50)]


def count(database, row):
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(row))


def test_a_critical_result_is_taken_first_and_alone_and_history_last(idle, database):
    store(idle, *history(3))
    store(idle, ("vitals", 0, "heart_rate", 80))
    store(idle, ("result", 30, "haemoglobin", 13), ("result", 1, "haemoglobin", 9))
    store(idle, *history(90), ("critical", 1, "haemoglobin", 4.9), ("in-bulk", 1, "haemoglobin", 9))
    taken = []
    for _ in range(3):
        with database.read() as session:
            taken.append([patient.id for patient in queue.claim(session, [], now()).patients])
        idle.updater.update_one(taken[-1][0])
    assert (taken[0], taken[1], taken[2][0]) == (["critical"], ["result"], "vitals")
    assert len(taken[2]) > 1


def test_a_live_result_is_stored_and_alerts_between_two_pieces_of_a_large_request(ward, client, monkeypatch):
    content = table(*history(100))
    halfway, may_go_on = threading.Event(), threading.Event()

    def copy_and_wait(*arguments):
        copied = loads.copy_next(*arguments)
        halfway.set()
        may_go_on.wait(60)
        return copied

    monkeypatch.setattr(reception, "copy_next", copy_and_wait)
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(client.post, "/v1/readings", content=content)
        try:
            assert halfway.wait(60)
            ward.send(haemoglobin={0: 4.9})
            assert HIGH in ward.open_rules()
        finally:
            may_go_on.set()
    assert (loading.result().json()["stored"], count(client.app.state.database, ChunkRow)) == (5000, 0)
    assert client.post("/v1/readings", content=content).json()["repeated"] == 5000


def test_a_large_request_is_stored_whole_or_not_at_all(idle, database, monkeypatch):
    Reception(idle).store_message(RawMessage(b"patient_id,time,hr\nold-99,1,80", Choices(), "feed"))
    with pytest.raises(InvalidInputError, match="Nothing was stored"):
        store(idle, *history(100))
    assert (count(database, ReadingRow), count(database, PatientRow)) == (1, 1)

    def copy_and_fail(*arguments):
        loads.copy_next(*arguments)
        raise UnavailableError("The database is out of reach.")

    monkeypatch.setattr(reception, "copy_next", copy_and_fail)
    with pytest.raises(UnavailableError, match="the rest of them will be stored"):
        store(idle, *history(99))
    other_process = loads.AbandonedLoads(database)
    assert not other_process.copy_one_each()
    with database.write() as session:
        session.execute(update(ChunkRow).values(touched_at=now() - loads.ABANDONED_AFTER))
    while other_process.copy_one_each():
        pass
    assert (count(database, ReadingRow), count(database, JobRow)) == (1 + 99 * 50, 1 + 99)


def test_a_long_history_of_its_own_does_not_keep_a_result_from_being_judged(idle, database, monkeypatch):
    load_model_files(database, idle.settings.home)
    monkeypatch.setattr("app.ward.update.load.MOST_ROWS", 1)
    store(
        idle, *(("7", second / 3600, "heart_rate", 80) for second in range(0, 50_000, 5)), ("7", 1, "haemoglobin", 4.9)
    )
    shown, is_unfinished = [], True
    while is_unfinished:
        is_unfinished = idle.updater.update_due().may_be_more
        with database.read() as session:
            shown.append(session.scalar(select(WardRow.snapshot))["current"] is not None)
            assert HIGH in session.scalars(select(AlertRow.rule)).all()
    assert shown == [False, False, True]


def test_patients_who_were_updated_together_come_due_apart(idle, database):
    store(idle, *((patient, 1, "heart_rate", 80) for patient in range(30)))
    idle.updater.update_due()
    store(idle, *((patient, 0, "heart_rate", 80) for patient in range(30)))
    with database.read() as session:
        waiting = select(JobRow.due_at, PatientRow.refreshed_at).join(PatientRow).where(JobRow.has_vitals)
        waits = sorted((due - updated).total_seconds() for due, updated in session.execute(waiting))
    assert 12 <= waits[0] < 13 < 15 < waits[-1] <= 16


def test_a_backlog_gives_way_to_messages_that_are_arriving_and_results_never_do(idle, monkeypatch):
    rests, update_due = [], idle.updater.update_due
    monkeypatch.setattr(idle.loops[0], "rest", rests.append)
    store(idle, *history(3), ("7", 1, "haemoglobin", 4.9))
    monkeypatch.setattr("app.ward.update.load.MOST_ROWS", 1)
    with monkeypatch.context() as patch:
        patch.setattr(idle.updater, "update_due", lambda _: (update_due(), store(idle, *history(1)))[0])
        assert (idle._update_due(), len(rests)) == (True, 0)
        assert (idle._update_due(), len(rests)) == (True, 1)
    assert (idle._update_due(), len(rests)) == (True, 1)


def test_readings_that_wait_are_shown_and_then_alerted_on(idle, database):
    store(idle, ("7", 9, "haemoglobin", 12))
    idle.updater.update_due()
    store(idle, ("7", 1, "haemoglobin", 4.9))
    with database.write() as session:
        assert ward_list(session, PageRequest(9, 0)).items[0].behind
        late = update(JobRow).where(JobRow.priority == Urgency.CRITICAL)
        session.execute(late.values(due_at=now() - timedelta(minutes=1)))
    idle.check_site()
    with database.read() as session:
        assert session.scalar(select(AlertRow.priority).filter_by(rule="overdue-updates")) == "high"


def test_reading_the_ward_writes_nothing(ward, client):
    writers = set()

    def note(_connection, _cursor, statement, *_):
        if not statement.startswith(("SELECT", "BEGIN", "COMMIT")):
            writers.add(threading.current_thread().name)

    ward.send(heart_rate={1: 80})
    ward.entries()
    ward.send(heart_rate={0: 120})
    event.listen(client.app.state.database.engine, "before_cursor_execute", note)
    assert ward.entries()[0]["vitals_time"] == ward.ago(0)
    assert "updates" in writers <= {loop.name for loop in client.app.state.readiness.loops}


@pytest.mark.postgresql
@pytest.mark.parametrize(
    "lock", ["SELECT 1 FROM patients WHERE id = '7' FOR UPDATE", "UPDATE patients SET overrides = '{}'"]
)
def test_one_patients_lock_holds_up_nobody_else(ward, client, database, lock):
    ward.send(haemoglobin={9: 12})
    ward.entries()
    with database.write() as session:
        session.execute(text(lock))
        assert [ward.send(heart_rate={hours: 80})["stored"] for hours in range(1, 4)] == [1] * 3
        both = client.post(
            "/v1/readings", content=table(("7", 1, "haemoglobin", 5), ("8", 1, "haemoglobin", 4.9))
        ).json()
        assert (both["stored"], "kept aside" in str(both["warnings"])) == (2, "FOR UPDATE" in lock)
        client.put("/v1/site/monitoring", json={}).raise_for_status()
        assert [entry["patient_id"] for entry in ward.entries()] == ["8", "7"]
        assert ward.alert(HIGH)["patient_id"] == "8"
    eventually(lambda: ward.open_rules().count(HIGH) == 2 and count(database, ReadingRow) == 6)
