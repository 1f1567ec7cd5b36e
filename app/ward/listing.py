"""The ward list. Ages are worked out as it is read, so updates that have stopped cannot look like a calm ward."""

from collections import defaultdict
from datetime import datetime, timedelta

from sqlalchemy import case, func, select
from sqlalchemy.orm import Session

from app.alerts.presenting import by_need, present_brief
from app.alerts.rules import OF_ESTIMATES, PRIORITIES, rank_of
from app.alerts.tables import UNRESOLVED, AlertRow
from app.db.base import now
from app.http.paging import Page, PageRequest
from app.patients.adt.movements import places_now
from app.patients.identity.demographics import names_of
from app.patients.jobs import Urgency
from app.patients.schemas import Location
from app.patients.tables import JobRow, PatientRow
from app.ward.schemas import Snapshot, WardEntry
from app.ward.tables import WardRow

OVERDUE = timedelta(minutes=5)
"""An entry that has not been updated for this long is stale."""

_RANK = case({priority: rank_of(priority) for priority in PRIORITIES}, value=AlertRow.priority)
_TOP_RANK = select(func.min(_RANK)).where(AlertRow.patient_id == WardRow.patient_id, UNRESOLVED).scalar_subquery()
_ORDER = func.coalesce(_TOP_RANK, len(PRIORITIES)), WardRow.risk.desc(), *WardRow.__table__.primary_key


def ward_list(session: Session, paging: PageRequest, **filters: str | None) -> Page[WardEntry]:
    """Read a page of the ward list: patients with an open alert first, by its priority, and then by risk.

    Each filter is a column's value, or None for any. Ages and `stale` are worked out as of now.
    """
    query = select(WardRow).filter_by(**{name: value for name, value in filters.items() if value is not None})
    page = paging.fetch(session, query.order_by(*_ORDER), lambda row: Snapshot.model_validate(row.snapshot))
    patients, moment = [snapshot.patient_id for snapshot in page.items], now()
    alerts: defaultdict[str | None, list[AlertRow]] = defaultdict(list)
    on_page = AlertRow.patient_id.in_(patients) | AlertRow.patient_id.is_(None)
    for row in session.scalars(select(AlertRow).where(on_page, UNRESOLVED)):
        alerts[row.patient_id].append(row)
    unjudged = JobRow.patient_id.in_(patients), JobRow.has_results, JobRow.priority < Urgency.SCORES
    behind = set(session.scalars(select(JobRow.patient_id).where(*unjudged)))
    mutes = select(PatientRow.id, PatientRow.muted_until).where(PatientRow.id.in_(patients))
    muted = dict(session.execute(mutes.where(PatientRow.muted_until > moment)).all())
    names, places = names_of(session, patients), places_now(session, patients)

    def entry(snapshot: Snapshot) -> WardEntry:
        patient, current = snapshot.patient_id, snapshot.current
        result = current.last_result if current else snapshot.last_measurement
        vitals_age = _age_hours(snapshot.vitals_time, moment)
        is_overdue = moment - snapshot.updated_at > OVERDUE
        entry_alerts = by_need(row for row in (*alerts[patient], *alerts[None]) if _belongs_on(row, snapshot))
        return WardEntry(
            **dict(snapshot),
            name=names.get(patient),
            location=Location(**places[patient]._asdict()) if patient in places else None,
            last_result_age_hours=_age_hours(result.time if result else None, moment),
            vitals_age_hours=vitals_age,
            stale=current is None or vitals_age is None or vitals_age >= snapshot.stale_after_hours or is_overdue,
            behind=patient in behind,
            muted_until=muted.get(patient),
            alerts=[present_brief(row) for row in entry_alerts],
        )

    return page.holding([entry(item) for item in page.items])


def _belongs_on(row: AlertRow, snapshot: Snapshot) -> bool:
    """Tell whether an open alert, the patient's or the site's, is to be shown on this entry.

    A patient's is if it has the entry's target or none, and for a rule on estimates its model too. Of the site's, only
    `no_model` is, on that model's entries that have no estimate.
    """
    if row.patient_id is None:
        return row.kind == "no_model" and row.model == snapshot.model and snapshot.current is None
    is_of_target = row.details["target"] in ("", snapshot.target)
    return is_of_target and (row.kind not in OF_ESTIMATES or row.model == snapshot.model)


def _age_hours(time: datetime | None, moment: datetime) -> float | None:
    """The hours from `time` until `moment`, but never under 0, or None with no time."""
    return None if time is None else max((moment - time) / timedelta(hours=1), 0.0)
