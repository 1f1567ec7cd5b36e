"""The queue of deliveries. A sender leases one by putting its next attempt off, so a crash only delays it."""

import logging
import random
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import ColumnElement, exists, func, select, update
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import Database, take_lock
from app.events.tables import DeliveryRow, EventRow, WebhookRow
from app.feeds.outgoing.outcome import DeliveryOutcome

logger = logging.getLogger(__name__)

FIRST_WAIT_SECONDS = 2
LONGEST_WAIT_SECONDS = 600
GIVE_UP_AFTER = timedelta(hours=24)
GIVEN_UP = (DeliveryRow.status == "failed") & DeliveryRow.event_id.is_not(None)

_PENDING = DeliveryRow.status == "pending"
_DELIVERED = DeliveryRow.status == "delivered"
_SOONEST = select(func.min(DeliveryRow.next_attempt_at))


@dataclass(frozen=True, repr=False)
class Attempt:
    """A delivery that a sender has leased, with all that is needed to send it."""

    delivery: DeliveryRow
    webhook: WebhookRow
    event: EventRow | None
    told_before: EventRow | None
    """The last event on its topic that an HL7 or FHIR receiver has taken."""


def webhooks_with_work(database: Database) -> list[str]:
    """Return the ids of the webhooks that have a delivery due."""
    ((soonest,),) = database.fetch(_SOONEST)  # It is asked ten times a second, and mostly there is nothing.
    if soonest is None or soonest > now():
        return []
    with database.read() as session:
        due = select(DeliveryRow.webhook_id).where(DeliveryRow.next_attempt_at <= now())
        return list(session.scalars(due.distinct()))


def lease_next(database: Database, webhook_id: str, lease: timedelta) -> Attempt | None:
    """Take a webhook's most urgent due delivery for one attempt, keeping other senders off it for the `lease`.

    For HL7 and FHIR, an earlier pending delivery about the same alert or episode is taken in its place. Estimates that
    are too old to send lapse on the way. It returns None if nothing is due.
    """
    with database.write() as session:
        _lock_queue(session, webhook_id)
        webhook = session.get(WebhookRow, webhook_id)
        while webhook and (due := _most_urgent(session, webhook_id)):
            if due.lapses_at and due.lapses_at <= now():
                lapse_estimates(session, webhook_id, DeliveryRow.lapses_at <= now())
                continue
            is_ordered = _is_ordered(webhook, due)
            if delivery := _oldest_on_topic(session, due) if is_ordered else due:
                delivery.attempts += 1
                delivery.next_attempt_at = delivery.leased_until = now() + lease
                event = session.get(EventRow, delivery.event_id) if delivery.event_id else None
                return Attempt(delivery, webhook, event, _told_before(session, delivery) if is_ordered else None)
        return None


def record_outcome(database: Database, attempt: Attempt, outcome: DeliveryOutcome) -> None:
    """Store how an attempt ended: the delivery is done, is to be tried again later, or is given up.

    It is given up after `GIVE_UP_AFTER`, and a test after one try. For HL7 and FHIR, later deliveries about the same
    alert wait for its next try, but if the receiver refused it, it lapses and they go on. Nothing is written if the
    lease has passed to another sender.
    """
    delivery, moment = attempt.delivery, now()
    is_ordered = _is_ordered(attempt.webhook, delivery)
    with database.write() as session:
        _lock_queue(session, delivery.webhook_id)
        waiting = (_on_topic(delivery), _PENDING, DeliveryRow.event_id > delivery.event_id) if is_ordered else None
        status, retry_at = "pending", None
        if outcome.delivered:
            status = "delivered"
        elif outcome.refused and waiting and session.scalar(select(exists().where(*waiting))):
            status = "lapsed"  # A message that the receiver will not take must not hold back worse news.
        elif delivery.event_id is None or moment - (delivery.resent_at or delivery.created_at) >= GIVE_UP_AFTER:
            status = "failed"
            logger.warning("Gave up delivery %s to webhook %s.", delivery.id, delivery.webhook_id)
        else:
            retry_at = moment + back_off(delivery.attempts)
            if delivery.attempts == 1 and delivery.lapses_at is None:
                logger.warning("Delivery %s to webhook %s failed; trying again.", delivery.id, delivery.webhook_id)
        change = update(DeliveryRow).filter_by(id=delivery.id, attempts=delivery.attempts)
        change = change.values(status=status, last_outcome=outcome.words, leased_until=None)
        change = change.values(next_attempt_at=retry_at, finished_at=None if retry_at else moment)
        if session.connection().execute(change).rowcount and waiting:
            session.connection().execute(update(DeliveryRow).where(*waiting).values(next_attempt_at=retry_at or moment))


