"""Writes audit entries in groups, so that many requests share one commit."""

import threading
from concurrent.futures import Future

from app.access.audit import NewAuditEntry, append
from app.db.database import Database
from app.errors import UnavailableError
from app.loops import Loop

SOON_SECONDS = 0.25
MAX_WAITING = 100_000


class AuditWriter:
    """A queue of audit entries, which its `loop` commits in batches."""

    def __init__(self, database: Database, key: str) -> None:
        self._database, self._key = database, key
        self._entries: list[NewAuditEntry] = []
        self._waiters: list[Future[None]] = []
        self._lock = threading.Lock()
        self.loop = Loop("audit", self._commit, SOON_SECONDS, is_last_step_owed=True)

    def write_soon(self, entry: NewAuditEntry) -> None:
        """Queue an entry for the next commit, without waiting for it.

        Through an outage, entries wait here. When too many do, the request that would add one is refused.
        """
        with self._lock:
            if len(self._entries) >= MAX_WAITING:
                raise UnavailableError("The audit trail cannot be written. Try again.")
            self._entries.append(entry)

    def write(self, entry: NewAuditEntry) -> Future[None]:
        """Queue an entry to be committed at once. The future is done when it has been."""
        self.write_soon(entry)
        return self.flush()

    def flush(self) -> Future[None]:
        """Ask for the queued entries to be committed at once. The future is done when they have been.

        If the commit fails, the future raises an `UnavailableError`, and the entries stay queued.
        """
        done: Future[None] = Future()
        done.set_running_or_notify_cancel()
        with self._lock:
            self._waiters.append(done)
        self.loop.wake()
        return done

    def _commit(self) -> None:
        """Commit the queued entries and tell those who wait for that. On a failure they go back in the queue."""
        with self._lock:
            entries, self._entries = self._entries, []
            waiters, self._waiters = self._waiters, []
        try:
            if entries:
                with self._database.write() as session:
                    append(session, entries, self._key)
        except Exception:
            with self._lock:
                self._entries[:0] = entries
            for waiter in waiters:
                waiter.set_exception(UnavailableError("The audit trail cannot be written. Try again."))
            raise
        for waiter in waiters:
            waiter.set_result(None)
