"""Callers with threads of their own share a batch, and each gets its own answer."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from polars.exceptions import PanicException

from app.http.lane import Lane, each_in_turn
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

    failed, done = each_in_turn([panic, lambda: 1])
    assert (type(failed.__cause__), done) == (PanicException, 1)
    waiting = Lane(lambda jobs: panic())._join(0)
    assert isinstance(waiting.result(30), RuntimeError)
