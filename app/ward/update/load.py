"""The reading step of an update: all that is needed of many patients, in as many queries as for one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy.orm import Session

from app.alerts.ledger import open_alerts_of
from app.alerts.shock import RECENT_HOURS as SHOCK_HOURS
from app.alerts.tables import AlertRow
from app.patients.identity.demographics import demographics_of_each
from app.patients.jobs import Queued, jobs_for_each
from app.patients.series.age_and_sex import with_age_and_sex
from app.patients.series.levels import SPAN_ROWS, Levels, LevelsAsked, load_levels
from app.patients.series.record import Record, memory_start, read_as_rows, within
from app.patients.tables import PatientRow
from app.ward.config.site import LoadedVersion, Site, Watch
from app.ward.entries import Shown, shown_of
from app.ward.state.chart import Chart, load_charts
from app.ward.state.current_estimates import RECENT_HOURS
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.model.estimates.trajectories import Predictor

MOST_ROWS = 3 * SPAN_ROWS
"""Read in one update. A longer history takes several, with the rules on measurements judged in each."""


@dataclass(frozen=True)
class Models:
    """The site's models, as one batch of updates uses them."""

    versions: Mapping[str, LoadedVersion] | None
    """By name. None in an update that judges measurements alone."""
    scored_targets: frozenset[str] = frozenset()
    """Those of the shadows too."""

    @property
    def predictors(self) -> list[Predictor]:
        return [version.predictor for version in (self.versions or {}).values() if version.predictor]


@dataclass(frozen=True)
class State:
    """What is on record of one patient, as far as an update needs it."""

    patient: PatientRow
    jobs: Sequence[Queued]
    """One update does them all, whether they are due or not."""
    chart: Chart | None = None
    """None if the patient's times are plain hours. Those have no present, so the patient is scored but not watched."""
    watches: Sequence[Watch] = ()
    alerts: Sequence[AlertRow] = ()
    """The open ones."""
    shown: Shown = field(default_factory=dict)
    levels: Levels | None = None
    record: Record | None = None
    """The open stay, once all of it has been read."""


def load_models(site: Site) -> Models:
    versions = {follow.model: site.version(follow) for follow in site.follows}
    shadows = [site.version(follow, shadow=True) for follow in site.follows if follow.shadow]
    predictors = (version.predictor for version in (*versions.values(), *shadows) if version.predictor)
    return Models(versions, frozenset(target for predictor in predictors for target in predictor.estimators))


def load(session: Session, site: Site, models: Models, patients: Sequence[PatientRow], moment: datetime) -> list[State]:
    """Read the states of patients whom the caller has locked.

    If their vitals are more than one batch should hold, the later patients are left for the next.
    """
    names = [patient.id for patient in patients]
    jobs = jobs_for_each(session, names)
    timed = {patient.id: patient for patient in patients if patient.time_kind == "timestamp"}
    channels = {*site.watched_channels, "red_cells", *read_as_rows(models.predictors), *models.scored_targets}
    arrivals = {name: {job.received for job in jobs[name] if job.received} for name in timed}
    alerts, shown = open_alerts_of(session, names), shown_of(session, names)
    states = {
        name: State(patient, jobs[name], alerts=alerts[name], shown=shown[name])
        for name, patient in zip(names, patients, strict=True)
    }
    for chart in load_charts(session, site.settings, list(timed.values()), channels, arrivals, moment):
        name = chart.patient.id
        watches = site.watches(name, chart.overrides, muting=chart.is_muting)
        states[name] = replace(states[name], chart=chart, watches=watches)
    return list((states if models.versions is None else _with_levels(session, models, states)).values())


def _with_levels(session: Session, models: Models, states: dict[str, State]) -> dict[str, State]:
    asked, results = [], {}
    for name, state in states.items():
        if (chart := state.chart) and (stay := chart.open_stay) and state.watches:
            results[name], since = within(stay, chart.rows), chart.now - RECENT_HOURS * HOUR
            cut = min(memory_start(models.predictors, results[name], since, HOUR), since - SHOCK_HOURS * HOUR)
            asked.append(LevelsAsked(name, stay, state.jobs, cut))
    loaded = {name: state for name, state in states.items() if name not in results}
    demographics = demographics_of_each(session, results)
    for levels in load_levels(session, asked, MOST_ROWS):
        name, stay, record = levels.patient_id, levels.stay, None
        patient = states[name].patient
        if levels.is_complete:
            runs = with_age_and_sex(demographics[name], patient, stay, levels.runs)
            record = Record(patient, stay, results[name], runs)
        loaded[name] = replace(states[name], levels=levels, record=record)
    return loaded
