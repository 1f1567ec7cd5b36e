"""Does the queue's jobs, a batch at a time. One that fails is tried patient by patient, so that no other suffers."""

import logging
import os
from collections.abc import Callable, Collection
from contextlib import suppress
from datetime import datetime
from functools import partial

from prometheus_client import Counter
from sqlalchemy.orm import Session

from app.alerts.ledger import close_ledgers, open_ledger
from app.db.base import now
from app.db.database import Database
from app.errors import UnavailableError
from app.events.publishing import publish
from app.patients.jobs import jobs_for
from app.patients.tables import PatientRow
from app.prediction.predictors import Predictors
from app.settings import Settings
from app.ward.alerting.site_checks import settle
from app.ward.config.site import load_site
from app.ward.entries import load_entries, save_entries
from app.ward.scoring.scores import Scoring
from app.ward.update import queue
from app.ward.update.assess import Assessment, assess, back_off, report_failure
from app.ward.update.load import Models, load, load_models
from app.ward.update.save import save

logger = logging.getLogger(__name__)

MAX_TIMES_OVERTAKEN = 3
"""A batch that other transactions overtake this often in a row is then updated patient by patient."""
NOT_UPDATED = "This patient could not be updated, so new results may raise no alert."

Claim = Callable[[Session], list[PatientRow]]


class Updater:
    def __init__(self, settings: Settings, database: Database, predictors: Predictors) -> None:
        self._settings, self._database, self._predictors = settings, database, predictors
        self.failures = Counter("siglasso_failed_updates", "Updates that failed.", ["process", "part"], registry=None)
        self.took_results = False
        """Whether the last batch was one of results."""
        self._times_overtaken = 0
        self._failed = {part: self.failures.labels(os.getpid(), part) for part in ("estimate", "all", "scores")}

    def update_due(self, wanted: Collection[str] = ()) -> bool:
        """Update the next batch, and return whether more may be due. Otherwise it pays to let a batch gather."""
        claimed: list[str] = []
        may_be_more = False

        def claim(session: Session) -> list[PatientRow]:
            nonlocal may_be_more
            patients, may_be_more, self.took_results = queue.claim(session, wanted, now())
            claimed.extend(patient.id for patient in patients)
            return patients

        try:
            changed = self._update(claim, None)
        except UnavailableError:
            raise
        except Exception as error:
            if not claimed:
                raise
            # Being overtaken is no fault, unless it goes on and so holds the whole batch up.
            self._times_overtaken = self._times_overtaken + 1 if isinstance(error, queue.OvertakenError) else 0
            if 0 < self._times_overtaken < MAX_TIMES_OVERTAKEN:
                return True
            for patient_id in claimed:
                self.update_one(patient_id)
            return True
        self._times_overtaken = 0
        is_unfinished = any(changes.state.levels and not changes.state.levels.is_complete for changes in changed)
        return may_be_more or is_unfinished or len(changed) < len(claimed)

    def update_one(self, patient_id: str, moment: datetime | None = None) -> bool:
        """If that fails, the measurements are judged alone. Return false if another process has the patient."""
        for with_models in (True, False):
            try:
                claim = partial(queue.claim_one, patient_id=patient_id)
                return bool(self._update(claim, moment, with_models=with_models))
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

    def _update(self, claim: Claim, moment: datetime | None, *, with_models: bool = True) -> list[Assessment]:
        """Without the models it touches neither them nor the vitals, for when those have just made an update fail."""
        with self._database.read_then_write() as (session, start_writing):
            if not (patients := claim(session)):
                return []
            site, moment = load_site(session, self._settings, self._predictors), moment or now()
            models = load_models(site) if with_models else Models(None)
            changed = assess(load(session, site, models, patients, moment), site, models, moment)
            start_writing()
            events = save(session, changed, moment)
            if with_models and any(changes.entries.has_new_problem for changes in changed):
                events += settle(session, site, now())
            publish(session, events)
        self._failed["estimate"].inc(sum(changes.has_failed for changes in changed))
        return changed

    def _give_up_for_now(self, patient_id: str, moment: datetime) -> None:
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
                publish(session, close_ledgers(session, [ledger]) + save_entries(session, [entries]))
