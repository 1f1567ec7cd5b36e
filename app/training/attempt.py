"""One attempt at a training: claim its row, watch the fit, and store the outcome if the claim still holds."""

import threading
from contextlib import suppress
from typing import Any

from sqlalchemy import update
from sqlalchemy.orm import Session

from app.db.base import new_id, now
from app.db.database import Database
from app.errors import UnavailableError
from app.registry.service import add_version
from app.settings import Settings
from app.training.process import FitProcess
from app.training.tables import UNFINISHED, TrainingRow
from siglasso.errors import ModelError, RefusalError
from siglasso.model.stored.model_file import loads

MAX_ATTEMPTS = 3
HEARTBEAT_SECONDS = 0.5
GIVEN_UP = (
    f"The training was cut short {MAX_ATTEMPTS} times, as happens when memory runs out. "
    "Lower the depth, name fewer features or give the service more memory, and start it again."
)


class TrainingAttempt:
    """One try at a training, which may write to the training's row only while it holds the claim on it."""

    def __init__(self, settings: Settings, database: Database, training_id: str, stopping: threading.Event) -> None:
        self._settings, self._database, self._stopping = settings, database, stopping
        self._training_id = training_id
        self._claim = new_id()

    def run(self) -> None:
        """Claim the training, run its fit in a child process with heartbeats, and store the outcome.

        If the fit is cut short the row is left unfinished, and the dispatcher then queues it again. The fit is killed
        if the training is cancelled or taken over, or if the service stops, which costs it no attempt.
        """
        if self._stopping.is_set() or not self._take_claim():
            return
        with FitProcess(self._settings, self._training_id) as fit:
            while not fit.wait(HEARTBEAT_SECONDS):
                if self._stopping.is_set():
                    # An orderly stop is not the training's fault, so it does not use up an attempt.
                    self._record(status="queued", progress=0.0, attempts=TrainingRow.attempts - 1)
                    return
                # The fit has its data, so it can carry on through a database outage.
                with suppress(UnavailableError):
                    if not self._record(progress=fit.progress, heartbeats=TrainingRow.heartbeats + 1):
                        return
        if fit.error is not None:
            self._fail(fit.error)
        elif fit.model_file is not None:
            self._succeed(fit.model_file)

    def _take_claim(self) -> bool:
        """Mark the training as running under this attempt, and say whether that was possible.

        It is not if the training has ended. One that has used up its attempts is failed here.
        """
        with self._database.write() as session:
            row = session.get(TrainingRow, self._training_id, with_for_update=True)
            if row is None or row.status not in UNFINISHED:
                return False
            if row.attempts >= MAX_ATTEMPTS:
                row.status, row.error, row.finished_at = "failed", GIVEN_UP, now()
                return False
            row.status, row.claim, row.progress, row.started_at = "running", self._claim, 0.0, now()
            row.attempts += 1
            row.heartbeats += 1
            return True

    def _succeed(self, model_file: bytes) -> None:
        """Register the fitted model as a version, and mark the training as succeeded, if this attempt still holds it.

        The two share a transaction, so there is one version if it succeeded and none if not. A model file that is
        refused fails the training.
        """
        try:
            file = loads(model_file)
            with self._database.write() as session:
                if row := self._change(session, status="succeeded", progress=1.0, finished_at=now()):
                    row.version = add_version(session, row.model, file, training_id=row.id).version
        except UnavailableError:
            raise
        except (RefusalError, ModelError) as error:
            self._fail(str(error))

    def _fail(self, error: str) -> None:
        self._record(status="failed", error=error, finished_at=now())

    def _record(self, **values: Any) -> bool:
        """Update the training's row in a transaction of its own, and say whether this attempt still held it."""
        with self._database.write() as session:
            return self._change(session, **values) is not None

    def _change(self, session: Session, **values: Any) -> TrainingRow | None:
        """Update and return the training's row, or return None if it was cancelled or another attempt took it."""
        return session.scalar(
            update(TrainingRow)
            .filter_by(id=self._training_id, claim=self._claim, status="running")
            .values(**values)
            .returning(TrainingRow)
        )
