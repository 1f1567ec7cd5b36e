"""The writing step of an update: the changes to many patients, with one statement for each table."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import bindparam, update
from sqlalchemy.orm import Session

from app.alerts.ledger import acknowledgements_of, save_ledgers
from app.events.publishing import Event
from app.patients.jobs import enqueue
from app.patients.series.levels import forget_levels, save_levels
from app.patients.tables import PatientRow
from app.ward.entries import save_entries
from app.ward.update import queue
from app.ward.update.assess import Assessment
from app.ward.update.load import State
from siglasso.formats.times import from_microseconds

_TOUCH = update(PatientRow).where(PatientRow.id == bindparam("patient"))
_END_OVERRIDES = (
    update(PatientRow)
    .where(PatientRow.id.in_(bindparam("patients", expanding=True)))
    .values(overrides={}, overrides_from=None, muted_until=None)
)


def save(session: Session, assessments: Sequence[Assessment], moment: datetime) -> list[Event]:
    """Write the assessments, and return the events for the caller to publish last.

    It replaces the finished jobs with the next ones, stores packed levels, entries, alerts and the patients' times, and
    clears own settings whose stay has ended. It raises `OvertakenError` if the jobs or alerts are no longer as they
    were loaded.
    """
    states = [assessment.state for assessment in assessments]
    run = session.connection().execute
    queue.finish(session, [job for state in states for job in state.jobs])
    loaded = {
        alert_id: acknowledged_at
        for assessment in assessments
        for alert_id, acknowledged_at in assessment.ledger.acknowledged_before.items()
    }
    if acknowledgements_of(session, [state.patient.id for state in states]) != loaded:
        raise queue.OvertakenError
    save_levels(session, [state.levels for state in states if state.levels])
    forget_levels(session, [state.patient.id for state in states if state.chart and not state.levels])
    entry_events = save_entries(session, [assessment.entries for assessment in assessments])
    alert_events = save_ledgers(session, [assessment.ledger for assessment in assessments])
    run(_TOUCH, [_times_of(state, moment) for state in states])
    if ended := [state.patient.id for state in states if _has_outlived_overrides(state)]:
        run(_END_OVERRIDES, {"patients": ended})
    enqueue(session, [job for assessment in assessments for job in assessment.next_jobs])
    return entry_events + alert_events


def _times_of(state: State, moment: datetime) -> dict[str, Any]:
    """Return the times to set on a patient's row: of this update, and when anything, vitals and results last came."""
    patient = state.patient
    times = {"received_at": patient.received_at, "vitals_at": patient.vitals_at, "results_at": patient.results_at}
    for job in sorted((job for job in state.jobs if job.received), key=lambda job: job.received):
        arrived = {"received_at": True, "vitals_at": job.has_vitals, "results_at": job.has_results}
        times |= {name: from_microseconds(job.received) for name, has_arrived in arrived.items() if has_arrived}
    return {"patient": patient.id, "refreshed_at": moment, **times}


def _has_outlived_overrides(state: State) -> bool:
    """Tell whether a patient still has own settings stored from a stay that has ended."""
    return bool(state.patient.overrides and state.chart and state.chart.overrides is None)
