"""Stored alerts as the API and the events show them."""

from collections.abc import Iterable, Sequence
from typing import Literal

from app.alerts.rules import PRIORITIES, rank_of
from app.alerts.schemas import Alert, AlertBrief, AlertStatus, Episode, Occasion
from app.alerts.tables import AlertRow
from app.events.publishing import Event

_COLUMNS = [name for name in Alert.model_fields if hasattr(AlertRow, name)]
_BRIEF_COLUMNS = [name for name in AlertBrief.model_fields if hasattr(AlertRow, name)]


def status_of(row: AlertRow) -> AlertStatus:
    """Tell whether a stored alert is active, acknowledged or resolved."""
    return "resolved" if row.resolved_at else "acknowledged" if row.acknowledged_at else "active"


def by_need(rows: Iterable[AlertRow]) -> list[AlertRow]:
    """Sort alerts so that those which most need attention come first.

    Open ones go before resolved ones, then by priority, the unacknowledged first, and a measured level before the rest.
    """

    def need(row: AlertRow) -> tuple[object, ...]:
        is_resolved, is_acknowledged = row.resolved_at is not None, row.acknowledged_at is not None
        return is_resolved, rank_of(row.priority), is_acknowledged, row.kind != "measured", row.raised_at, row.rule

    return sorted(rows, key=need)


def present_alert(row: AlertRow) -> Alert:
    """Build the API's `Alert` from a stored one."""
    columns = {name: getattr(row, name) for name in _COLUMNS} | {"patient_id": row.patient_id or ""}
    version = (row.details["current"] or {}).get("version")
    return Alert(**row.details, **columns, version=version, status=status_of(row))


def present_brief(row: AlertRow) -> AlertBrief:
    """Build the short form of a stored alert, which episodes and ward entries list."""
    columns = {name: getattr(row, name) for name in _BRIEF_COLUMNS}
    details, rule = row.details, row.details["definition"]
    side: Literal["below", "above"] = "below" if rule.get("above") is None else "above"
    texts = {name: details[name] for name in ("message", "notice", "resolution_notice") if name in details}
    return AlertBrief(
        **columns,
        **texts,
        status=status_of(row),
        threshold=rule.get(side),
        side=side,
        value=(details.get("latest") or {}).get("value"),
    )


def present_episode(members: Sequence[AlertRow]) -> Episode:
    """Sum up all the stored alerts of one episode.

    Its status and message are those of the active alert that most needs attention, or with none active of the first by
    `by_need`. Its priority is the highest of its open alerts, or of all if none is open, so it may be another alert's.
    A further alert that joins it makes its occasion `worse`.
    """
    rows = by_need(members)
    briefs = [present_brief(row) for row in rows]
    lead_at = next((at for at, brief in enumerate(briefs) if brief.status == "active"), 0)
    lead = briefs[lead_at]
    last_sent = max(rows, key=lambda row: (row.announced_at, row.alerted_at))
    raised_at = min(row.raised_at for row in rows)
    occasion: Occasion = last_sent.details.get("occasion", "new")
    if occasion == "new" and last_sent.raised_at > raised_at:
        occasion = "worse"
    return Episode(
        id=lead.episode_id,
        patient_id=rows[lead_at].patient_id or "",
        category=lead.category,
        priority=rows[0].priority,
        status=lead.status,
        message=lead.message,
        notice=lead.notice,
        occasion=occasion,
        raised_at=raised_at,
        alerted_at=max(row.alerted_at for row in rows),
        resolved_at=max(row.resolved_at or raised_at for row in rows) if lead.status == "resolved" else None,
        alerts=briefs,
    )


def event_of(verb: str, shown: Alert | Episode) -> Event:
    """Make the event, such as `alert.raised`, that tells of a change to an alert or an episode.

    Whatever is raised goes to a webhook before the rest, and by priority.
    """
    kind = f"{'alert' if isinstance(shown, Alert) else 'episode'}.{verb}"
    rank = rank_of(shown.priority) if verb == "raised" else len(PRIORITIES) - 1
    return Event(kind, shown.patient_id, shown.model_dump(mode="json"), rank)