def lapse_estimates(session: Session, webhook_id: str, *conditions: ColumnElement[bool]) -> None:
    """Stop trying to deliver a webhook's pending estimates, or those of them that meet the conditions.

    Each keeps the outcome of its last attempt, which says why it did not arrive.
    """
    _lock_queue(session, webhook_id)
    waiting = DeliveryRow.webhook_id == webhook_id, _PENDING, DeliveryRow.lapses_at.is_not(None)
    change = update(DeliveryRow).where(*waiting, *conditions)
    session.connection().execute(change.values(status="lapsed", next_attempt_at=None, finished_at=now()))


def resend(session: Session, webhook_id: str) -> int:
    """Queue again a webhook's events that were given up, but not its tests or lapsed ones, and return how many."""
    moment = now()
    given_up = update(DeliveryRow).where(DeliveryRow.webhook_id == webhook_id, GIVEN_UP)
    again = given_up.values(status="pending", attempts=0, next_attempt_at=moment, finished_at=None, resent_at=moment)
    return session.connection().execute(again).rowcount


def back_off(attempts: int) -> timedelta:
    """Return how long to wait after this many failed attempts: doubling up to a limit, with jitter."""
    return timedelta(
        seconds=min(FIRST_WAIT_SECONDS * 2 ** (attempts - 1), LONGEST_WAIT_SECONDS) * random.uniform(0.5, 1)
    )


def _lock_queue(session: Session, webhook_id: str) -> None:
    """Take the lock on one webhook's deliveries, until the transaction ends."""
    take_lock(session, f"deliveries {webhook_id}")


def _most_urgent(session: Session, webhook_id: str) -> DeliveryRow | None:
    """Lock and return the webhook's due delivery of the lowest rank, passing over any that is locked."""
    return session.scalar(
        select(DeliveryRow)
        .where(DeliveryRow.webhook_id == webhook_id, DeliveryRow.next_attempt_at <= now())
        .order_by(DeliveryRow.rank, DeliveryRow.next_attempt_at, DeliveryRow.event_id)
        .limit(1)
        .with_for_update(skip_locked=True)
    )


def _is_ordered(webhook: WebhookRow, delivery: DeliveryRow) -> bool:
    """Tell whether a delivery must wait for the earlier ones about the same alert or episode.

    It must for HL7 and FHIR, whose receivers believe what came last. One of JSON orders by `event_id` itself.
    """
    return webhook.format != "json" and delivery.topic is not None


def _on_topic(delivery: DeliveryRow) -> ColumnElement[bool]:
    """Make the SQL condition for deliveries to the same webhook about the same alert or episode."""
    return (DeliveryRow.topic == delivery.topic) & (DeliveryRow.webhook_id == delivery.webhook_id)


def _oldest_on_topic(session: Session, due: DeliveryRow) -> DeliveryRow | None:
    """Return the oldest pending delivery about the same alert or episode as `due`, to be sent in its place.

    It returns None, and the queue is to be asked again, in two cases. If that one is being sent, `due` is put off until
    its lease ends. If a later event has been tried already, that one is marked as lapsed.
    """
    on_topic = select(DeliveryRow).where(_on_topic(due)).order_by(DeliveryRow.event_id)
    first = session.scalar(on_topic.where(_PENDING).limit(1).with_for_update()) or due
    if first.leased_until and first.leased_until > now():
        due.next_attempt_at = first.leased_until
        return None
    if session.scalar(on_topic.where(DeliveryRow.event_id > first.event_id, DeliveryRow.attempts > 0).limit(1)):
        first.status, first.next_attempt_at, first.finished_at = "lapsed", None, now()
        first.last_outcome = "A later event of this alert has been sent."
        return None
    return first


def _told_before(session: Session, delivery: DeliveryRow) -> EventRow | None:
    """Return the last event about this delivery's alert or episode that its webhook has taken, if there is one."""
    told = select(EventRow).join(DeliveryRow).where(_on_topic(delivery), _DELIVERED)
    return session.scalar(told.order_by(EventRow.id.desc()).limit(1))
