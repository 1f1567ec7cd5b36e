"""What a batch of messages or of updates asks of the database does not grow with its patients.

So replicas add capacity: a lock that they all share is taken once for a batch, if at all.
"""

import re
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import timedelta

import pytest
from sqlalchemy import event, select

from app.alerts.episodes import acknowledge_alert
from app.alerts.schemas import Acknowledgement
from app.alerts.tables import AlertRow
from app.db.base import now
from app.db.driver import Driver
from app.db.sets import insert_tuples
from app.events.tables import WebhookRow
from app.inbox.keeping import RawMessage
from app.ingest.reception import Reception
from app.patients.readings.chunks import reading_of
from app.patients.tables import ReadingRow
from app.registry.files import load_model_files
from app.ward.tables import WardRow
from app.ward.update import updater
from app.ward.update.queue import OvertakenError
from siglasso.formats.amendments.statements import Statement
from siglasso.formats.options import Choices
from siglasso.formats.times import to_microseconds
from tests.ward.update.test_queue import HIGH, store

PULSE = "8867-4^^LN||{}|/min|||||R"
ORDINARY = {
    "clean": PULSE.format(80),
    "unknown code": "X1^^L||3||||||R",
    "empty value": PULSE.format(""),
    "pulse of 0": PULSE.format(0),
}
CRITICAL = "718-7^^LN||5.5|g/dL|||||F"


def message(bed, seconds_ago, observation, kind="ORU^R01", is_named=True):
    time = f"{now() - timedelta(seconds=seconds_ago):%Y%m%d%H%M%S%z}"
    patient = [f"PID|1||p{bed}^^^EAST^MR~n{bed}^^^NHS^NH||||19560101|F"] if is_named else []
    lines = [
        f"MSH|^~\\&|MON|EAST|||{time}||{kind}|1|P|2.6",
        *patient,
        f"PV1||I|ICU^^{bed}{'|' * 16}{f'v{bed}' * is_named}",
    ]
    lines += [f"OBR|1||{bed}-{time}||||{time}", "OBX|1|NM|8480-6^^LN||120|mm[Hg]|||||R", f"OBX|2|NM|{observation}"]
    return RawMessage("\r".join(lines).encode(), Choices(), "feed")


@pytest.fixture
def statements(database, monkeypatch):
    """Each statement's verb and first table, or the kind of advisory lock that it takes."""
    seen, run = [], Driver.run

    def note(sql):
        if lock := re.search(r"pg_advisory_xact_(lock\w*)", sql):
            seen.append(lock[1])
        elif table := re.search(r"(?:^INSERT INTO|^UPDATE|^DELETE FROM|FROM(?! \(| asked| jsonb)) (\w+)", sql):
            seen.append(f"{sql.split()[0].replace('WITH', 'SELECT')} {table[1]}")

    monkeypatch.setattr(Driver, "run", lambda self, sql, *rest: note(sql) or run(self, sql, *rest))
    event.listen(database.engine, "before_cursor_execute", lambda _connection, _cursor, sql, *_: note(sql))
    return seen


@pytest.fixture
def send(idle, database):
    """To 30 admitted beds, whose monitors have been heard from and who are up to date."""
    load_model_files(database, idle.settings.home)
    reception = Reception(idle)
    reception.store_batch([message(bed, 900, "", "ADT^A01") for bed in range(30)])
    reception.store_batch([message(bed, 600, ORDINARY["clean"]) for bed in range(30)])
    while idle.updater.update_due().may_be_more:
        pass
    return reception.store_batch


@pytest.mark.parametrize("kind", ORDINARY)
def test_storing_reads_once_who_the_patients_are_and_inserts_once(send, statements, kind):
    kept = [] if kind == "clean" else ["INSERT kept_messages", "INSERT kept_patients"]
    for beds, seconds_ago in ((1, 300), (30, 200)):
        statements.clear()
        receipts = send([message(bed, seconds_ago, ORDINARY[kind]) for bed in range(beds)])
        assert [receipt.stored for receipt in receipts] == [2 if kind == "clean" else 1] * beds
        assert statements == ["SELECT site_documents", "SELECT patients", "INSERT readings", "INSERT ward_jobs", *kept]


