"""The tables of events, of webhooks, and of the deliveries of the one to the other."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, BigInteger, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import SERIAL, Base, new_id, now


class EventRow(Base):
    """One published event.

    Ids rise in the order of commit and are never used again, so a reader that has seen one has missed none.
    """

    __tablename__ = "events"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(SERIAL, primary_key=True)
    kind: Mapped[str]
    patient_id: Mapped[str] = mapped_column(index=True)
    data: Mapped[dict[str, Any]]
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)


class MarkRow(Base):
    """An event id that outlives its event: the `newest` ever given, or the last of a family to be pruned."""

    __tablename__ = "event_marks"

    name: Mapped[str] = mapped_column(primary_key=True)
    event_id: Mapped[int] = mapped_column(BigInteger)


class WebhookRow(Base):
    """A destination for events, with the kinds that it wants and the format that it takes."""

    __tablename__ = "webhooks"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    url: Mapped[str]
    kinds: Mapped[list[str]] = mapped_column(JSON)
    description: Mapped[str]
    secret: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=now)
    format: Mapped[str] = mapped_column(server_default="json")
    alert_message: Mapped[str] = mapped_column(server_default="R40")
    receiving_application: Mapped[str] = mapped_column(server_default="")
    receiving_facility: Mapped[str] = mapped_column(server_default="")
    token: Mapped[str | None]
    estimate_minutes: Mapped[int | None]
    estimates_queued_at: Mapped[datetime | None]

    @property
    def has_token(self) -> bool:
        return self.token is not None


class DeliveryRow(Base):
    """One event on its way to one webhook.

    It holds no patient data, and is deleted with its event. A test has no event.
    """

    __tablename__ = "deliveries"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    webhook_id: Mapped[str] = mapped_column(ForeignKey("webhooks.id", ondelete="CASCADE"), index=True)
    event_id: Mapped[int | None] = mapped_column(BigInteger, ForeignKey("events.id", ondelete="CASCADE"), index=True)
    status: Mapped[str] = mapped_column(default="pending")
    attempts: Mapped[int] = mapped_column(default=0)
    last_outcome: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    next_attempt_at: Mapped[datetime | None] = mapped_column(default=now, index=True)
    """During an attempt, the end of the sender's lease."""
    finished_at: Mapped[datetime | None]
    rank: Mapped[int] = mapped_column(server_default="0")
    """The lowest is sent first."""
    resent_at: Mapped[datetime | None]
    """When it was last queued again after being given up."""
    topic: Mapped[str | None] = mapped_column(index=True)
    """The id of the alert or episode that it tells of."""
    leased_until: Mapped[datetime | None]
    """Set during an attempt, so that a later delivery on its topic does not overtake it."""
    lapses_at: Mapped[datetime | None]
    """When an estimate is no longer worth sending."""
