"""The one way to do work in the background: a thread that repeats a step, and can say whether it is well."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

logger = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class Loop:
    """A background thread that calls `step` again and again, and tries again after a failure.

    `step` returns true if more work is waiting. Otherwise the loop rests for `every` seconds, or until woken.
    `patience` is how many seconds a step may be stuck or failing before the loop counts as unwell. With
    `is_last_step_owed` it takes one more step when it stops, to write what it has gathered.
    """

    def __init__(
        self,
        name: str,
        step: Callable[[], bool | None],
        every: float,
        patience: float = 120,
        *,
        is_last_step_owed: bool = False,
    ) -> None:
        self._is_last_step_owed = is_last_step_owed
        self.name = name
        self._step = step
        self._every = every
        self._patience = patience
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._succeeded_at = time.monotonic()
        self.rounds = 0

    @property
    def is_well(self) -> bool:
        """Whether the thread is alive, and has not been stuck or failing for longer than its patience."""
        return self._thread.is_alive() and time.monotonic() - self._succeeded_at < self._every + self._patience

    def wake(self) -> None:
        """End the loop's rest, so that it takes its next step at once."""
        self._woken.set()

    def rest(self, seconds: float) -> None:
        """Wait for this many seconds, or until the loop is woken. A step may call it too."""
        if self._woken.wait(seconds):
            self._woken.clear()

    @contextmanager
    def running(self) -> Iterator["Loop"]:
        """Run the loop for the length of the block. At the end, wait for the step under way and any that is owed."""
        self._succeeded_at = time.monotonic()
        self._thread.start()
        try:
            yield self
        finally:
            self._stopping.set()
            self.wake()
            self._thread.join()
            try:
                if self._is_last_step_owed:
                    self._step()
            except Exception as error:
                logger.error("The %s loop could not finish (%s).", self.name, type(error).__name__)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self.rounds += 1
            try:
                has_more = self._step()
            except Exception as error:
                # Its text may hold patient data.
                logger.warning("The %s loop could not run (%s); trying again.", self.name, type(error).__name__)
                self._stopping.wait(RETRY_SECONDS)
                continue
            self._succeeded_at = time.monotonic()
            if not has_more:
                self.rest(self._every)