def test_monitors_that_name_only_their_beds_cost_one_more_read_and_a_lock_that_they_share(send, statements, database):
    statements.clear()
    receipts = send([message(bed, 300, ORDINARY["clean"], is_named=False) for bed in range(30)])
    assert [receipt.patients for receipt in receipts] == [[f"p{bed}"] for bed in range(30)]
    reads = [
        "SELECT site_documents",
        *["lock_shared"] * (not database.is_sqlite),
        "SELECT placements",
        "SELECT patients",
    ]
    assert statements == [*reads, "INSERT readings", "INSERT ward_jobs"]


def test_what_differs_of_a_patient_is_still_stored_in_the_order_of_the_batch(send):
    usual = message(1, 100, ORDINARY["clean"])
    other = message(1, 200, ORDINARY["clean"])
    receipts = send([other._replace(content=other.content.replace(b"19560101", b"19570202")), usual, usual])
    assert [[change.kind for change in receipt.changes] for receipt in receipts] == [["describe"], ["describe"], []]


def test_a_result_that_moves_within_a_batch_moves_as_if_each_message_came_alone(send):
    first = message(1, 100, CRITICAL)
    moved = first._replace(
        content=first.content.replace(b"p1^", b"p2^").replace(b"n1^", b"n2^").removesuffix(b"F") + b"C"
    )
    original, correction = send([first, moved])
    assert (original.patients, correction.patients, correction.unmatched) == (["p1"], ["p1", "p2"], 0)
    assert ["moved from one patient" in str(receipt.warnings) for receipt in (original, correction)] == [False, True]


def test_thirty_updates_take_the_statements_of_two_and_the_shared_lock_once_and_last(send, statements, idle, database):
    with database.write() as session:
        session.add(WebhookRow(url="http://127.0.0.1/", kinds=["episode.raised"], description="", secret="s"))
    taken = []
    for beds in (range(2), range(2, 30)):
        send([message(bed, 100, CRITICAL) for bed in beds])
        statements.clear()
        idle.updater.update_due()
        taken.append(list(statements))
    with database.read() as session:
        assert session.scalars(select(AlertRow.rule)).all().count(HIGH) == 30
    few, many = taken
    assert few == many
    assert [name for name in many if name.startswith("lock")] == ["lock"] * (not database.is_sqlite)
    after_the_lock = {name.split()[1] for name in many[many.index("INSERT events") :]}
    assert after_the_lock == {"events", "event_marks", "webhooks", "deliveries"}
    assert database.is_sqlite or many[many.index("INSERT events") - 1] == "lock"


@pytest.mark.parametrize("limit", ["app.ward.update.load.MOST_ROWS", "app.patients.series.levels.MOST_PACKED_BYTES"])
def test_patients_whom_a_batch_has_no_room_for_wait_for_the_next_and_show_no_gap(idle, database, monkeypatch, limit):
    load_model_files(database, idle.settings.home)
    store(idle, *((name, minute / 60, "heart_rate", 80) for name in "abc" for minute in range(1, 100)))
    while idle.updater.update_due().may_be_more:
        pass
    monkeypatch.setattr(limit, 1)
    store(idle, *((name, 0, "haemoglobin", 5) for name in "abc"))
    updated = []
    for _ in range(3):
        may_be_more = idle.updater.update_due().may_be_more
        with database.read() as session:
            currents = [snapshot["current"] for snapshot in session.scalars(select(WardRow.snapshot))]
        updated.append((sum(bool(current["last_result"]) for current in currents), may_be_more))
    assert updated == [(1, True), (2, True), (3, False)]


def test_an_acknowledgement_during_an_update_does_not_cover_a_worse_result(idle, database, monkeypatch):
    store(idle, ("7", 5, "haemoglobin", 6.8))
    idle.updater.update_due()
    store(idle, ("7", 1, "haemoglobin", 4))
    is_high, assess = AlertRow.rule == HIGH, updater.assess

    def acknowledge():
        with database.write() as session:
            acknowledge_alert(session, session.scalar(select(AlertRow.id).where(is_high)), "nurse", seen)

    def acknowledge_meanwhile(*arguments):
        monkeypatch.setattr(updater, "assess", assess)
        acknowledging.append(pool.submit(acknowledge))
        wait(acknowledging, 30 if database.is_sqlite else 0.3)  # On PostgreSQL it waits for the patient's lock.
        return assess(*arguments)

    seen, acknowledging = Acknowledgement(seen=now()), []
    monkeypatch.setattr(updater, "assess", acknowledge_meanwhile)
    with ThreadPoolExecutor(1) as pool:
        while idle.updater.update_due().may_be_more:
            pass
    acknowledging[0].result()
    with database.read() as session:
        alert = session.scalar(select(AlertRow).where(is_high))
        assert (alert.details["occasion"], alert.acknowledged_at) == ("worse", None)


