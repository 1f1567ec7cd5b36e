"""The table of alerts. An episode has no row of its own: it is the alerts that share an `episode_id`."""

from datetime import datetime
from typing import Any

from sqlalchemy import Double, ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.alerts.rules import Category, Priority
from app.alerts.schemas import Ending
from app.db.base import Base, new_id


class AlertRow(Base):
    """One alert, open or resolved."""

    __tablename__ = "alerts"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    patient_id: Mapped[str | None] = mapped_column(ForeignKey("patients.id", ondelete="CASCADE"), index=True)
    """None if it is about the whole site."""
    model: Mapped[str]
    rule: Mapped[str]
    details: Mapped[dict[str, Any]]
    """The fields of `AlertDetails`, under `memory` those of `Memory`, and once it is resolved `resolution_notice`."""
    raised_at: Mapped[datetime] = mapped_column(index=True)
    clear_since: Mapped[datetime | None]
    acknowledged_at: Mapped[datetime | None]
    acknowledged_by: Mapped[str | None]
    note: Mapped[str | None]
    resolved_at: Mapped[datetime | None] = mapped_column(index=True)
    resolution: Mapped[str | None]
    episode_id: Mapped[str] = mapped_column(index=True)
    category: Mapped[Category] = mapped_column(Text)
    priority: Mapped[Priority] = mapped_column(Text)
    about: Mapped[float] = mapped_column(Double)
    """The time of the reading that it last rested on, in microseconds. It says which stay the alert is of."""
    alerted_at: Mapped[datetime]
    """When it was raised, or last got worse."""
    announced_at: Mapped[datetime]
    """When it was last sent, which may have been as a reminder."""
    ending: Mapped[Ending | None] = mapped_column(Text)
    origin: Mapped[str | None]
    """The merged record that it was raised for."""

    @property
    def kind(self) -> str:
        """The kind of its rule or check."""
        return str(self.details["definition"]["kind"])


UNRESOLVED = AlertRow.resolved_at.is_(None)
