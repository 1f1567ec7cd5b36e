"""The tables of the ward list, and of the scores of live estimates."""

from datetime import datetime
from typing import Any

from sqlalchemy import Double, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base
from app.patients.tables import patient_column


class WardRow(Base):
    """An entry of the ward list: a patient's present for one model and target.

    It can be rebuilt from the readings, but for `was_fresh`.
    """

    __tablename__ = "ward"

    patient_id: Mapped[str] = patient_column()
    model: Mapped[str] = mapped_column(primary_key=True)
    target: Mapped[str] = mapped_column(primary_key=True)
    risk: Mapped[float] = mapped_column(Double)
    was_fresh: Mapped[bool]
    """Whether vitals have ever been current in this stay, without which their silence is old data and no news."""
    snapshot: Mapped[dict[str, Any]]


class ScoreRow(Base):
    """A laboratory result beside the estimate that came before it."""

    __tablename__ = "scores"
    __table_args__ = (Index(None, "model", "version", "drawn_at"),)

    patient_id: Mapped[str] = patient_column()
    model: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    target: Mapped[str] = mapped_column(primary_key=True)
    time: Mapped[float] = mapped_column(Double, primary_key=True)
    drawn_at: Mapped[datetime]
    """For a patient timed in hours, when it was scored."""
    truth: Mapped[float] = mapped_column(Double)
    last: Mapped[float] = mapped_column(Double)
    estimate: Mapped[float] = mapped_column(Double)
    covered: Mapped[bool]
