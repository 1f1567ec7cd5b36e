"""Events are written in the transaction of what they tell of, so neither exists without the other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from app.db.database import take_turn
from app.events.tables import DeliveryRow, EventRow, MarkRow, WebhookRow


class Event(NamedTuple):
    kind: str
    patient_id: str
    data: dict[str, Any]


def publish(session: Session, events: Sequence[Event]) -> None:
    """Call it last: other publishers wait from here until the commit."""
    if not events:
        return
    session.flush()
    hold_publishers(session)
    rows = [EventRow(**event._asdict()) for event in events]
    session.add_all(rows)
    session.flush()
    advance_mark(session, "newest", max(row.id for row in rows))
    if alerts := [row for row in rows if row.kind.startswith("alert")]:
        webhooks = session.execute(select(WebhookRow.id, WebhookRow.kinds)).all()
        session.add_all(
            DeliveryRow(webhook_id=webhook_id, event_id=row.id)
            for row in alerts
            for webhook_id, kinds in webhooks
            if row.kind in kinds
        )


def hold_publishers(session: Session) -> None:
    take_turn(session, "events")


def advance_mark(session: Session, name: str, event_id: int) -> None:
    session.execute(update(MarkRow).where(MarkRow.name == name, MarkRow.event_id < event_id).values(event_id=event_id))


def forget_patient(session: Session, patient_id: str) -> None:
    session.execute(delete(EventRow).filter_by(patient_id=patient_id))
