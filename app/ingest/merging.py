"""Two records as one patient, and as two again. Each row that moves remembers which record it was of."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import delete, exists, func, select, update
from sqlalchemy.orm import Session, aliased

from app.alerts.ledger import close_ledgers, open_ledger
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

_FILED: tuple[Any, ...] = (ReadingRow, MovementRow, UnusableRow)


def merge(session: Session, retired_id: str, survivor_id: str) -> list[Event] | None:
    """Both exist, and the caller has the turn to file. None if they are one patient already."""
    root_id, earlier = root_of(session, survivor_id), root_of(session, retired_id)
    if retired_id == root_id != survivor_id:  # An earlier change of identifier is taken back.
        return unmerge(session, survivor_id)[1] + (merge(session, retired_id, survivor_id) or [])
    if earlier == root_id:
        return None
    if earlier != retired_id:
        raise ConflictError(f"Patient {quoted(retired_id)} is already merged into {quoted(earlier)}. Undo that first.")
    retired, root = _locked(session, retired_id), _locked(session, root_id)
    if retired.time_kind != root.time_kind:
        raise ConflictError("One patient's times are hours and the other's timestamps, so they cannot be merged.")
    run = session.connection().execute
    for table in _FILED:
        # A row that both records have stays behind, so that each still has it if the merge is undone.
        own = table.patient_id == retired_id, ~_has_twin(table, root_id)
        run(update(table).where(*own).values(patient_id=root_id, origin=func.coalesce(table.origin, retired_id)))
    alerts = session.scalars(select(AlertRow).where(AlertRow.patient_id == retired_id)).all()
    for alert in alerts:
        alert.patient_id, alert.origin = root_id, alert.origin or retired_id
    run(update(PatientRow).where(PatientRow.merged_into == retired_id).values(merged_into=root_id))
    before = {"overrides": root.overrides, "overrides_from": root.overrides_from}
    _add_own_rules(root, retired)
    retired.merged_into, retired.merge = root_id, {"with": survivor_id, "before": before, "after": root.overrides}
    session.flush()
    entries = load_entries(session, retired_id)
    entries.remove_all("The record was merged into another.")
    ended = save_entries(session, [entries])
    requeue(session, retired_id, root_id)
    _start_afresh(session, retired_id, root_id)
    return _tell_of_moved(session, root_id, alerts) + ended


def unmerge(session: Session, retired_id: str) -> tuple[str, list[Event]]:
    """Return whom it had been merged into. What has come under its id since then goes back with it."""
    retired = _locked(session, retired_id)
    if retired.merged_into is None or retired.merge is None:
        raise ConflictError(f"Patient {quoted(retired_id)} is not merged into another. Name the id that was retired.")
    root, run = _locked(session, retired.merged_into), session.connection().execute
    family = family_of(session, root.id)
    leaving = _merged_with(session, family, retired_id)
    for table in _FILED:
        for holder in (name for name in family if name not in leaving):
            own = table.patient_id == holder, table.origin.in_(leaving)
            origin = func.nullif(table.origin, retired_id)
            run(update(table).where(*own, ~_has_twin(table, retired_id)).values(patient_id=retired_id, origin=origin))
            run(delete(table).where(*own))
    alerts = session.scalars(select(AlertRow).where(AlertRow.patient_id == root.id, AlertRow.origin.in_(leaving))).all()
    episodes = {alert.episode_id: new_id() for alert in alerts}
    staying = select(AlertRow.episode_id).where(
        AlertRow.patient_id == root.id, AlertRow.id.not_in([a.id for a in alerts])
    )
    shared = set(session.scalars(staying.where(AlertRow.episode_id.in_(episodes))))
    for alert in alerts:
        alert.patient_id, alert.origin = retired_id, None if alert.origin == retired_id else alert.origin
        alert.episode_id = episodes[alert.episode_id] if alert.episode_id in shared else alert.episode_id
    if root.overrides == retired.merge["after"]:
        root.overrides, root.overrides_from = (
            retired.merge["before"][name] for name in ("overrides", "overrides_from")
        )
    run(update(PatientRow).where(PatientRow.id.in_(leaving)).values(merged_into=retired_id))
    retired.merged_into = retired.merge = None
    session.flush()
    _start_afresh(session, root.id, retired_id, root.id)
    return root.id, _tell_of_moved(session, retired_id, alerts)


def _locked(session: Session, patient_id: str) -> PatientRow:
    query = select(PatientRow).where(PatientRow.id == patient_id).with_for_update(skip_locked=True)
    if (row := session.scalar(query.execution_options(populate_existing=True))) is None:
        raise PatientLockedError
    return row


def _has_twin(table: Any, patient_id: str) -> Any:
    twin = aliased(table)
    key = [column.name for column in table.__table__.primary_key if column.name != "patient_id"]
    return exists().where(twin.patient_id == patient_id, *(getattr(twin, name) == getattr(table, name) for name in key))


def _merged_with(session: Session, family: Collection[str], record: str) -> set[str]:
    """The record, and those that were merged with it before it was merged itself."""
    rows = session.execute(select(PatientRow.id, PatientRow.merge).where(PatientRow.id.in_(family)))
    parents, found = {name: own["with"] for name, own in rows if own}, {record}
    while more := {name for name, parent in parents.items() if parent in found} - found:
        found |= more
    return found


def _add_own_rules(root: PatientRow, retired: PatientRow) -> None:
    """The retired record's rules are added, but none that it had turned off."""
    if not retired.overrides:
        return
    own, other = (Overrides.model_validate(patient.overrides) for patient in (root, retired))
    for model, rules in other.rules.items():
        names = {rule.name for rule in own.rules.get(model, [])}
        added = [rule for rule in rules if rule.enabled and rule.name not in names]
        own.rules = own.rules | {model: [*own.rules.get(model, []), *added][:MAX_RULES]}
    root.overrides_from = root.overrides_from if root.overrides else retired.overrides_from
    root.overrides = own.model_dump(mode="json")


def _start_afresh(session: Session, lost: str, *updated: str) -> None:
    """What was worked out from the readings goes, and is worked out again."""
    moment = now()
    for patient_id in {lost, *updated}:
        forget_levels(session, [patient_id])
        session.connection().execute(delete(ScoreRow).where(ScoreRow.patient_id == patient_id))
    for patient_id in updated:
        requeue(session, patient_id, patient_id)
        enqueue(session, [Job(patient_id, Urgency.CRITICAL, moment, moment, 0, to_microseconds(moment), ANY_TIME)])


def _tell_of_moved(session: Session, patient_id: str, alerts: Collection[AlertRow]) -> list[Event]:
    """Whoever was told of an open alert under the one id is told of it under the other."""
    ledger = open_ledger(session, patient_id, now())
    for alert in (alert for alert in alerts if alert.resolved_at is None):
        ledger.announce(alert, "moved")
    return close_ledgers(session, [ledger])
