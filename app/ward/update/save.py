"""The writing step of an update: the changes to many patients, with one statement for each table."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import bindparam, update
from sqlalchemy.orm import Session

from app.alerts.ledger import acknowledgements_of, close_ledgers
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


def save(session: Session, changed: Sequence[Assessment], moment: datetime) -> list[Event]:
    """Write the changes, and return the events to publish last.

    It raises `OvertakenError` if the jobs or alerts are no longer as they were loaded.
    """
    states, run = [changes.state for changes in changed], session.connection().execute
    queue.finish(session, [job for state in states for job in state.jobs])
    loaded = {alert: seen for changes in changed for alert, seen in changes.ledger.acknowledged_before.items()}
    if acknowledgements_of(session, [state.patient.id for state in states]) != loaded:
        raise queue.OvertakenError
    save_levels(session, [state.levels for state in states if state.levels])
    forget_levels(session, [state.patient.id for state in states if state.chart and not state.levels])
    entries = save_entries(session, [changes.entries for changes in changed])
    alerts = close_ledgers(session, [changes.ledger for changes in changed])
    run(_TOUCH, [_times_of(state, moment) for state in states])
    if ended := [state.patient.id for state in states if _has_outlived_overrides(state)]:
        run(_END_OVERRIDES, {"patients": ended})
    enqueue(session, [job for changes in changed for job in changes.next_jobs])
    return entries + alerts


def _times_of(state: State, moment: datetime) -> dict[str, Any]:
    """When the patient was updated, and when anything, vitals and results last arrived."""
    patient = state.patient
    times = {"received_at": patient.received_at, "vitals_at": patient.vitals_at, "results_at": patient.results_at}
    for job in sorted((job for job in state.jobs if job.received), key=lambda job: job.received):
        arrived = {"received_at": True, "vitals_at": job.has_vitals, "results_at": job.has_results}
        times |= {name: from_microseconds(job.received) for name, has_arrived in arrived.items() if has_arrived}
    return {"patient": patient.id, "refreshed_at": moment, **times}


def _has_outlived_overrides(state: State) -> bool:
    return bool(state.patient.overrides and state.chart and state.chart.overrides is None)
