"""Keeps the job queue in step with the trainings table. Every process runs one, and all it does is safe to repeat."""

import logging
from collections import Counter
from collections.abc import Callable

from dbos import DBOS
from sqlalchemy import select, update

from app.db.base import new_id
from app.db.database import Database
from app.training.tables import UNFINISHED, TrainingRow

ROUND_SECONDS = 0.25
# Rounds and not seconds: while the database is locked or away no heartbeat can arrive, and no round is counted.
SILENT_ROUNDS_BEFORE_TAKEOVER = 32
# The oldest trainings go first, and the rest wait their turn in the table.
MAX_JOBS = 200
_UNFINISHED = (
    select(TrainingRow).where(TrainingRow.status.in_(UNFINISHED)).order_by(TrainingRow.created_at).limit(MAX_JOBS)
)

logger = logging.getLogger(__name__)


class Dispatcher:
    """Sees that each unfinished training has a live job in the queue. `enqueue` takes a job's id and a training's."""

    def __init__(self, database: Database, enqueue: Callable[[str, str], None]) -> None:
        self._database, self._enqueue = database, enqueue
        # By job, executor and count of heartbeats: for how many rounds that count has stood still.
        self._silent_rounds: Counter[tuple[str, str, int]] = Counter()

    def round(self) -> None:
        """Check each unfinished training once: queue a missing job, recover a silent one, and replace an ended one.

        A running job is silent once its training has had no heartbeat for `SILENT_ROUNDS_BEFORE_TAKEOVER` rounds.
        """
        rows = self._unfinished()
        if not rows:
            self._silent_rounds.clear()
            return
        workflows = DBOS.list_workflows(workflow_ids=[row.job_id for row in rows], load_input=False, load_output=False)
        jobs = {job.workflow_id: job for job in workflows}
        silent_rounds: Counter[tuple[str, str, int]] = Counter()
        for row in rows:
            job = jobs.get(row.job_id)
            if job is None:
                self._enqueue(row.job_id, row.id)
            elif job.status == "PENDING" and job.executor_id:
                sign_of_life = (row.job_id, job.executor_id, row.heartbeats)
                if self._silent_rounds[sign_of_life] < SILENT_ROUNDS_BEFORE_TAKEOVER:
                    silent_rounds[sign_of_life] = self._silent_rounds[sign_of_life] + 1
                else:
                    logger.warning("The process running training %s is silent; queueing it again.", row.id)
                    DBOS.recover_workflows([job.executor_id])
            elif job.status != "ENQUEUED":
                self._replace_job(row)
        self._silent_rounds = silent_rounds

    def _unfinished(self) -> list[TrainingRow]:
        """The trainings that are queued or running, oldest first, and at most `MAX_JOBS` of them."""
        # While timing a silence, wait for the same lock as a heartbeat does.
        with self._database.write() if self._silent_rounds else self._database.read() as session:
            return list(session.scalars(_UNFINISHED))

    def _replace_job(self, row: TrainingRow) -> None:
        """Queue a training again under a new job, as its last one ended with no outcome.

        That happens when the fit is killed, or its process stops.
        """
        with self._database.write() as session:
            session.execute(
                update(TrainingRow)
                .where(TrainingRow.id == row.id, TrainingRow.job_id == row.job_id, TrainingRow.status.in_(UNFINISHED))
                .values(job_id=new_id(), status="queued", progress=0.0)
            )
