"""Small jobs, done together and one batch at a time.

Threads that each do a millisecond of Python spend longer handing each other the interpreter lock than working.
"""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, TypeVar

from fastapi.concurrency import run_in_threadpool
from polars.exceptions import PanicException

from app.http.bodies import may_unpack_to_any_size

Job = TypeVar("Job")
Result = TypeVar("Result")

SMALL_BODY_BYTES = 32 * 1024
MAX_BATCH_JOBS = 64
SHARING_SECONDS = 0.05
"""The longest that an idle caller waits to share a batch."""
WORTH_SHARING = 3
"""A caller waits to share a batch only if this many other jobs came while it was idle."""
GATHERING_SECONDS = 0.003
"""How long a batch waits for one more of the last batch's clients, who have only just been answered."""


class Batcher(Generic[Job, Result]):
    """Runs jobs in batches, one batch at a time, and gives each caller its own job's result.

    A job starts at once if no batch is running, and otherwise goes in the next with all that have gathered. `do_all`
    does one batch, and returns a result or an exception for each job, in order.
    """

    def __init__(self, do_all: Callable[[Sequence[Job]], Sequence[Result | Exception]]) -> None:
        self._do_all = do_all
        self._waiting: deque[tuple[Job, Future[Result | Exception]]] = deque()
        self._is_busy = False
        self._batch_ended = threading.Condition()
        self._arrivals = deque([-math.inf] * WORTH_SHARING, maxlen=WORTH_SHARING)
        self._job_added = threading.Event()
        self._expected_jobs = 1
        self._thread = ThreadPoolExecutor(1, "batcher")

    def do(self, job: Job, body: bytes, idle_since: float = math.inf) -> Result:
        """Run a job and return its result or raise its exception, blocking.

        The calling thread runs the batch, unless another has by then. `body` is the job's input: a large or packed one
        is not batched. If `WORTH_SHARING` other jobs have come since `idle_since`, a monotonic time, the caller waits
        to share a batch. It waits at most twice as long as it was idle, so one that has a queue of its own does not
        wait.
        """
        if _must_run_alone(body):
            return _returned_or_raised(self._do_all([job])[0])
        arrived = time.monotonic()
        others_are_active = self._arrivals[0] > idle_since
        self._arrivals.append(arrived)
        done = self._enqueue(job)
        if others_are_active:
            with suppress(TimeoutError):
                done.result(min(2 * (arrived - idle_since), SHARING_SECONDS))
        while not done.done():
            self._run_batch(unless=done)
        return _returned_or_raised(done.result())

    async def do_async(self, job: Job, body: bytes) -> Result:
        """Run a job and return its result, without blocking the event loop. A large or packed `body` is not batched."""
        if _must_run_alone(body):
            return await run_in_threadpool(self.do, job, body)
        done = self._enqueue(job)
        self._job_added.set()
        self._thread.submit(self._gather_and_run, done)
        return _returned_or_raised(await asyncio.wrap_future(done))

    def _enqueue(self, job: Job) -> Future[Result | Exception]:
        done: Future[Result | Exception] = Future()
        done.set_running_or_notify_cancel()  # So that a caller who leaves cannot cancel it.
        self._waiting.append((job, done))
        return done

    def _gather_and_run(self, done: Future[Result | Exception]) -> None:
        """Run batches until this job is done, first waiting briefly for as many jobs as there were last time.

        Without the wait, clients that ask in step would go in small batches.
        """
        while not done.done():
            self._job_added.clear()
            if len(self._waiting) >= self._expected_jobs or not self._job_added.wait(GATHERING_SECONDS):
                self._run_batch(unless=done)

    def _run_batch(self, unless: Future[Result | Exception]) -> None:
        """Wait for the running batch to end, then run up to `MAX_BATCH_JOBS` queued jobs, unless `unless` is done."""
        with self._batch_ended:
            self._batch_ended.wait_for(lambda: unless.done() or not self._is_busy)
            if unless.done():
                return
            self._is_busy = True
        try:
            batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), MAX_BATCH_JOBS))]
            results = outcome_of(lambda: self._do_all([job for job, _ in batch]))
            self._expected_jobs = min(len(batch) + len(self._waiting), MAX_BATCH_JOBS)
            for index, (_, done) in enumerate(batch):
                done.set_result(results if isinstance(results, Exception) else results[index])
        finally:
            with self._batch_ended:
                self._is_busy = False
                self._batch_ended.notify_all()


def _must_run_alone(body: bytes) -> bool:
    """Whether a body is over `SMALL_BODY_BYTES`, compressed or Parquet, and so could hold a batch up."""
    return len(body) > SMALL_BODY_BYTES or may_unpack_to_any_size(body)


def _returned_or_raised(result: Result | Exception) -> Result:
    if isinstance(result, Exception):
        raise result
    return result


def outcome_of(work: Callable[[], Result]) -> Result | Exception:
    """Call `work` and return its result or its exception, so that one job's failure does not fail a batch."""
    try:
        return work()
    except Exception as error:
        return error
    except PanicException as panic:  # It is no `Exception`, and would leave a whole batch with no answer.
        failure = RuntimeError("Polars panicked.")
        failure.__cause__ = panic
        return failure
