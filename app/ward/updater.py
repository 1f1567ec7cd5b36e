"""Does the queue's jobs, a short batch at a time, so that one patient's failure is that patient's alone."""

import logging
import os
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import datetime

from prometheus_client import Counter
from sqlalchemy.orm import Session

from app.alerts.ledger import Ledger
from app.db.base import now
from app.db.database import Database
from app.errors import UnavailableError
from app.events.publishing import publish
from app.patients.tables import PatientRow
from app.prediction.predictors import Predictors
from app.settings import Settings
from app.ward import queue
from app.ward.entries import Entries
from app.ward.scores import Scoring
from app.ward.site import load_site
from app.ward.site_checks import settle
from app.ward.update import Update, back_off, report_failure

logger = logging.getLogger(__name__)

BATCH_SECONDS = 0.05
"""No further patient is begun after this, so it is about the longest that a new result waits."""
NOT_UPDATED = "This patient could not be updated, so new results may raise no alert."

Claim = Callable[[Session], list[PatientRow]]


class Updater:
    def __init__(self, settings: Settings, database: Database, predictors: Predictors) -> None:
        self._settings, self._database, self._predictors = settings, database, predictors
        self.failures = Counter("siglasso_failed_updates", "Updates that failed.", ["process", "part"], registry=None)
        self._failed = {part: self.failures.labels(os.getpid(), part) for part in ("estimate", "all", "scores")}

    def update_due(self, wanted: Collection[str] = ()) -> bool:
        """Return whether anyone was due."""
        claimed: list[str] = []

        def claim(session: Session) -> list[PatientRow]:
            patients = queue.claim(session, wanted, now())
            claimed.extend(patient.id for patient in patients)
            return patients

        try:
            self._update(claim, None)
        except UnavailableError:
            raise
        except queue.OvertakenError:
            pass
        except Exception:
            if not claimed:
                raise
            for patient_id in claimed:
                self.update_one(patient_id)
        return bool(claimed)

    def update_one(self, patient_id: str, moment: datetime | None = None) -> bool:
        """If that fails, the measurements are judged alone. Return false if another process has the patient."""
        for plain in (False, True):
            try:
                return self._update(lambda session: queue.claim_one(session, patient_id), moment, plain=plain)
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

    def _update(self, claim: Claim, moment: datetime | None, *, plain: bool = False) -> bool:
        with self._database.read_then_write() as (session, start_writing):
            site, updates, started = load_site(session, self._settings, self._predictors), [], time.monotonic()
            for patient in claim(session):
                jobs = queue.jobs_for(session, patient.id)
                updates.append(Update(session, site, patient, jobs, moment or now(), plain=plain))
                if time.monotonic() - started > BATCH_SECONDS:
                    break
            if not updates:
                return False
            start_writing()
            queue.finish(session, [job for update in updates for job in update.jobs])
            events = [event for update in updates for event in update.apply()]
            if not plain and any(update.found_no_model for update in updates):
                events += settle(session, site, now())
            publish(session, events)
        self._failed["estimate"].inc(sum(update.has_failed for update in updates))
        return True

    def _give_up_for_now(self, patient_id: str, moment: datetime) -> None:
        # Apart, so that the patient leaves the head of the queue even if no alert can be written.
        with self._database.write() as session:
            failures = 1 + max((job.failures for job in queue.jobs_for(session, patient_id)), default=0)
            queue.put_off(session, patient_id, moment + back_off(failures), failures)
        with self._database.write() as session:
            if queue.claim_one(session, patient_id):
                ledger = Ledger(session, patient_id, moment)
                report_failure(ledger, "high", NOT_UPDATED)
                ledger.remind(self._settings.remind_after)
                publish(session, ledger.close() + Entries(session, patient_id).show_failure(NOT_UPDATED, moment))