def test_a_failure_of_a_patient_timed_in_hours_clears_and_holds_nobody_up(idle, database, monkeypatch):
    in_hours = RawMessage(b"patient_id,time,hr\nhours,1,80", Choices(), "feed")
    Reception(idle).store_message(in_hours)
    with monkeypatch.context() as patch:
        patch.setattr(updater, "assess", lambda *_: 1 / 0)
        idle.updater.update_due()
    Reception(idle).store_message(in_hours._replace(content=in_hours.content.replace(b",1,", b",2,")))
    store(idle, ("timed", 0, "heart_rate", 80))
    assert not idle.updater.update_due(["hours"]).may_be_more
    with database.read() as session:
        assert session.scalars(select(WardRow.patient_id)).all() == ["timed"]
        assert session.scalars(select(AlertRow.ending).filter_by(patient_id="hours")).all() == ["cleared"]


def test_a_patient_who_is_overtaken_again_and_again_holds_nobody_up(idle, database, monkeypatch):
    store(idle, ("overtaken", 0, "heart_rate", 80), ("other", 0, "heart_rate", 80))
    save = updater.save

    def overtaken(session, changed, moment):
        if any(changes.state.patient.id == "overtaken" for changes in changed):
            raise OvertakenError
        return save(session, changed, moment)

    monkeypatch.setattr(updater, "save", overtaken)
    for _ in range(updater.MAX_TIMES_OVERTAKEN):
        idle.updater.update_due()
    with database.read() as session:
        assert session.scalars(select(WardRow.patient_id)).all() == ["other"]


def test_an_implausible_bound_that_an_earlier_release_stored_is_an_unusable_result(idle, database):
    store(idle, ("7", 5, "haemoglobin", 6))
    stated = Statement(to_microseconds(now() - timedelta(hours=1)), 200.0, "final", 0, "")
    with database.write() as session:
        insert_tuples(session, ReadingRow, [reading_of("7", "haemoglobin", stated, 0, bound=">")])
    idle.updater.update_due()
    with database.read() as session:
        assert session.scalar(select(WardRow.snapshot))["last_measurement"]["value"] == 6
        assert session.scalar(select(AlertRow).where(AlertRow.rule == HIGH)).resolved_at is None
    for result, is_open in (((0.5, "heart_rate", 90), True), ((0.2, "haemoglobin", 6.1), False)):
        store(idle, ("7", *result))
        idle.updater.update_one("7")
        with database.read() as session:
            (alert,) = session.scalars(select(AlertRow).where(AlertRow.rule == "unusable-result"))
            assert "result of 200" in alert.details["message"]
            assert (alert.resolved_at is None, alert.details["occasion"]) == (is_open, "new")


@pytest.mark.parametrize("is_alerted_first", [False, True])
def test_a_stored_implausible_bound_that_is_withdrawn_is_no_unusable_result(idle, database, is_alerted_first):
    store(idle, ("7", 5, "haemoglobin", 10))
    drawn = to_microseconds(now() - timedelta(hours=1))
    for stated in (Statement(drawn, 200.0, "final", 0, "order"), Statement(drawn + 1e9, None, "withdrawn", 1, "order")):
        with database.write() as session:
            insert_tuples(session, ReadingRow, [reading_of("7", "haemoglobin", stated, 0, bound=stated.value and ">")])
        if is_alerted_first or stated.value is None:
            idle.updater.update_one("7")
    with database.read() as session:
        endings = session.scalars(select(AlertRow.ending).where(AlertRow.rule == "unusable-result")).all()
    assert endings == (["superseded"] if is_alerted_first else [])
