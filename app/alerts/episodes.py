"""Finding and acknowledging alerts and episodes."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, case, func, select
from sqlalchemy.orm import Session

from app.alerts.ledger import members_of
from app.alerts.presenting import event_of, present_alert, present_episode, status_of
from app.alerts.schemas import Acknowledgement, Alert, Episode
from app.alerts.tables import UNRESOLVED, AlertRow
from app.db.base import now
from app.db.database import take_lock
from app.errors import NotFoundError
from app.events.publishing import publish
from app.http.paging import Page, PageRequest
from app.patients.identity.register import root_of
from app.patients.tables import PatientRow
from siglasso.quoting import quoted

_ACTIVE = UNRESOLVED & AlertRow.acknowledged_at.is_(None)
_WITH_STATUS = {"open": UNRESOLVED, "active": _ACTIVE, "acknowledged": UNRESOLVED & ~_ACTIVE, "resolved": ~UNRESOLVED}
_NEED = func.max(case((_ACTIVE, 2), (UNRESOLVED, 1), else_=0))
_EPISODES_WITH_STATUS = {"open": _NEED > 0, "active": _NEED == 2, "acknowledged": _NEED == 1, "resolved": _NEED == 0}


def hold_site_alerts(session: Session) -> None:
    take_lock(session, "site alerts")


def get_alert(session: Session, alert_id: str) -> Alert:
    return present_alert(_find(session, alert_id))


def get_episode(session: Session, episode_id: str) -> Episode:
    return present_episode(_members(session, episode_id))


def list_alerts(session: Session, paging: PageRequest, status: str | None, **filters: str | None) -> Page[Alert]:
    query = select(AlertRow).where(*_matching(session, filters), *([_WITH_STATUS[status]] if status else []))
    return paging.fetch(session, query.order_by(AlertRow.raised_at.desc(), AlertRow.id), present_alert)


def list_episodes(session: Session, paging: PageRequest, status: str | None, **filters: str | None) -> Page[Episode]:
    query = select(AlertRow.episode_id).where(*_matching(session, filters)).group_by(AlertRow.episode_id)
    if status:
        query = query.having(_EPISODES_WITH_STATUS[status])
    if status and status != "resolved":
        query = query.where(UNRESOLVED)
    query = query.order_by(func.max(AlertRow.alerted_at).desc(), AlertRow.episode_id)
    page = paging.fetch(session, query, lambda episode_id: members_of(session, episode_id))
    items = [present_episode(members) for members in page.items if members]
    return page.holding(items)


def acknowledge_alert(session: Session, alert_id: str, by: str | None, said: Acknowledgement) -> None:
    """With it, the rest of its episode. The first acknowledgement stands, so a repeated one covers nothing new."""
    _lock(session, _find(session, alert_id))
    row = _find(session, alert_id)
    if row.acknowledged_at is None:
        members = members_of(session, row.episode_id)
        is_active = status_of(row) == "active"
        _acknowledge(session, [one for one in members if one is row or (is_active and _needs_it(one))], by, said)


def acknowledge_episode(session: Session, episode_id: str, by: str | None, said: Acknowledgement) -> None:
    _lock(session, _members(session, episode_id)[0])
    members = _members(session, episode_id)
    _acknowledge(session, [row for row in members if _needs_it(row)], by, said)


def _acknowledge(session: Session, rows: Sequence[AlertRow], by: str | None, said: Acknowledgement) -> None:
    """It ends nothing: an alert stays open until it clears."""
    rows, moment = [row for row in rows if said.seen is None or row.alerted_at <= said.seen], now()
    was_active = any(map(_needs_it, rows))
    for row in rows:
        row.acknowledged_at, row.acknowledged_by, row.note = moment, by, said.note
    events = [event_of("acknowledged", present_alert(row)) for row in rows]
    if was_active and (episode := get_episode(session, rows[0].episode_id)).status == "acknowledged":
        events.append(event_of("acknowledged", episode))
    publish(session, events)


def _needs_it(row: AlertRow) -> bool:
    return status_of(row) == "active"


def _lock(session: Session, row: AlertRow) -> None:
    if row.patient_id is None:
        hold_site_alerts(session)
    else:
        session.get(PatientRow, row.patient_id, with_for_update={"key_share": True})
    session.expunge_all()


def _matching(session: Session, filters: dict[str, str | None]) -> list[ColumnElement[bool]]:
    """An empty `patient_id` is the site's."""
    if patient_id := filters.get("patient_id"):
        filters = filters | {"patient_id": root_of(session, patient_id)}
    return [getattr(AlertRow, name) == (value or None) for name, value in filters.items() if value is not None]


def _find(session: Session, alert_id: str) -> AlertRow:
    row = session.get(AlertRow, alert_id)
    if row is None:
        raise NotFoundError(f"There is no alert {quoted(alert_id)}. GET /v1/alerts lists those that exist.")
    return row


def _members(session: Session, episode_id: str) -> Sequence[AlertRow]:
    if not (members := members_of(session, episode_id)):
        raise NotFoundError(f"There is no episode {quoted(episode_id)}. GET /v1/episodes lists those that exist.")
    return members
