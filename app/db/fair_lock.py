"""Writers of one process take SQLite's lock in order of arrival.

SQLite itself has them poll for it, so one that comes straight back, as a load of history does, would starve the rest.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from app.errors import UnavailableError


class FairLock:
    """A lock that threads get in the order in which they asked for it."""

    def __init__(self, longest_wait_seconds: float) -> None:
        self._longest_wait_seconds = longest_wait_seconds
        self._queue: deque[object] = deque()
        self._queue_changed = threading.Condition()

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Hold the lock for the block. Raises an `UnavailableError` if the wait for it is too long."""
        ticket = object()
        try:
            with self._queue_changed:
                self._queue.append(ticket)
                if not self._queue_changed.wait_for(lambda: self._queue[0] is ticket, self._longest_wait_seconds):
                    raise UnavailableError("The database is busy. Try again; if this lasts, see the service's log.")
            yield
        finally:
            with self._queue_changed:
                self._queue.remove(ticket)
                self._queue_changed.notify_all()
