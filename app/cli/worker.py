"""`siglasso worker`, a process that only runs trainings."""

import logging
import signal
import time
from contextlib import closing

from app.logs import start_logging

logger = logging.getLogger(__name__)


def worker() -> None:
    """Run trainings, one at a time, and serve nothing.

    SIGTERM hands the one under way back to the queue.
    """
    from app.db.migrate import open_database
    from app.settings import read_settings
    from app.training.runner import run_trainings

    # A list and not an Event, whose lock a signal handler could find held by the thread that it interrupted.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: signals.append(received))
    settings = read_settings()
    start_logging()
    with closing(open_database(settings)) as database, run_trainings(settings, database):
        logger.info("The worker is ready.")
        while not signals:
            time.sleep(0.1)
    logger.info("The worker has stopped.")
