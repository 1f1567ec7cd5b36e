"""One file, because the tests share their processes."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg
import pytest
from pydantic import SecretStr

from app.db.migrate import connect
from app.errors import StartupError
from app.training.attempt import MAX_ATTEMPTS
from app.training.runner import run_trainings
from tests.conftest import Command, free_port
from tests.faults.load import CSV, NO_ANSWER, Load, batch
from tests.training.steps import eventually, finished, fit_of, has_ended, start, state, upload, version_exists
from tests.ward.steps import Ward

pytestmark = [pytest.mark.postgresql, pytest.mark.slow]

PROMISED_SECONDS = 1
HOLDS_A_TURN = "SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND granted AND mode = 'ExclusiveLock'"


def kill_the_worker_that_fits(cluster):
    fit = fit_of(os.getpid())
    parent = int(Path(f"/proc/{fit}/stat").read_text().rpartition(")")[2].split()[1])
    (worker,) = [worker for worker in cluster.workers if worker.process.pid == parent]
    worker.kill()
    eventually(lambda: has_ended(fit))


@contextmanager
def changed(postgres, change, undo):
    postgres.execute(change)
    try:
        yield
    finally:
        postgres.execute(undo)


def test_started_together_on_an_empty_database_they_set_it_up_once(cluster):
    for replica in cluster.replicas:
        assert replica.http.get("/v1/models/haemoglobin").json()["versions"] == [1]
    for member in cluster.replicas + cluster.workers:
        assert member.is_running and "Traceback" not in member.log, member.log


def test_a_moved_alias_and_a_revoked_key_reach_the_other_replica(cluster, model_files, refused):
    here, there = (replica.http for replica in cluster.replicas)
    for file in model_files:
        here.post("/v1/models/moved/versions", content=file).raise_for_status()
    key = here.post("/v1/keys", json={"name": "engine", "scopes": ["predict"]}).json()["key"]

    def predict():
        readings = "patient_id,time,channel,value\na,0,haemoglobin,10\na,1,heart_rate,90\na,1,mean_bp,70"
        return there.post(
            "/v1/models/moved/predict", content=readings, headers=CSV | {"Authorization": f"Bearer {key}"}
        )

    assert predict().json()["version"] == 1
    here.put("/v1/models/moved/aliases/production", json={"version": 2}).raise_for_status()
    time.sleep(PROMISED_SECONDS)
    assert predict().json()["version"] == 2
    here.delete("/v1/keys/engine").raise_for_status()
    time.sleep(PROMISED_SECONDS)
    refused(predict(), 401, "revoked")


def test_replicas_that_take_the_same_patients_raise_one_alert_each_and_both_show_it(cluster):
    wards = [Ward(replica.http) for replica in cluster.replicas]
    wards[0].set_rules({"name": "low", "kind": "measured", "below": 8})
    patients = [f"bed-{number}" for number in range(8)]

    def send(ward, patient, hours):
        ward.send(patient, haemoglobin={hours: 7}, heart_rate={0: 100})
        ward.alerts()  # Makes this replica judge the patient now, racing the other.

    with ThreadPoolExecutor(2) as pool:
        for patient in patients:
            list(pool.map(send, wards, [patient] * 2, (1, 2)))
    time.sleep(PROMISED_SECONDS)

    here, there = (sorted((alert["patient_id"], alert["id"]) for alert in ward.alerts()) for ward in wards)
    assert here == there and [patient for patient, _ in here] == patients
    assert wards[1].alerts("resolved") == []


def test_behind_pgbouncer_every_result_is_stored_and_alerts(cluster):
    ward, patients = Ward(cluster.replicas[1].http), [f"pooled-{number}" for number in range(20)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda patient: ward.send(patient, haemoglobin={1: 6}, heart_rate={0: 100}), patients))
    assert {alert["patient_id"] for alert in ward.alerts()} >= set(patients)
    assert "ERROR" not in cluster.replicas[1].log


def test_a_queue_url_that_leads_to_the_pooler_is_refused_at_start(cluster):
    settings = cluster.workers[1].settings.model_copy(update={"queue_database_url": SecretStr(cluster.pooled_url)})
    with (
        closing(connect(settings)) as database,
        pytest.raises(StartupError, match="leads to a pooler"),
        run_trainings(settings, database),
    ):
        pass


def test_a_replica_that_freezes_in_a_transaction_holds_alerts_up_only_until_its_timeout(cluster):
    other, frozen = cluster.replicas
    waits_for_us = "SELECT 1 FROM pg_locks WHERE relation = 'webhooks'::regclass AND NOT granted"
    other.process.send_signal(signal.SIGSTOP)  # So that it is the second replica that takes the patient.
    try:
        with psycopg.connect(cluster.postgres.url) as holder:
            # An update reads this table after it has taken the lock that every publisher needs.
            holder.execute("LOCK webhooks")
            Ward(frozen.http).send("first", haemoglobin={1: 6})
            eventually(lambda: holder.execute(f"{waits_for_us} AND pid IN ({HOLDS_A_TURN})").fetchone())
            frozen.process.send_signal(signal.SIGSTOP)
        other.process.send_signal(signal.SIGCONT)
        (ward := Ward(other.http)).send("second", haemoglobin={1: 6})
        eventually(lambda: {"first", "second"} <= {alert["patient_id"] for alert in ward.alerts()})
    finally:
        for replica in cluster.replicas:
            replica.process.send_signal(signal.SIGCONT)
    eventually(lambda: frozen.http.get("/health/ready").is_success)
    assert [alert["patient_id"] for alert in Ward(frozen.http).alerts()].count("first") == 1


def test_a_crash_of_postgresql_under_load_gives_503_and_then_heals(cluster, ward_csv, refused):
    http = cluster.replicas[0].http
    training_id = start(http, upload(http, ward_csv), model="interrupted")
    with Load(cluster.replicas, 2).running() as load:
        eventually(lambda: state(http, training_id)["attempts"])
        cluster.postgres.crash()
        try:
            load.wait_for(503, times=10)
            for replica in cluster.replicas:
                refused(replica.http.get("/health/ready"), 503)
                assert replica.http.get("/health/live").status_code == 200
        finally:
            cluster.postgres.start()
        load.wait_for(200, 201)

    assert load.seen == {200, 201, 503}
    assert all(replica.http.get("/health/ready").is_success for replica in cluster.replicas)
    load.assert_nothing_lost(cluster.replicas[1])
    assert finished(http, training_id)["status"] == "succeeded"
    assert http.get("/v1/models/interrupted").json()["versions"] == [1]
    assert all(worker.is_running for worker in cluster.workers)


@pytest.mark.parametrize("condition", ["disk_full", "read_only_sql_transaction"])
def test_a_database_that_takes_no_writes_gives_503(cluster, refused, condition):
    """A trigger raises PostgreSQL's own error. A hosted database turns read-only when its disk is nearly full."""
    http, body = cluster.replicas[0].http, batch(condition, 1)
    refuse = f"""
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE {condition}; END';
        CREATE TRIGGER refuse BEFORE INSERT ON readings EXECUTE FUNCTION refuse()"""
    with changed(cluster.postgres, refuse, "DROP FUNCTION refuse CASCADE"):
        refused(http.post("/v1/readings", content=body, headers=CSV), 503, "full")
        assert http.get(f"/v1/patients/{condition}").status_code == 404
    assert http.post("/v1/readings", content=body, headers=CSV).json()["repeated"] == 0


