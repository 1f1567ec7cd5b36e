"""Small jobs, done together in one thread.

Threads that each do a millisecond of Python spend longer handing each other the interpreter lock than working.
"""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Generic, TypeVar

from fastapi.concurrency import run_in_threadpool

from siglasso.formats.archives import is_packed
from siglasso.formats.tables.parquet import is_parquet

Job = TypeVar("Job")
Result = TypeVar("Result")

SMALL_BODY_BYTES = 32 * 1024
MAX_TOGETHER = 64


class Lane(Generic[Job, Result]):
    """A job starts at once if the lane is free, and else with all that have gathered. For the event loop only."""

    def __init__(self, do_all: Callable[[Sequence[Job]], Sequence[Result | Exception]]) -> None:
        self._do_all = do_all
        self._waiting: list[tuple[Job, asyncio.Future[Result | Exception]]] = []
        self._runner: asyncio.Task[None] | None = None

    async def do(self, job: Job, body: bytes) -> Result:
        if _goes_alone(body):
            (result,) = await run_in_threadpool(self._do_all, [job])
        else:
            self._waiting.append((job, done := asyncio.get_running_loop().create_future()))
            if self._runner is None or self._runner.done():
                self._runner = asyncio.create_task(self._run())
            result = await done
        if isinstance(result, Exception):
            raise result
        return result

    async def _run(self) -> None:
        while self._waiting:
            taken, self._waiting = self._waiting[:MAX_TOGETHER], self._waiting[MAX_TOGETHER:]
            try:
                results = await run_in_threadpool(self._do_all, [job for job, _ in taken])
            except Exception as error:
                results = [error] * len(taken)
            for (_, done), result in zip(taken, results, strict=True):
                if not done.done():
                    done.set_result(result)


class ThreadLane(Generic[Job, Result]):
    """The same for callers that have threads of their own. One of them does all that have gathered."""

    def __init__(self, do_all: Callable[[Sequence[Job]], Sequence[Result | Exception]]) -> None:
        self._do_all = do_all
        self._waiting: list[tuple[Job, Future[Result | Exception]]] = []
        self._is_free, self._changed = True, threading.Condition()

    def do(self, job: Job, body: bytes) -> Result:
        result = self._do_all([job])[0] if _goes_alone(body) else self._with_others(job)
        if isinstance(result, Exception):
            raise result
        return result

    def _with_others(self, job: Job) -> Result | Exception:
        done: Future[Result | Exception] = Future()
        with self._changed:
            self._waiting.append((job, done))
            self._changed.wait_for(lambda: done.done() or self._is_free)
            if done.done():
                return done.result()
            taken, self._waiting, self._is_free = self._waiting, [], False
        results = outcome_of(lambda: self._do_all([job for job, _ in taken]))
        with self._changed:
            for place, (_, own) in enumerate(taken):
                own.set_result(results if isinstance(results, Exception) else results[place])
            self._is_free = True
            self._changed.notify_all()
        return done.result()


def _goes_alone(body: bytes) -> bool:
    """So that it holds nobody up. However short a compressed one is, Parquet included, it can hold any amount."""
    return len(body) > SMALL_BODY_BYTES or is_packed(body) or is_parquet(body)


def outcome_of(work: Callable[[], Result]) -> Result | Exception:
    """One job's failure is its own answer, and not that of the others."""
    try:
        return work()
    except Exception as error:
        return error


def each_in_turn(works: Sequence[Callable[[], Result]]) -> list[Result | Exception]:
    return [outcome_of(work) for work in works]
