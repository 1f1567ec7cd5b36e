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
    return "resolved" if row.resolved_at else "acknowledged" if row.acknowledged_at else "active"


def by_need(rows: Iterable[AlertRow]) -> list[AlertRow]:
    """Open before resolved, then by priority, the unacknowledged first, and a measured level before the rest."""

    def need(row: AlertRow) -> tuple[object, ...]:
        is_measured, is_seen = row.kind == "measured", row.acknowledged_at is not None
        return row.resolved_at is not None, rank_of(row.priority), is_seen, not is_measured, row.raised_at, row.rule

    return sorted(rows, key=need)


def present_alert(row: AlertRow) -> Alert:
    own = {name: getattr(row, name) for name in _COLUMNS} | {"patient_id": row.patient_id or ""}
    version = (row.details["current"] or {}).get("version")
    return Alert(**row.details, **own, version=version, status=status_of(row))


def present_brief(row: AlertRow) -> AlertBrief:
    own = {name: getattr(row, name) for name in _BRIEF_COLUMNS}
    details, rule = row.details, row.details["definition"]
    side: Literal["below", "above"] = "below" if rule.get("above") is None else "above"
    return AlertBrief(
        **own,
        status=status_of(row),
        message=details["message"],
        threshold=rule.get(side),
        side=side,
        value=(details.get("latest") or {}).get("value"),
    )


def present_episode(members: Sequence[AlertRow]) -> Episode:
    rows = by_need(members)
    lead = next((row for row in rows if status_of(row) == "active"), rows[0])
    last = max(rows, key=lambda row: (row.announced_at, row.alerted_at))
    raised_at, occasion = min(row.raised_at for row in rows), last.details.get("occasion", "new")
    why: Occasion = "worse" if occasion == "new" and last.raised_at > raised_at else occasion
    return Episode(
        id=lead.episode_id,
        patient_id=lead.patient_id or "",
        category=lead.category,
        priority=rows[0].priority,
        status=status_of(lead),
        message=lead.details["message"],
        occasion=why,
        raised_at=raised_at,
        alerted_at=max(row.alerted_at for row in rows),
        resolved_at=max(row.resolved_at or raised_at for row in rows) if lead.resolved_at else None,
        alerts=[present_brief(row) for row in rows],
    )


def event_of(verb: str, shown: Alert | Episode) -> Event:
    """Whatever is raised goes to a webhook before the rest, and by priority."""
    kind = f"{'alert' if isinstance(shown, Alert) else 'episode'}.{verb}"
    rank = rank_of(shown.priority) if verb == "raised" else len(PRIORITIES) - 1
    return Event(kind, shown.patient_id, shown.model_dump(mode="json"), rank)