def test_a_newer_schema_is_refused_by_a_replica_and_by_a_worker(cluster, tmp_path_factory):
    renumber = "UPDATE alembic_version SET version_num = {}".format
    with (
        changed(cluster.postgres, renumber("'9' || version_num"), renumber("substr(version_num, 2)")),
        closing(Command(tmp_path_factory.mktemp("old"), cluster.postgres.url)) as replica,
        closing(Command(tmp_path_factory.mktemp("old"), cluster.postgres.url)) as worker,
    ):
        replica.launch("serve", "--port", str(free_port()))
        worker.launch("worker")
        for old in (replica, worker):
            assert old.process.wait(120) == 1
            assert "newer than this release" in old.log and "Traceback" not in old.log


def test_a_training_that_keeps_killing_its_worker_fails_with_a_reason(cluster, ward_csv):
    http = cluster.replicas[0].http
    training_id = start(http, upload(http, ward_csv), model="deadly")

    for _ in range(MAX_ATTEMPTS):
        cluster.start_those_not_running()
        kill_the_worker_that_fits(cluster)

    training = finished(http, training_id)
    assert training["status"] == "failed" and "cut short 3 times" in training["error"]
    assert http.get("/v1/models/deadly").status_code == 404


def test_what_a_killed_worker_and_a_killed_replica_had_accepted_is_finished_by_the_others(cluster, ward_csv):
    doomed, survivor = cluster.replicas
    training_id = start(doomed.http, upload(doomed.http, ward_csv))
    kill_the_worker_that_fits(cluster)
    with Load([doomed], 4).running() as load:
        doomed.kill()
        load.wait_for(NO_ANSWER)

    load.assert_nothing_lost(survivor)
    training = finished(survivor.http, training_id)
    assert (training["status"], training["version"], training["attempts"]) == ("succeeded", 1, 2)
    assert not version_exists(survivor.http, 2)
