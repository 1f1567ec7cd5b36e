"""Events are written in the transaction of what they tell of, so neither exists without the other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import delete
from sqlalchemy.orm import Session

from app.db.database import take_turn
from app.events.tables import EventRow


class Event(NamedTuple):
    kind: str
    patient_id: str
    data: dict[str, Any]


def publish(session: Session, events: Sequence[Event]) -> None:
    """Call it last: other publishers wait from here until the commit."""
    if events:
        session.flush()
        take_turn(session, "events")
        session.add_all(EventRow(**event._asdict()) for event in events)


def forget_patient(session: Session, patient_id: str) -> None:
    session.execute(delete(EventRow).filter_by(patient_id=patient_id))
