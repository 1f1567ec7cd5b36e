"""The thinking step of an update: from patients' states to their alerts, entries and next jobs. No database."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from app.alerts.ledger import Ledger
from app.alerts.rules import Check, Priority
from app.patients.jobs import Job, Urgency
from app.ward.alerting.rule_alerts import apply_rules, end_with_the_stay
from app.ward.alerting.unusable import report_unusable
from app.ward.config.site import Site
from app.ward.entries import Entries
from app.ward.state.chart import Chart
from app.ward.state.current_estimates import FAILED, CurrentEstimates, estimate_together
from app.ward.state.subjects import Subject, newest_vitals, subjects_of
from app.ward.update.load import Models, State
from siglasso.notices import Notice, notice

IDLE_INTERVAL = timedelta(seconds=60)
"""How often a patient is looked at when nothing arrives, since estimates and staleness move with the clock."""
HISTORY_INTERVAL = timedelta(minutes=4)
"""How often a patient is looked at whose stay is open, but has only history."""


@dataclass
class Assessment:
    """What an update of one patient has to save."""

    state: State
    ledger: Ledger
    entries: Entries
    next_jobs: list[Job] = field(default_factory=list)
    has_failed: bool = False
    """Whether an open stay's estimate could not be worked out."""


def assess(states: Sequence[State], site: Site, models: Models, moment: datetime) -> list[Assessment]:
    """Judge each patient, with one call of each model for all of them.

    Return each one's changes to alerts and ward entries, and next jobs. Nothing is stored.
    """
    estimates: dict[str, dict[str, CurrentEstimates]] = {state.patient.id: {} for state in states}
    for state in states:
        for watch in state.watches:
            version = (models.versions or {}).get(watch.model)
            if state.chart and state.record and version and version.predictor and version.number:
                estimates[state.patient.id][watch.model] = CurrentEstimates(
                    watch.model, version.number, version.predictor, state.record, watch.rules, state.chart.now
                )
    for model in models.versions or ():
        estimate_together([by_model[model] for by_model in estimates.values() if model in by_model])
    return [_assess_patient(state, site, models, estimates[state.patient.id], moment) for state in states]


def back_off(failures: int) -> timedelta:
    """Return how long to wait before trying a patient again after this many failures: doubling, up to a minute."""
    return min(timedelta(seconds=2 ** min(failures, 10)), IDLE_INTERVAL)


def report_failure(ledger: Ledger, priority: Priority, failure: Notice) -> None:
    """Raise the technical alert that says a patient's update failed, or bring the open one up to date."""
    check = Check(name="failed-update", kind="failed_update", priority=priority)
    message = notice(
        failure.code, "{failure} The service keeps trying, and its log has the kind of error.", failure=failure
    )
    ledger.report(check, "", message)


def _assess_patient(
    state: State, site: Site, models: Models, estimates: dict[str, CurrentEstimates], moment: datetime
) -> Assessment:
    """Work out one patient's alerts, ward entries and next jobs, from their state and their estimates by model."""
    patient_id, chart = state.patient.id, state.chart
    ledger, entries = Ledger(patient_id, state.alerts, moment), Entries(patient_id, state.shown)
    failures = (FAILED,) if models.versions is None else (estimate.failure for estimate in estimates.values())
    failure = next(filter(None, failures), None)
    assessment = Assessment(state, ledger, entries, _scoring_job(state, models, failure, moment))
    if chart is None:  # Such a patient has an alert or an entry only if an update has failed.
        _clear_failure(ledger)
        entries.remove_all("The patient's times are plain hours, which have no present.")
        return assessment
    assessment.has_failed = bool(failure and chart.open_stay)
    subjects = [
        subject
        for watch in state.watches
        for subject in subjects_of(watch, site, models.versions, chart, state.record, estimates.get(watch.model))
    ]
    _judge_alerts(assessment, site, chart, subjects)
    if failure and assessment.has_failed:
        report_failure(
            ledger, "medium", notice(failure.code, "{failure} Measured results still alert.", failure=failure)
        )
    else:
        _clear_failure(ledger)
    reminder = ledger.remind(site.settings.remind_after)
    entries.show(subjects, chart.open_stay, newest_vitals(state.record), ledger.open, moment)
    assessment.next_jobs += _next_look(assessment, chart, reminder, moment)
    return assessment


def _clear_failure(ledger: Ledger) -> None:
    """End the patient's alert about a failed update, if one is open."""
    for row in ledger.checks("failed_update"):
        ledger.end(row, "cleared", "The patient has been updated.")


def _judge_alerts(assessment: Assessment, site: Site, chart: Chart, subjects: list[Subject]) -> None:
    """Bring the patient's alerts into line with the rules, and with the results that could not be used."""
    ledger, muted = assessment.ledger, set()
    if chart.is_muting:
        unmuted = site.watches(chart.patient.id, chart.overrides, muting=False)
        muted = {(rule.name, rule.target) for watch in unmuted for rule in watch.rules}
    end_with_the_stay(ledger, chart)
    apply_rules(ledger, chart, [(subject, assessment.entries.was_fresh(subject)) for subject in subjects], muted)
    if chart.unusable or ledger.checks("unusable_result"):
        report_unusable(ledger, chart, subjects)


def _scoring_job(state: State, models: Models, failure: Notice | None, moment: datetime) -> list[Job]:
    """Return a job to score the results again if something has changed at or before one of them, or else no job.

    Where the chart cannot show that none is affected, as after a failure or a change before the latest stay, any change
    gives a job.
    """
    since = min((job.changed_from for job in state.jobs if job.changed_from is not None), default=None)
    if since is None:
        return []
    if (chart := state.chart) and chart.stay and since >= chart.stay.start and not failure:
        results = (chart.statements.get(target) for target in models.scored_targets)
        if not any(rows and rows[-1].time >= since for rows in results):
            return []
    return [Job(state.patient.id, Urgency.SCORES, moment, _awaited_from(state), changed_from=since)]


def _next_look(assessment: Assessment, chart: Chart, reminder: datetime | None, moment: datetime) -> list[Job]:
    """Return the job by which the patient is looked at again if nothing arrives, or no job if there is no need.

    A stay that is only partly read goes on at once. With no alert, an ended stay needs none, and one with only history
    waits `HISTORY_INTERVAL`. Any other waits `IDLE_INTERVAL`, or less for a retry, the `reminder` or the end of muting.
    """
    state, has_alerts = assessment.state, bool(assessment.ledger.open)
    patient = state.patient
    if state.levels and not state.levels.is_complete:
        return [Job(patient.id, Urgency.HISTORY, moment, _awaited_from(state))]
    if not chart.open_stay and not has_alerts:
        return []
    if not chart.is_live and not has_alerts:
        return [Job(patient.id, Urgency.HISTORY, moment + HISTORY_INTERVAL)]
    failures = 1 + max((job.failures for job in state.jobs), default=0) if assessment.has_failed else 0
    due = moment + (back_off(failures) if failures else IDLE_INTERVAL)
    if reminder:
        due = min(due, reminder)
    if patient.muted_until and chart.is_muting:
        due = min(due, patient.muted_until)
    return [Job(patient.id, Urgency.RESULT if due == reminder else Urgency.ROUTINE, due, failures=failures)]


def _awaited_from(state: State) -> datetime | None:
    """Return the time of the earliest write behind the patient's jobs, so that readers wait for what follows too."""
    return min((job.awaited_from for job in state.jobs if job.awaited_from), default=None)
