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
"""Over an episode's alerts: 2 if any is active, 1 if any is still open, and 0 if all are resolved."""
_EPISODES_WITH_STATUS = {"open": _NEED > 0, "active": _NEED == 2, "acknowledged": _NEED == 1, "resolved": _NEED == 0}


def lock_site_alerts(session: Session) -> None:
    """Take the lock under which the alerts about the whole site are changed, until the transaction ends."""
    take_lock(session, "site alerts")


def get_alert(session: Session, alert_id: str) -> Alert:
    """Return one alert by its id, or raise `NotFoundError`."""
    return present_alert(_find_alert(session, alert_id))


def get_episode(session: Session, episode_id: str) -> Episode:
    """Return one episode by its id, or raise `NotFoundError`."""
    return present_episode(_find_members(session, episode_id))


def list_alerts(session: Session, paging: PageRequest, status: str | None, **filters: str | None) -> Page[Alert]:
    """Return a page of alerts, newest first. Each filter is a column's value, or None for any.

    A `status` of "open" means active or acknowledged.
    """
    query = select(AlertRow).where(*_matching(session, filters))
    if status:
        query = query.where(_WITH_STATUS[status])
    return paging.fetch(session, query.order_by(AlertRow.raised_at.desc(), AlertRow.id), present_alert)


def list_episodes(session: Session, paging: PageRequest, status: str | None, **filters: str | None) -> Page[Episode]:
    """Return a page of episodes, the most recently alerted first. Each filter is a column's value, or None for any.

    A `status` of "open" means active or acknowledged. With any status but "resolved", only the open alerts set the
    order.
    """
    query = select(AlertRow.episode_id).where(*_matching(session, filters)).group_by(AlertRow.episode_id)
    if status:
        query = query.having(_EPISODES_WITH_STATUS[status])
    if status and status != "resolved":
        query = query.where(UNRESOLVED)
    query = query.order_by(func.max(AlertRow.alerted_at).desc(), AlertRow.episode_id)
    page = paging.fetch(session, query, lambda episode_id: members_of(session, episode_id))
    items = [present_episode(members) for members in page.items if members]
    return page.holding(items)


def acknowledge_alert(session: Session, alert_id: str, by: str | None, acknowledgement: Acknowledgement) -> None:
    """Acknowledge an alert and, if it is active, the other active alerts of its episode.

    The first acknowledgement stands, so a repeated one covers nothing new. An alert that was raised or got worse after
    `acknowledgement.seen` is left as it is. An unknown id raises `NotFoundError`.
    """
    _lock_owner(session, _find_alert(session, alert_id))
    row = _find_alert(session, alert_id)
    if row.acknowledged_at is None:
        members = members_of(session, row.episode_id)
        covered = [member for member in members if member is row or (_is_active(row) and _is_active(member))]
        _acknowledge(session, covered, by, acknowledgement)


def acknowledge_episode(session: Session, episode_id: str, by: str | None, acknowledgement: Acknowledgement) -> None:
    """Acknowledge an episode's active alerts, except any that were raised or got worse after `acknowledgement.seen`.

    An unknown id raises `NotFoundError`.
    """
    _lock_owner(session, _find_members(session, episode_id)[0])
    members = _find_members(session, episode_id)
    _acknowledge(session, [row for row in members if _is_active(row)], by, acknowledgement)


def _acknowledge(session: Session, rows: Sequence[AlertRow], by: str | None, acknowledgement: Acknowledgement) -> None:
    """Record the acknowledgement on those of these alerts that the user had seen, and publish the events.

    Seen means alerted no later than `acknowledgement.seen`, or all if that is None. It ends nothing: an alert stays
    open until it clears.
    """
    rows = [row for row in rows if acknowledgement.seen is None or row.alerted_at <= acknowledgement.seen]
    moment = now()
    was_active = any(map(_is_active, rows))
    for row in rows:
        row.acknowledged_at, row.acknowledged_by, row.note = moment, by, acknowledgement.note
    events = [event_of("acknowledged", present_alert(row)) for row in rows]
    if was_active and (episode := get_episode(session, rows[0].episode_id)).status == "acknowledged":
        events.append(event_of("acknowledged", episode))
    publish(session, events)


def _is_active(row: AlertRow) -> bool:
    return status_of(row) == "active"


def _lock_owner(session: Session, row: AlertRow) -> None:
    """Lock the alert's patient, or the site's alerts, and forget the rows that were read before the lock."""
    if row.patient_id is None:
        lock_site_alerts(session)
    else:
        session.get(PatientRow, row.patient_id, with_for_update={"key_share": True})
    session.expunge_all()


def _matching(session: Session, filters: dict[str, str | None]) -> list[ColumnElement[bool]]:
    """Turn filters by column into SQL conditions.

    A merged patient's id leads to the record that it was merged into, and an empty `patient_id` means the site.
    """
    if patient_id := filters.get("patient_id"):
        filters = filters | {"patient_id": root_of(session, patient_id)}
    return [getattr(AlertRow, name) == (value or None) for name, value in filters.items() if value is not None]


def _find_alert(session: Session, alert_id: str) -> AlertRow:
    """Return a stored alert, or raise `NotFoundError`."""
    row = session.get(AlertRow, alert_id)
    if row is None:
        raise NotFoundError(f"There is no alert {quoted(alert_id)}. GET /v1/alerts lists those that exist.")
    return row


def _find_members(session: Session, episode_id: str) -> Sequence[AlertRow]:
    """Return the stored alerts of an episode, or raise `NotFoundError`."""
    if not (members := members_of(session, episode_id)):
        raise NotFoundError(f"There is no episode {quoted(episode_id)}. GET /v1/episodes lists those that exist.")
    return members
