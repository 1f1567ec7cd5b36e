import os
import signal
from contextlib import suppress

import pytest

from app.training.attempt import MAX_ATTEMPTS
from app.training.process import FitProcess
from app.training.tables import TrainingRow
from tests.training.steps import (
    eventually,
    finished,
    fit_of,
    has_ended,
    request_for,
    start,
    state,
    upload,
    version_exists,
)

pytestmark = pytest.mark.slow


def record_without_a_job(database, dataset_id):
    """What a crash leaves, if it comes between accepting a training and queueing it."""
    with database.write() as session:
        session.add(row := TrainingRow(model="hb", dataset_id=dataset_id, request=request_for(dataset_id)))
    return row.id


def test_after_kill_9_two_workers_finish_it_with_one_version(server, ward_csv):
    training_id = start(server.http, upload(server.http, ward_csv))
    fit_of(server.process.pid)
    server.kill()

    server.start("--workers", "2")

    training = finished(server.http, training_id)
    assert (training["status"], training["version"], training["attempts"]) == ("succeeded", 1, 2)
    assert not version_exists(server.http, 2)
    assert "Traceback" not in server.log


def test_an_orderly_stop_hands_the_training_back_at_no_cost(start_app, ward_csv):
    with start_app() as client:
        training_id = start(client, upload(client, ward_csv))
        os.kill(fit := fit_of(os.getpid()), signal.SIGSTOP)
    assert has_ended(fit)

    with start_app() as client:
        training = finished(client, training_id)
    assert (training["status"], training["version"], training["attempts"]) == ("succeeded", 1, 1)


def test_a_training_that_was_never_queued_is_run_and_fails_with_its_reason(database, start_app):
    training_id = record_without_a_job(database, "deleted-meanwhile")

    with start_app() as client:
        training = finished(client, training_id)

    assert training["status"] == "failed" and "deleted-meanwhile" in training["error"]


def test_a_fit_that_keeps_being_killed_fails_with_a_reason(client, ward_csv):
    training_id = start(client, upload(client, ward_csv))

    for _ in range(MAX_ATTEMPTS):
        os.kill(fit := fit_of(os.getpid()), signal.SIGKILL)
        eventually(lambda fit=fit: has_ended(fit))

    training = finished(client, training_id)
    assert training["status"] == "failed" and "cut short 3 times" in training["error"]
    assert not version_exists(client, 1)


def test_an_attempt_that_was_taken_over_stores_nothing(client, database, ward_csv):
    training_id = start(client, upload(client, ward_csv))
    os.kill(first_fit := fit_of(os.getpid()), signal.SIGSTOP)
    with database.write() as session:
        session.get(TrainingRow, training_id).claim = "of another process"
    with suppress(ProcessLookupError):
        os.kill(first_fit, signal.SIGCONT)

    assert finished(client, training_id)["attempts"] == 2
    assert state(client, training_id)["version"] == 1 and not version_exists(client, 2)


def test_a_fit_runs_at_low_priority_and_ends_with_its_parent(settings, database):
    with FitProcess(settings, record_without_a_job(database, "absent")) as fit:
        child = fit_of(os.getpid())
        eventually(lambda: os.getpriority(os.PRIO_PROCESS, child) >= min(19, os.nice(0) + 10))
        fit._process.stdin.close()  # What the kernel does when the parent dies.
        eventually(lambda: fit.wait(0.1))
    assert fit.error is None  # Had it gone on, it would have reported the missing data set.
