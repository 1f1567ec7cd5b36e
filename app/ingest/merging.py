"""Merging two records into one patient, and undoing that. Each row that moves remembers which record it was of."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import delete, exists, func, select, update
from sqlalchemy.orm import Session, aliased

from app.alerts.ledger import open_ledger, save_ledgers
from app.alerts.tables import AlertRow
from app.db.base import new_id, now
from app.errors import ConflictError
from app.events.publishing import Event
from app.patients.identity.register import family_of, root_of
from app.patients.jobs import ANY_TIME, Job, Urgency, enqueue, requeue
from app.patients.readings.store import PatientLockedError
from app.patients.series.levels import forget_levels
from app.patients.tables import MovementRow, PatientRow, ReadingRow, UnusableRow
from app.ward.config.monitoring import MAX_RULES, Overrides
from app.ward.entries import load_entries, save_entries
from app.ward.tables import ScoreRow
from siglasso.formats.times import to_microseconds
from siglasso.quoting import quoted

_TABLES_THAT_MOVE: tuple[Any, ...] = (ReadingRow, MovementRow, UnusableRow)


def merge(session: Session, retired_id: str, survivor_id: str) -> list[Event] | None:
    """Move a record's readings, movements, alerts and rules to the surviving patient, and return the events to publish.

    Return None if they are one patient already. Both must exist, and the caller holds the identity lock. It raises
    `ConflictError` if the retired record is already merged into a third, or their kinds of time differ, and
    `PatientLockedError` if either is locked. A merge the other way round is undone first. The survivor is queued for an
    update.
    """
    root_id, retired_root_id = root_of(session, survivor_id), root_of(session, retired_id)
    if retired_id == root_id != survivor_id:  # An earlier change of identifier is taken back.
        return unmerge(session, survivor_id)[1] + (merge(session, retired_id, survivor_id) or [])
    if retired_root_id == root_id:
        return None
    if retired_root_id != retired_id:
        raise ConflictError(
            f"Patient {quoted(retired_id)} is already merged into {quoted(retired_root_id)}. Undo that first."
        )
    retired, root = _lock_patient(session, retired_id), _lock_patient(session, root_id)
    if retired.time_kind != root.time_kind:
        raise ConflictError("One patient's times are hours and the other's timestamps, so they cannot be merged.")
    execute = session.connection().execute
    for table in _TABLES_THAT_MOVE:
        # A row that both records have stays behind, so that each still has it if the merge is undone.
        movable = table.patient_id == retired_id, ~_has_twin(table, root_id)
        execute(
            update(table).where(*movable).values(patient_id=root_id, origin=func.coalesce(table.origin, retired_id))
        )
    alerts = session.scalars(select(AlertRow).where(AlertRow.patient_id == retired_id)).all()
    for alert in alerts:
        alert.patient_id, alert.origin = root_id, alert.origin or retired_id
    execute(update(PatientRow).where(PatientRow.merged_into == retired_id).values(merged_into=root_id))
    before = {"overrides": root.overrides, "overrides_from": root.overrides_from}
    _inherit_rules(root, retired)
    retired.merged_into = root_id
    retired.merge = {"with": survivor_id, "before": before, "after": root.overrides}
    session.flush()
    entries = load_entries(session, retired_id)
    entries.remove_all("The record was merged into another.")
    ended = save_entries(session, [entries])
    requeue(session, retired_id, root_id)
    _recompute(session, retired_id, root_id)
    return _announce_moved_alerts(session, root_id, alerts) + ended


def unmerge(session: Session, retired_id: str) -> tuple[str, list[Event]]:
    """Undo the merge that retired a record. What has come under its id since then goes back with it.

    Return the id of the patient that it had been merged into, and the events to publish. Both are queued for an update.
    The survivor's own rules go back to what they were, unless they have been changed since. A record that is not merged
    raises `ConflictError`.
    """
    retired = _lock_patient(session, retired_id)
    if retired.merged_into is None or retired.merge is None:
        raise ConflictError(f"Patient {quoted(retired_id)} is not merged into another. Name the id that was retired.")
    root = _lock_patient(session, retired.merged_into)
    execute = session.connection().execute
    family = family_of(session, root.id)
    leaving = _merged_with(session, family, retired_id)
    for table in _TABLES_THAT_MOVE:
        for holder in (name for name in family if name not in leaving):
            going_back = table.patient_id == holder, table.origin.in_(leaving)
            origin = func.nullif(table.origin, retired_id)
            execute(
                update(table)
                .where(*going_back, ~_has_twin(table, retired_id))
                .values(patient_id=retired_id, origin=origin)
            )
            execute(delete(table).where(*going_back))
    alerts = session.scalars(select(AlertRow).where(AlertRow.patient_id == root.id, AlertRow.origin.in_(leaving))).all()
    new_episode_ids = {alert.episode_id: new_id() for alert in alerts}
    staying = select(AlertRow.episode_id).where(
        AlertRow.patient_id == root.id, AlertRow.id.not_in([alert.id for alert in alerts])
    )
    shared = set(session.scalars(staying.where(AlertRow.episode_id.in_(new_episode_ids))))
    for alert in alerts:
        alert.patient_id = retired_id
        if alert.origin == retired_id:
            alert.origin = None
        if alert.episode_id in shared:
            alert.episode_id = new_episode_ids[alert.episode_id]
    if root.overrides == retired.merge["after"]:
        root.overrides = retired.merge["before"]["overrides"]
        root.overrides_from = retired.merge["before"]["overrides_from"]
    execute(update(PatientRow).where(PatientRow.id.in_(leaving)).values(merged_into=retired_id))
    retired.merged_into = retired.merge = None
    session.flush()
    _recompute(session, root.id, retired_id, root.id)
    return root.id, _announce_moved_alerts(session, retired_id, alerts)


def _lock_patient(session: Session, patient_id: str) -> PatientRow:
    """Lock a patient's row and return it, or raise `PatientLockedError` at once if another transaction has it."""
    query = select(PatientRow).where(PatientRow.id == patient_id).with_for_update(skip_locked=True)
    if (row := session.scalar(query.execution_options(populate_existing=True))) is None:
        raise PatientLockedError
    return row


