"""Publishes events. Each is written in the transaction of what it tells of, so neither exists without the other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import bindparam, insert, select, update
from sqlalchemy.orm import Session

from app.db.database import take_lock
from app.events.schemas import WEBHOOK_KINDS
from app.events.tables import DeliveryRow, EventRow, MarkRow, WebhookRow


class Event(NamedTuple):
    """Something that happened to a patient or the site, ready to be published. The site's `patient_id` is empty."""

    kind: str
    patient_id: str
    data: dict[str, Any]
    rank: int = 0
    """Its place in a webhook's queue, where the lowest is sent first."""


_ADD = insert(EventRow).returning(EventRow.id)
_ADVANCE = (
    update(MarkRow)
    .where(MarkRow.name == bindparam("mark"), MarkRow.event_id < bindparam("newest"))
    .values(event_id=bindparam("newest"))
)


def publish(session: Session, events: Sequence[Event]) -> None:
    """Store events for the stream, and queue a delivery for each webhook that wants them.

    Call it last: other publishers wait from here until the commit.
    """
    if not events:
        return
    ids = store(session, events)
    if any(event.kind in WEBHOOK_KINDS for event in events):
        ranks = _rank_by_patient(session, [event for event in events if event.kind in WEBHOOK_KINDS])
        webhooks = session.execute(select(WebhookRow.id, WebhookRow.kinds)).all()
        session.add_all(
            DeliveryRow(
                webhook_id=webhook_id, event_id=event_id, rank=ranks[event.patient_id], topic=event.data.get("id")
            )
            for event_id, event in zip(ids, events, strict=True)
            for webhook_id, kinds in webhooks
            if event.kind in kinds
        )


def store(session: Session, events: Sequence[Event]) -> list[int]:
    """Insert one or more events, with no deliveries, and return their ids in the same order.

    It takes the publishers' lock until the commit, and advances the `newest` mark.
    """
    session.flush()
    lock_publishers(session)
    rows = [{"kind": event.kind, "patient_id": event.patient_id, "data": event.data} for event in events]
    ids: list[int] = sorted(session.connection().execute(_ADD, rows).scalars().all())  # They are given in rows' order.
    advance_mark(session, "newest", ids[-1])
    return ids


def _rank_by_patient(session: Session, events: Sequence[Event]) -> dict[str, int]:
    """Give each patient the most urgent rank of their events, and move their waiting deliveries up to it.

    That way one patient's events keep their order.
    """
    ranks = {event.patient_id: event.rank for event in sorted(events, key=lambda event: -event.rank)}
    for rank in set(ranks.values()):
        patients = [patient_id for patient_id in ranks if ranks[patient_id] == rank]
        theirs = select(EventRow.id).where(EventRow.patient_id.in_(patients), EventRow.kind.in_(WEBHOOK_KINDS))
        is_waiting = DeliveryRow.next_attempt_at.is_not(None), DeliveryRow.rank > rank, DeliveryRow.event_id.in_(theirs)
        session.connection().execute(update(DeliveryRow).where(*is_waiting).values(rank=rank))
    return ranks


def lock_publishers(session: Session) -> None:
    """Take the lock that keeps other publishers waiting until this commit, so that ids rise in order of commit."""
    take_lock(session, "events")


def advance_mark(session: Session, name: str, event_id: int) -> None:
    """Raise a named mark (see `MarkRow`) to this event id, unless it is past that already."""
    session.connection().execute(_ADVANCE, {"mark": name, "newest": event_id})
