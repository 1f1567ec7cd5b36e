"""Writes audit entries in groups, so that many requests share one commit."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from app.access.audit import Entry, append
from app.db.database import Database
from app.errors import UnavailableError

logger = logging.getLogger(__name__)

SOON_SECONDS = 0.25
MAX_WAITING = 100_000


class AuditWriter:
    def __init__(self, database: Database, key: str) -> None:
        self._database, self._key = database, key
        self._entries: list[Entry] = []
        self._waiters: list[Future[None]] = []
        self._lock, self._wanted = threading.Lock(), threading.Event()

    def write_soon(self, entry: Entry) -> None:
        """Through an outage, entries wait here. When too many do, the request that would add one is refused."""
        with self._lock:
            if len(self._entries) >= MAX_WAITING:
                raise UnavailableError("The audit trail cannot be written. Try again.")
            self._entries.append(entry)

    def write(self, entry: Entry) -> Future[None]:
        """Done once the entry is committed."""
        self.write_soon(entry)
        return self.flush()

    def flush(self) -> Future[None]:
        done: Future[None] = Future()
        done.set_running_or_notify_cancel()
        with self._lock:
            self._waiters.append(done)
        self._wanted.set()
        return done

    @contextmanager
    def running(self) -> Iterator[None]:
        stopping = threading.Event()

        def run() -> None:
            while not stopping.is_set():
                self._wanted.wait(SOON_SECONDS)
                self._wanted.clear()
                self._commit()
            self._commit()

        thread = threading.Thread(target=run, name="audit", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopping.set()
            self._wanted.set()
            thread.join()

    def _commit(self) -> None:
        with self._lock:
            entries, waiters, self._entries, self._waiters = self._entries, self._waiters, [], []
        try:
            if entries:
                with self._database.write() as session:
                    append(session, entries, self._key)
        except Exception as error:
            logger.error("The audit trail could not be written (%s); trying again.", type(error).__name__)
            with self._lock:
                self._entries[:0] = entries
            for waiter in waiters:
                waiter.set_exception(UnavailableError("The audit trail cannot be written. Try again."))
        else:
            for waiter in waiters:
                waiter.set_result(None)
