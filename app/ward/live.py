"""The ward's loops. Every process runs them; the patients' locks keep them apart."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice

from app.alerts.ledger import OPEN_SITE_ALERTS
from app.db.base import now
from app.db.database import Database
from app.events.pruning import prune
from app.events.publishing import publish
from app.loops import Loop
from app.patients.identity.register import root_of
from app.patients.readings.loads import AbandonedLoads
from app.prediction.predictors import PredictorCache
from app.settings import Settings
from app.ward.alerting.site_checks import faults_of, model_warnings, update_site_alerts
from app.ward.config.site import load_site
from app.ward.update import queue
from app.ward.update.updater import Updater
from siglasso.notices import Notice

POLL_SECONDS = 0.5
"""Vitals gather for this long, since a batch costs less for each patient. A result wakes the loop at once."""
FEW_PATIENTS = 50
WAIT_SECONDS = {"few": 10.0, "many": 1.0}
"""The longest that a read waits for the writes before it, by how many patients those are."""
STALL_SECONDS = 0.4
"""A read waits only this long if the loops keep passing its patients over, which means that they are locked."""


class LiveWard:
    """The background loops that update patients, score results and check the site, and the ways to wait for them."""

    def __init__(self, settings: Settings, database: Database, predictors: PredictorCache) -> None:
        self.settings, self.database, self.predictors = settings, database, predictors
        self.updater = Updater(settings, database, predictors)
        self.stored_at = -math.inf
        """When this process last stored a message, as a monotonic time."""
        self._wanted: dict[int, list[str]] = {}
        """The patients that each waiting reader needs, by the reader's thread."""
        self._updates = Loop("updates", self._update_due, POLL_SECONDS, patience=90)
        self._scores = Loop("scores", lambda: self.updater.score_due(self._all_wanted()), 1.0, patience=900)
        self.loops = [
            self._updates,
            self._scores,
            Loop("site checks", self.check_site, 5.0),
            Loop("left loads", AbandonedLoads(database).copy_one_each, 0.5),
            Loop("pruning", lambda: prune(database, now()), 60.0),
        ]

    @contextmanager
    def running(self) -> Iterator[list[Loop]]:
        """Run all the loops while this context lasts."""
        with ExitStack() as loops:
            yield [loops.enter_context(loop.running()) for loop in self.loops]

    def wake(self) -> None:
        """Start the next batch of updates now, without waiting for the poll."""
        self._updates.wake()

    def catch_up(self, patient_id: str | None = None, *, scores: bool = False) -> None:
        """Wait until the loops have done what earlier writes call for, so that an answer shows them.

        It waits for one patient or with None for all, and with `scores` for scoring too. It gives up silently after
        `WAIT_SECONDS`, or sooner if the patients seem to be locked.
        """
        asked_at, began, reader = now(), time.monotonic(), threading.get_ident()
        loops = [self._updates, self._scores] if scores else [self._updates]
        if patient_id:
            with self.database.read() as session:
                patient_id = root_of(session, patient_id)
        jobs_before, moved_at, rounds_then = None, began, [0]
        longest_wait = None
        try:
            while True:
                with self.database.read() as session:
                    jobs = queue.awaited(session, asked_at, patient_id, scores=scores)
                patients = list(dict.fromkeys(jobs.values()))
                longest_wait = longest_wait or WAIT_SECONDS["few" if len(patients) <= FEW_PATIENTS else "many"]
                if jobs != jobs_before:
                    jobs_before, moved_at, rounds_then = jobs, time.monotonic(), [loop.rounds for loop in loops]
                is_passed_over = all(loop.rounds > then + 2 for loop, then in zip(loops, rounds_then, strict=True))
                is_stalled = is_passed_over and time.monotonic() - moved_at > STALL_SECONDS
                if not jobs or is_stalled or time.monotonic() - began > longest_wait:
                    return
                self._wanted[reader] = patients[: 4 * FEW_PATIENTS]
                for loop in loops:
                    loop.wake()
                time.sleep(0.005 + len(jobs) / 10_000)
        finally:
            self._wanted.pop(reader, None)

    def check_site(self) -> None:
        """Bring the alerts about the whole site up to date. With no fault and no open alert it writes nothing."""
        with self.database.read() as session:
            faults = faults_of(session, load_site(session, self.settings, self.predictors), now())
            if not any(fault.matters for fault in faults) and session.scalar(OPEN_SITE_ALERTS) is None:
                return
        with self.database.write() as session:
            publish(session, update_site_alerts(session, load_site(session, self.settings, self.predictors), now()))

    def follow_change(self) -> None:
        """Queue every watched patient and check the site, after a change to its settings or to a followed model."""
        with self.database.write() as session:
            queue.look_at_everyone(session)
        self.wake()
        self.check_site()

    def follow_registry(self, name: str) -> list[Notice]:
        """Let the ward follow a change to a model in the registry, and return what the caller should be warned of.

        If the site does not follow that model, it does nothing.
        """
        with self.database.read() as session:
            site = load_site(session, self.settings, self.predictors)
            if all(follow.model != name for follow in site.follows):
                return []
            warnings = model_warnings(site, name)
        self.follow_change()
        return warnings

    def _update_due(self) -> bool:
        """Update one batch, and return whether more may be due.

        While messages are arriving, a backlog of vitals takes at most half of the time from them.
        """
        began, wanted = time.monotonic(), self._all_wanted()
        batch = self.updater.update_due(wanted)
        are_messages_arriving = self.stored_at > began
        if batch.may_be_more and are_messages_arriving and not wanted and not batch.had_results:
            self._updates.rest(min(time.monotonic() - began, POLL_SECONDS))
        return batch.may_be_more

    def _all_wanted(self) -> list[str]:
        """Return the patients that readers are waiting for, up to a thousand."""
        wanted = dict.fromkeys(patient for patients in list(self._wanted.values()) for patient in patients)
        return list(islice(wanted, 1000))
