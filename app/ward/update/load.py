"""The reading step of an update: all that is needed of many patients, in as many queries as for one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy.orm import Session

from app.alerts.ledger import open_alerts_of
from app.alerts.shock import RECENT_HOURS as SHOCK_HOURS
from app.alerts.tables import AlertRow
from app.patients.identity.demographics import demographics_of_each
from app.patients.jobs import QueuedJob, jobs_for_each
from app.patients.series.age_and_sex import with_age_and_sex
from app.patients.series.levels import SPAN_ROWS, Levels, LevelsRequest, load_levels
from app.patients.series.record import StayRecord, memory_start, rows_in_stay, unpacked_channels
from app.patients.tables import PatientRow
from app.ward.config.site import LoadedVersion, Site, Watch
from app.ward.entries import Shown, shown_of
from app.ward.state.chart import Chart, load_charts
from app.ward.state.current_estimates import RECENT_HOURS
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.model.estimates.trajectories import Predictor

MOST_ROWS = 3 * SPAN_ROWS
"""The most rows read in one update. A longer history takes several, with the rules on measurements judged in each."""


@dataclass(frozen=True)
class Models:
    """The site's models, as one batch of updates uses them."""

    versions: Mapping[str, LoadedVersion] | None
    """Each followed model's version, by name. None in an update that judges measurements alone."""
    scored_targets: frozenset[str] = frozenset()
    """The targets whose results are scored, with those of the shadows."""

    @property
    def predictors(self) -> list[Predictor]:
        """The predictors of the followed versions that could be loaded."""
        return [version.predictor for version in (self.versions or {}).values() if version.predictor]


@dataclass(frozen=True)
class State:
    """What is on record of one patient, as far as an update needs it."""

    patient: PatientRow
    jobs: Sequence[QueuedJob]
    """The patient's queued jobs. One update does them all, whether they are due or not."""
    chart: Chart | None = None
    """None if the patient's times are plain hours. Those have no present, so the patient is scored but not watched."""
    watches: Sequence[Watch] = ()
    alerts: Sequence[AlertRow] = ()
    """The patient's open alerts."""
    shown: Shown = field(default_factory=dict)
    levels: Levels | None = None
    record: StayRecord | None = None
    """The open stay, once all of it has been read."""


def load_models(site: Site) -> Models:
    """Load the version of each model that the site follows, and note every target that is scored."""
    versions = {follow.model: site.version(follow) for follow in site.follows}
    shadows = [site.version(follow, shadow=True) for follow in site.follows if follow.shadow]
    predictors = (version.predictor for version in (*versions.values(), *shadows) if version.predictor)
    return Models(versions, frozenset(target for predictor in predictors for target in predictor.estimators))


def load(session: Session, site: Site, models: Models, patients: Sequence[PatientRow], moment: datetime) -> list[State]:
    """Read the states of patients whom the caller has locked, not necessarily in their order.

    If their vitals are more than one batch should hold, the later patients are left out, for the next. Without model
    versions no vitals are read.
    """
    patient_ids = [patient.id for patient in patients]
    jobs = jobs_for_each(session, patient_ids)
    timed = {patient.id: patient for patient in patients if patient.time_kind == "timestamp"}
    channels = {*site.watched_channels, "red_cells", *unpacked_channels(models.predictors), *models.scored_targets}
    arrivals = {patient_id: {job.received for job in jobs[patient_id] if job.received} for patient_id in timed}
    alerts, shown = open_alerts_of(session, patient_ids), shown_of(session, patient_ids)
    states = {
        patient_id: State(patient, jobs[patient_id], alerts=alerts[patient_id], shown=shown[patient_id])
        for patient_id, patient in zip(patient_ids, patients, strict=True)
    }
    for chart in load_charts(session, site.settings, list(timed.values()), channels, arrivals, moment):
        patient_id = chart.patient.id
        watches = site.watches(patient_id, chart.overrides, muting=chart.is_muting)
        states[patient_id] = replace(states[patient_id], chart=chart, watches=watches)
    return list((states if models.versions is None else _with_levels(session, models, states)).values())


def _with_levels(session: Session, models: Models, states: dict[str, State]) -> dict[str, State]:
    """Add each watched open stay's vitals to its state. A patient for whom the batch has no room is left out."""
    requests, results = [], {}
    for patient_id, state in states.items():
        if (chart := state.chart) and (stay := chart.open_stay) and state.watches:
            results[patient_id], since = rows_in_stay(stay, chart.rows), chart.now - RECENT_HOURS * HOUR
            cut = min(memory_start(models.predictors, results[patient_id], since, HOUR), since - SHOCK_HOURS * HOUR)
            requests.append(LevelsRequest(patient_id, stay, state.jobs, cut))
    loaded = {patient_id: state for patient_id, state in states.items() if patient_id not in results}
    demographics = demographics_of_each(session, results)
    for levels in load_levels(session, requests, MOST_ROWS):
        patient_id, stay, record = levels.patient_id, levels.stay, None
        patient = states[patient_id].patient
        if levels.is_complete:
            runs = with_age_and_sex(demographics[patient_id], patient, stay, levels.runs)
            record = StayRecord(patient, stay, results[patient_id], runs)
        loaded[patient_id] = replace(states[patient_id], levels=levels, record=record)
    return loaded