def _has_twin(table: Any, patient_id: str) -> Any:
    """The SQL condition that this patient has a row of `table` with the same key as the row in question."""
    twin = aliased(table)
    key = [column.name for column in table.__table__.primary_key if column.name != "patient_id"]
    return exists().where(twin.patient_id == patient_id, *(getattr(twin, name) == getattr(table, name) for name in key))


def _merged_with(session: Session, family: Collection[str], record: str) -> set[str]:
    """The record, and those of `family` that were merged into it, directly or through one another."""
    rows = session.execute(select(PatientRow.id, PatientRow.merge).where(PatientRow.id.in_(family)))
    parents = {name: undo_data["with"] for name, undo_data in rows if undo_data}
    descendants = {record}
    while more := {name for name, parent in parents.items() if parent in descendants} - descendants:
        descendants |= more
    return descendants


def _inherit_rules(root: PatientRow, retired: PatientRow) -> None:
    """Add the retired record's own alert rules to the survivor's, but none that it had turned off.

    The survivor's rule wins where two share a name, and each model keeps at most `MAX_RULES`.
    """
    if not retired.overrides:
        return
    combined, inherited = (Overrides.model_validate(patient.overrides) for patient in (root, retired))
    for model, rules in inherited.rules.items():
        names = {rule.name for rule in combined.rules.get(model, [])}
        added = [rule for rule in rules if rule.enabled and rule.name not in names]
        combined.rules = combined.rules | {model: [*combined.rules.get(model, []), *added][:MAX_RULES]}
    if not root.overrides:
        root.overrides_from = retired.overrides_from
    root.overrides = combined.model_dump(mode="json")


def _recompute(session: Session, lost_readings: str, *updated: str) -> None:
    """Drop the packed levels and scores of a record that lost readings and of those `updated`; queue the latter."""
    moment = now()
    for patient_id in {lost_readings, *updated}:
        forget_levels(session, [patient_id])
        session.connection().execute(delete(ScoreRow).where(ScoreRow.patient_id == patient_id))
    for patient_id in updated:
        requeue(session, patient_id, patient_id)
        enqueue(session, [Job(patient_id, Urgency.CRITICAL, moment, moment, 0, to_microseconds(moment), ANY_TIME)])


def _announce_moved_alerts(session: Session, patient_id: str, alerts: Collection[AlertRow]) -> list[Event]:
    """Announce the open alerts under their new patient id, for whoever was told of them under the old one."""
    ledger = open_ledger(session, patient_id, now())
    for alert in (alert for alert in alerts if alert.resolved_at is None):
        ledger.announce(alert, "moved")
    return save_ledgers(session, [ledger])
