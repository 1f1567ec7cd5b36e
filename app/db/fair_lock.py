"""Writers of one process take SQLite's lock in order of arrival.

SQLite itself has them poll for it, so one that comes straight back, as a load of history does, would starve the rest.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from app.errors import UnavailableError


class FairLock:
    def __init__(self, longest_wait_seconds: float) -> None:
        self._longest_wait_seconds = longest_wait_seconds
        self._line: deque[object] = deque()
        self._moved = threading.Condition()

    @contextmanager
    def taken(self) -> Iterator[None]:
        ticket = object()
        try:
            with self._moved:
                self._line.append(ticket)
                if not self._moved.wait_for(lambda: self._line[0] is ticket, self._longest_wait_seconds):
                    raise UnavailableError("The database is busy. Try again; if this lasts, see the service's log.")
            yield
        finally:
            with self._moved:
                self._line.remove(ticket)
                self._moved.notify_all()
