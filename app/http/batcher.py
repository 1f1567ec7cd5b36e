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
MAX_TOGETHER = 64
SHARING_SECONDS = 0.05
"""The longest that an idle caller waits to share a batch."""
WORTH_SHARING = 3
"""A caller waits for company only if this many other jobs came while it was idle."""
COMPANY_SECONDS = 0.003
"""How long a request waits for the next of those who were with it last time, who have only just been answered."""


class Batcher(Generic[Job, Result]):
    """A job starts at once if the lane is free, and else with all that have gathered."""

    def __init__(self, do_all: Callable[[Sequence[Job]], Sequence[Result | Exception]]) -> None:
        self._do_all = do_all
        self._waiting: deque[tuple[Job, Future[Result | Exception]]] = deque()
        self._is_busy, self._freed = False, threading.Condition()
        self._arrivals = deque([-math.inf] * WORTH_SHARING, maxlen=WORTH_SHARING)
        self._joined, self._company = threading.Event(), 1
        self._thread = ThreadPoolExecutor(1, "lane")

    def do(self, job: Job, body: bytes, idle_since: float = math.inf) -> Result:
        """For a caller that has a thread of its own, which does the work unless another's has by then.

        If others have kept the lane busy while the caller was idle, it waits to share a batch with them. It waits at
        most twice as long as it was idle, so one that has a queue does not. `idle_since` is a monotonic time.
        """
        if _goes_alone(body):
            return _unless_failed(self._do_all([job])[0])
        arrived, is_shared = time.monotonic(), self._arrivals[0] > idle_since
        self._arrivals.append(arrived)
        done = self._join(job)
        if is_shared:
            with suppress(TimeoutError):
                done.result(min(2 * (arrived - idle_since), SHARING_SECONDS))
        while not done.done():
            self._do_waiting(unless=done)
        return _unless_failed(done.result())

    async def do_async(self, job: Job, body: bytes) -> Result:
        if _goes_alone(body):
            return await run_in_threadpool(self.do, job, body)
        done = self._join(job)
        self._joined.set()
        self._thread.submit(self._do_in_company, done)
        return _unless_failed(await asyncio.wrap_future(done))

    def _join(self, job: Job) -> Future[Result | Exception]:
        done: Future[Result | Exception] = Future()
        done.set_running_or_notify_cancel()  # So that a caller who leaves cannot cancel it.
        self._waiting.append((job, done))
        return done

    def _do_in_company(self, done: Future[Result | Exception]) -> None:
        """Wait briefly for as many as the lane last had, or clients that ask in step would go in small batches."""
        while not done.done():
            self._joined.clear()
            if len(self._waiting) >= self._company or not self._joined.wait(COMPANY_SECONDS):
                self._do_waiting(unless=done)

    def _do_waiting(self, unless: Future[Result | Exception]) -> None:
        """Do the jobs that have gathered, unless this one has been done meanwhile."""
        with self._freed:
            self._freed.wait_for(lambda: unless.done() or not self._is_busy)
            if unless.done():
                return
            self._is_busy = True
        try:
            taken = [self._waiting.popleft() for _ in range(min(len(self._waiting), MAX_TOGETHER))]
            results = outcome_of(lambda: self._do_all([job for job, _ in taken]))
            self._company = min(len(taken) + len(self._waiting), MAX_TOGETHER)
            for place, (_, done) in enumerate(taken):
                done.set_result(results if isinstance(results, Exception) else results[place])
        finally:
            with self._freed:
                self._is_busy = False
                self._freed.notify_all()


def _goes_alone(body: bytes) -> bool:
    """So that it holds nobody up."""
    return len(body) > SMALL_BODY_BYTES or may_unpack_to_any_size(body)


def _unless_failed(result: Result | Exception) -> Result:
    if isinstance(result, Exception):
        raise result
    return result


def outcome_of(work: Callable[[], Result]) -> Result | Exception:
    """One job's failure is its own answer, and not that of the others."""
    try:
        return work()
    except Exception as error:
        return error
    except PanicException as panic:  # It is no `Exception`, and would leave a whole batch with no answer.
        failure = RuntimeError("Polars panicked.")
        failure.__cause__ = panic
        return failure
