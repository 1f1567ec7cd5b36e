"""Whether this process can store a reading, and its background work is running."""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

from sqlalchemy import delete

from app.db.base import new_id
from app.db.database import Database, insert_if_absent
from app.db.sets import insert_tuples
from app.errors import UnavailableError
from app.loops import Loop
from app.patients.readings.chunks import NewReading
from app.patients.tables import PatientRow, ReadingRow
from siglasso.formats.people import MAX_NAME_LENGTH

TRIAL_SECONDS = 0.5
"""How long the outcome of a trial holds, so that probes, which need no key, cannot keep the database busy."""
WAIT_SECONDS = 5.0


class Readiness:
    """The checks behind the readiness probe: a trial write, and the health of `loops` and `listeners`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.loops: Sequence[Loop] = ()
        self.listeners: Sequence[threading.Thread] = ()
        self._lock = threading.Lock()
        self._thread = ThreadPoolExecutor(1, "readiness")
        self._trial: Future[None] | None = None
        self._tried_at = 0.0

    def require(self) -> None:
        """Raise an `UnavailableError` unless a reading can be stored and all background work is running."""
        if not self.can_store():
            raise UnavailableError(
                "A reading cannot be stored: the database is out of reach, locked, read-only or full."
            )
        stopped = [loop.name for loop in self.loops if not loop.is_well]
        stopped += [listener.name for listener in self.listeners if not listener.is_alive()]
        if stopped:
            raise UnavailableError(f"Background work has stopped: {', '.join(stopped)}. See the log, and restart.")

    def can_store(self) -> bool:
        """Whether a trial write succeeds within `WAIT_SECONDS`. Callers share a recent or running trial."""
        with self._lock:
            if self._trial is None or (self._trial.done() and time.monotonic() - self._tried_at > TRIAL_SECONDS):
                self._trial, self._tried_at = self._thread.submit(self._try_storing), time.monotonic()
            trial = self._trial
        return bool(wait([trial], WAIT_SECONDS).done) and trial.exception() is None

    def close(self) -> None:
        self._thread.shutdown()

    def _try_storing(self) -> None:
        """Store a reading and delete it again in one commit, under an id too long to be any patient's."""
        nobody = new_id().ljust(MAX_NAME_LENGTH + 1)
        with self._database.write() as session:
            insert_if_absent(session, PatientRow, id=nobody, time_kind="hours")
            insert_tuples(session, ReadingRow, [NewReading(nobody, "", 0.0, 0, 0.0, None, None, "final", 0, "", 0)])
            session.connection().execute(delete(PatientRow).where(PatientRow.id == nobody))
