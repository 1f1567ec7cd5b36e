"""Small jobs, done together in one thread.

Threads that each do a millisecond of Python spend longer handing each other the interpreter lock than working.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from fastapi.concurrency import run_in_threadpool
from polars.exceptions import PanicException

from app.http.bodies import may_unpack_to_any_size

Job = TypeVar("Job")
Result = TypeVar("Result")

SMALL_BODY_BYTES = 32 * 1024
MAX_TOGETHER = 64


class Lane(Generic[Job, Result]):
    """A job starts at once if the lane is free, and else with all that have gathered."""

    def __init__(self, do_all: Callable[[Sequence[Job]], Sequence[Result | Exception]]) -> None:
        self._do_all = do_all
        self._waiting: deque[tuple[Job, Future[Result | Exception]]] = deque()
        self._thread = ThreadPoolExecutor(1, "lane")

    def do(self, job: Job, body: bytes) -> Result:
        """For a caller that has a thread of its own."""
        return _unless_failed(self._do_all([job])[0] if _goes_alone(body) else self._join(job).result())

    async def do_async(self, job: Job, body: bytes) -> Result:
        if _goes_alone(body):
            return await run_in_threadpool(self.do, job, body)
        return _unless_failed(await asyncio.wrap_future(self._join(job)))

    def _join(self, job: Job) -> Future[Result | Exception]:
        done: Future[Result | Exception] = Future()
        done.set_running_or_notify_cancel()  # So that a caller who leaves cannot cancel it.
        self._waiting.append((job, done))
        self._thread.submit(self._do_waiting)
        return done

    def _do_waiting(self) -> None:
        if taken := [self._waiting.popleft() for _ in range(min(len(self._waiting), MAX_TOGETHER))]:
            results = outcome_of(lambda: self._do_all([job for job, _ in taken]))
            for place, (_, done) in enumerate(taken):
                done.set_result(results if isinstance(results, Exception) else results[place])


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


def each_in_turn(works: Sequence[Callable[[], Result]]) -> list[Result | Exception]:
    return [outcome_of(work) for work in works]
