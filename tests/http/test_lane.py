"""Callers with threads of their own share a batch, and each gets its own answer."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from polars.exceptions import PanicException

from app.http.lane import Lane, outcome_of
from tests.training.steps import eventually


def test_those_who_gather_behind_a_batch_go_together_and_a_failure_is_only_its_own():
    batches, release = [], threading.Event()

    def do_all(jobs):
        batches.append(sorted(jobs))
        release.wait(30)
        if jobs == [0]:
            raise OSError("the whole batch")
        return [ValueError("this job") if job == 2 else job * 10 for job in jobs]

    lane = Lane(do_all)
    with ThreadPoolExecutor(4) as pool:
        first = pool.submit(lane.do, 0, b"")
        eventually(lambda: batches)
        one, two, three = (pool.submit(lane.do, job, b"") for job in (1, 2, 3))
        eventually(lambda: len(lane._waiting) == 3)
        release.set()
    assert batches == [[0], [1, 2, 3]]
    assert (one.result(), three.result()) == (10, 30)
    with pytest.raises(OSError, match="whole batch"):
        first.result()
    with pytest.raises(ValueError, match="this job"):
        two.result()


def test_a_panic_in_polars_fails_its_job_and_leaves_nobody_waiting():
    def panic():
        raise PanicException("in Rust")

    failed, done = outcome_of(panic), outcome_of(lambda: 1)
    assert (type(failed.__cause__), done) == (PanicException, 1)
    with pytest.raises(RuntimeError, match="panicked"):
        Lane(lambda jobs: panic()).do(0, b"")


def test_a_caller_with_time_to_spare_waits_for_company_and_one_without_waits_for_nobody():
    batches = []
    lane = Lane(lambda jobs: batches.append(list(jobs)) or jobs)
    with ThreadPoolExecutor(1) as pool:
        patient = pool.submit(lane.do, "in no hurry", b"", 600)
        eventually(lambda: lane._waiting)
        assert (lane.do("in a hurry", b""), patient.result(30)) == ("in a hurry", "in no hurry")
    assert (lane.do("alone", b"", 0.01), batches) == ("alone", [["in no hurry", "in a hurry"], ["alone"]])
