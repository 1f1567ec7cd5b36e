"""Callers with threads of their own share a batch, and each gets its own answer."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from polars.exceptions import PanicException

from app.http.batcher import WORTH_SHARING, Batcher, outcome_of
from tests.training.steps import eventually


def test_those_who_gather_behind_a_batch_go_together_and_a_failure_is_only_its_own():
    batches, release = [], threading.Event()

    def do_all(jobs):
        batches.append(sorted(jobs))
        release.wait(30)
        if jobs == [0]:
            raise OSError("the whole batch")
        return [ValueError("this job") if job == 2 else job * 10 for job in jobs]

    batcher = Batcher(do_all)
    with ThreadPoolExecutor(4) as pool:
        first = pool.submit(batcher.do, 0, b"")
        eventually(lambda: batches)
        one, two, three = (pool.submit(batcher.do, job, b"") for job in (1, 2, 3))
        eventually(lambda: len(batcher._waiting) == 3)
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
        Batcher(lambda jobs: panic()).do(0, b"")


def test_an_idle_caller_waits_for_company_only_if_others_are_about_and_a_busy_one_for_nobody(monkeypatch):
    monkeypatch.setattr("app.http.batcher.SHARING_SECONDS", 600)
    batches, long_ago = [], time.monotonic() - 600
    batcher = Batcher(lambda jobs: batches.append(list(jobs)) or jobs)
    for job in range(WORTH_SHARING):
        batcher.do(job, b"", long_ago)
    with ThreadPoolExecutor(1) as pool:
        idle = pool.submit(batcher.do, "idle", b"", long_ago)
        eventually(lambda: batcher._waiting)
        assert (batcher.do("busy", b"", time.monotonic()), idle.result(30)) == ("busy", "idle")
    assert batches == [*([job] for job in range(WORTH_SHARING)), ["idle", "busy"]]
