"""The model checks itself: each result scores the estimate that came before it."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Delete, delete
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import insert_new, take_lock
from app.patients.adt.stays import per_hour, stays_back_to
from app.patients.jobs import ANY_TIME, jobs_for
from app.patients.readings.transfusions import site_treatments
from app.patients.series.record import StayRecord, load_record
from app.patients.tables import PatientRow
from app.ward.config.monitoring import Overrides
from app.ward.config.site import Site
from app.ward.tables import ScoreRow
from siglasso.formats.times import from_microseconds
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.basis import retest_hours
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.results import results_of


class Scoring:
    """Scores one patient's results again, from the earliest change on. Making one takes their scoring lock."""

    def __init__(self, session: Session, site: Site, patient: PatientRow) -> None:
        take_lock(session, f"scores of {patient.id}")
        self._session, self._site, self._patient = session, site, patient
        self.jobs = jobs_for(session, patient.id, scores=True)
        self._since = min((job.changed_from for job in self.jobs), default=float("inf"))
        self._outdated: list[Delete] = []
        self._scores: list[dict[str, Any]] = []

    def work_out(self) -> None:
        """Work out the new scores under each followed version and shadow, and which stored ones go.

        It writes nothing.
        """
        session, site, patient = self._session, self._site, self._patient
        predictors = {
            (watch.model, version.number): version.predictor
            for watch in site.watches(patient.id, Overrides.model_validate(patient.overrides))
            for version in (site.version(watch.follow, shadow=True), site.version(watch.follow))
            if version.predictor
        }
        stays = stays_back_to(session, patient, site.settings.stay_gap_hours, self._since) if predictors else []
        for stay in stays:
            record = load_record(session, patient, stay, list(predictors.values()), self._since)
            in_span = ScoreRow.patient_id == patient.id, ScoreRow.time.between(max(self._since, stay.start), stay.last)
            for (model, version), predictor in predictors.items():
                for target in predictor.estimators:
                    key = {"patient_id": patient.id, "model": model, "version": version, "target": target}
                    if any(row.time >= self._since for row in record.results(target)):
                        self._outdated.append(delete(ScoreRow).filter_by(**key).where(*in_span))
                        self._scores += [key | score for score in self._scores_of(record, predictor, target)]
                    if self._since == ANY_TIME:  # Every version's scores of a result that was amended go.
                        standing_times = {
                            row.time for row in record.results(target) if not row.bound and row.status != "corrected"
                        }
                        is_amended = ScoreRow.target == target, ScoreRow.time.not_in(standing_times)
                        self._outdated.append(delete(ScoreRow).where(*in_span, *is_amended))

    def apply(self) -> None:
        """Delete the outdated scores and insert the new ones."""
        for statement in self._outdated:
            self._session.connection().execute(statement)
        insert_new(self._session, ScoreRow, self._scores)

    def _scores_of(self, record: StayRecord, predictor: Predictor, target: str) -> Iterator[dict[str, Any]]:
        """Yield a score for each of a stay's results that had an earlier one, by the rules of a version's report.

        Results from before the earliest change are left out, as is a retest that came too soon after the one before. A
        score has the columns of a `ScoreRow`, without patient, model, version and target.
        """
        hour, estimator = per_hour(self._patient), predictor.estimators[target]
        results = results_of(estimator.basis, Cohort.from_series([record.intake(predictor).series]))
        rows, truth = results.rows, results.truth
        stored_time = {row.time / hour: row.time for row in record.results(target)}
        # Not `too_soon`, because on a ward the result before may be a bound.
        keep = (rows.own_gap >= retest_hours(results.usual_gap)) & (rows.time >= self._since / hour)
        rows, truth = rows.where(keep), truth[keep]
        distributions = estimator.estimate(rows, site_treatments(self._session))[0]
        columns = rows.time, truth, rows.last_target_value, distributions.estimate, *distributions.bounds()
        for time, value, last, estimate, lower, upper in zip(*(column.tolist() for column in columns), strict=True):
            yield {
                "time": stored_time[time],
                "drawn_at": from_microseconds(stored_time[time]) if self._patient.time_kind == "timestamp" else now(),
                "truth": value,
                "last": last,
                "estimate": estimate,
                "covered": lower <= value <= upper,
            }
