"""The record of a training. It alone says what is to be done: the job queue can be rebuilt from it."""

from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Double, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base, new_id, now

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")


class TrainingRow(Base):
    """A training's request and state, and which job and attempt are running it."""

    __tablename__ = "trainings"

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    model: Mapped[str]
    # No foreign key: the record outlives its data set.
    dataset_id: Mapped[str]
    request: Mapped[dict[str, Any]]
    status: Mapped[Status] = mapped_column(Text, index=True, default="queued")
    progress: Mapped[float] = mapped_column(Double, default=0.0)
    version: Mapped[int | None]
    error: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    # The DBOS workflow that is to run it.
    job_id: Mapped[str] = mapped_column(default=new_id)
    attempts: Mapped[int] = mapped_column(default=0)
    # Only the attempt that holds the claim may write progress or a result.
    claim: Mapped[str | None]
    # A count and not a time, so that machines need not agree on the clock.
    heartbeats: Mapped[int] = mapped_column(default=0)
