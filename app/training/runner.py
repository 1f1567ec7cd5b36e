"""Makes this process take trainings from the DBOS queue."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer, SetWorkflowID, WorkflowSerializationFormat

from app.db.base import new_id
from app.db.database import Database
from app.loops import Loop
from app.settings import Settings
from app.training.attempt import MAX_ATTEMPTS, TrainingAttempt
from app.training.dispatcher import ROUND_SECONDS, Dispatcher
from app.training.queue_url import queue_url

QUEUE = "trainings"
# DBOS gives a job only to processes of the version that queued it. This names the workflow's steps and not the
# release, so that unfinished trainings carry over an upgrade.
WORKFLOW_VERSION = "training-1"
JOB_END_SECONDS = 5
"""The longest that a stopping process waits for the queue to record the end of its job."""


@contextmanager
def run_trainings(settings: Settings, database: Database) -> Iterator[Loop]:
    """Run one training at a time until the block ends, then hand back the one under way.

    DBOS keeps its state per process, so a process can be in only one such block at a time.
    """
    stopping, attempting = threading.Event(), threading.Lock()

    def stop() -> None:
        was_training = attempting.locked()
        stopping.set()
        with attempting:  # Wait for the fit to be killed and its training handed back.
            pass
        # DBOS has yet to record the end of that job. Its wait takes a second at least, so an idle process has none.
        DBOS.destroy(destroy_registry=True, workflow_completion_timeout_sec=JOB_END_SECONDS if was_training else 0)

    with ExitStack() as cleanup:
        DBOS(config=_config(settings, database))
        cleanup.callback(stop)

        @DBOS.step(name="attempt")
        def attempt(training_id: str) -> None:
            with attempting:
                TrainingAttempt(settings, database, training_id, stopping).run()

        @DBOS.workflow(
            name="train", max_recovery_attempts=MAX_ATTEMPTS, serialization_type=WorkflowSerializationFormat.PORTABLE
        )
        def train(training_id: str) -> None:
            attempt(training_id)

        def enqueue(job_id: str, training_id: str) -> None:
            with SetWorkflowID(job_id):
                DBOS.enqueue_workflow(QUEUE, train, training_id)

        DBOS.launch()
        DBOS.register_queue(QUEUE, worker_concurrency=1, polling_interval_sec=ROUND_SECONDS)
        with Loop("trainings", Dispatcher(database, enqueue).round, ROUND_SECONDS).running() as loop:
            yield loop


def _config(settings: Settings, database: Database) -> DBOSConfig:
    """The configuration of DBOS, the job queue, for this process."""
    url = queue_url(settings, database)
    return {
        "name": "siglasso",
        "system_database_url": url.render_as_string(hide_password=False),
        "db_engine_kwargs": {} if database.is_sqlite else {"connect_args": {"prepare_threshold": None}},
        "sys_db_pool_size": 5,
        "application_version": WORKFLOW_VERSION,
        # Never reused, so a starting process cannot mistake a live one's job for its own unfinished one.
        "executor_id": new_id(),
        "serializer": DBOSPortableJSONSerializer(),
        "use_listen_notify": False,
        "notification_listener_polling_interval_sec": ROUND_SECONDS,  # Stopping waits for one of these.
        "enable_otlp": False,
        "log_level": "WARNING",
    }
