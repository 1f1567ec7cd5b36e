"""Does the queue's jobs, a batch at a time. One that fails is tried patient by patient, so that no other suffers."""

import logging
import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from prometheus_client import Counter
from sqlalchemy.orm import Session

from app.alerts.ledger import open_ledger, save_ledgers
from app.db.base import now
from app.db.database import Database
from app.errors import UnavailableError
from app.events.publishing import publish
from app.patients.jobs import jobs_for
from app.patients.tables import PatientRow
from app.prediction.predictors import PredictorCache
from app.settings import Settings
from app.ward.alerting.site_checks import update_site_alerts
from app.ward.config.site import load_site
from app.ward.entries import load_entries, save_entries
from app.ward.scoring.scores import Scoring
from app.ward.update import queue
from app.ward.update.assess import Assessment, assess, back_off, report_failure
from app.ward.update.load import Models, load, load_models
from app.ward.update.save import save
from siglasso.notices import notice

logger = logging.getLogger(__name__)

MAX_TIMES_OVERTAKEN = 3
"""A batch that other transactions overtake this often in a row is then updated patient by patient."""
NOT_UPDATED = notice("update_failed", "This patient could not be updated, so new results may raise no alert.")


class BatchOutcome(NamedTuple):
    """What the loop needs to know of the batch that was just updated, to decide when to take the next."""

    may_be_more: bool
    """Whether more patients may be due already. Otherwise it pays to let a batch gather."""
    had_results: bool
    """Whether it was a batch of results, which never give way to other work."""


class Updater:
    """Does the ward's queued jobs: it updates patients' estimates and alerts, and scores their results."""

    def __init__(self, settings: Settings, database: Database, predictors: PredictorCache) -> None:
        self._settings, self._database, self._predictors = settings, database, predictors
        self.failures = Counter("siglasso_failed_updates", "Updates that failed.", ["process", "part"], registry=None)
        self._times_overtaken = 0
        self._failed = {part: self.failures.labels(os.getpid(), part) for part in ("estimate", "all", "scores")}

    def update_due(self, wanted: Collection[str] = ()) -> BatchOutcome:
        """Take the next batch of patients off the queue and update them. `wanted` are those whom a reader waits for.

        If the batch fails, its patients are updated one by one. An outage of the database is raised.
        """
        patient_ids: list[str] = []
        try:
            with self._database.read_then_write() as (session, start_writing):
                batch = queue.claim(session, wanted, now())
                patient_ids = [patient.id for patient in batch.patients]
                assessments = self._update(session, start_writing, batch.patients, now())
        except UnavailableError:
            raise
        except Exception as error:
            if not patient_ids:
                raise
            self._recover_batch(patient_ids, was_overtaken=isinstance(error, queue.OvertakenError))
            return BatchOutcome(may_be_more=True, had_results=batch.are_results)
        self._times_overtaken = 0
        self._count_failed_estimates(assessments)
        has_unread_history = any(done.state.levels and not done.state.levels.is_complete for done in assessments)
        has_left_some = len(assessments) < len(patient_ids)
        return BatchOutcome(batch.may_be_more or has_unread_history or has_left_some, batch.are_results)

    def update_one(self, patient_id: str, moment: datetime | None = None) -> bool:
        """Update one patient now, and return false if they are gone or another process has them.

        If that fails, the measurements are judged alone. If that fails too, the patient is put off and gets a technical
        alert, and it still returns true. An outage of the database is raised.
        """
        for with_models in (True, False):
            try:
                with self._database.read_then_write() as (session, start_writing):
                    patients = queue.claim_one(session, patient_id)
                    assessments = self._update(
                        session, start_writing, patients, moment or now(), with_models=with_models
                    )
                self._count_failed_estimates(assessments)
                return bool(assessments)
            except UnavailableError:
                raise
            except queue.OvertakenError:
                return False
            except Exception as error:
                # Its text may hold patient data.
                logger.error("A patient could not be updated: %s.", type(error).__name__)
        self._failed["all"].inc()
        self._give_up_for_now(patient_id, moment or now())
        return True

    def score_due(self, wanted: Collection[str] = ()) -> bool:
        """Score the results of the next patient who is due, and return whether there was one. A failure is retried.

        `wanted` are those whom a reader waits for, who go first. A failure is logged and the patient put off, but an
        outage of the database is raised.
        """
        patient_id, failures = None, 0
        try:
            with suppress(queue.OvertakenError), self._database.read_then_write() as (session, start_writing):
                if (patient := queue.claim_to_score(session, wanted)) is None:
                    return False
                patient_id = patient.id
                scoring = Scoring(session, load_site(session, self._settings, self._predictors), patient)
                failures = max((job.failures for job in scoring.jobs), default=0)
                scoring.work_out()
                start_writing()
                queue.finish(session, scoring.jobs)
                scoring.apply()
        except Exception as error:
            if isinstance(error, UnavailableError) or patient_id is None:
                raise
            logger.error("A patient's results could not be scored: %s.", type(error).__name__)
            self._failed["scores"].inc()
            with self._database.write() as session:
                queue.put_off(session, patient_id, now() + back_off(failures + 1), failures + 1, scores=True)
        return True

    def _update(
        self,
        session: Session,
        start_writing: Callable[[], None],
        patients: Sequence[PatientRow],
        moment: datetime,
        *,
        with_models: bool = True,
    ) -> list[Assessment]:
        """Load, assess and save patients whom this session has claimed, and publish the events.

        Without the models it touches neither them nor the vitals, for when those have just made an update fail.
        """
        if not patients:
            return []
        site = load_site(session, self._settings, self._predictors)
        models = load_models(site) if with_models else Models(None)
        assessments = assess(load(session, site, models, patients, moment), site, models, moment)
        start_writing()
        events = save(session, assessments, moment)
        if with_models and any(assessment.entries.has_new_problem for assessment in assessments):
            events += update_site_alerts(session, site, now())
        publish(session, events)
        return assessments

    def _recover_batch(self, patient_ids: Sequence[str], *, was_overtaken: bool) -> None:
        """Update the patients of a failed batch one by one, or leave an overtaken batch to be claimed again.

        Being overtaken is no fault, unless it goes on and so holds the whole batch up.
        """
        self._times_overtaken = self._times_overtaken + 1 if was_overtaken else 0
        if was_overtaken and self._times_overtaken < MAX_TIMES_OVERTAKEN:
            return
        for patient_id in patient_ids:
            self.update_one(patient_id)

    def _count_failed_estimates(self, assessments: Sequence[Assessment]) -> None:
        """Add the estimates that failed in a committed update to the metric."""
        self._failed["estimate"].inc(sum(assessment.has_failed for assessment in assessments))

    def _give_up_for_now(self, patient_id: str, moment: datetime) -> None:
        """Postpone a patient who could not be updated at all, and say so by a high alert and in the ward list."""
        # Apart, so that the patient leaves the head of the queue even if no alert can be written.
        with self._database.write() as session:
            failures = 1 + max((job.failures for job in jobs_for(session, patient_id)), default=0)
            queue.put_off(session, patient_id, moment + back_off(failures), failures)
        with self._database.write() as session:
            if queue.claim_one(session, patient_id):
                ledger, entries = open_ledger(session, patient_id, moment), load_entries(session, patient_id)
                report_failure(ledger, "high", NOT_UPDATED)
                ledger.remind(self._settings.remind_after)
                entries.show_failure(NOT_UPDATED, moment)
                publish(session, save_ledgers(session, [ledger]) + save_entries(session, [entries]))
