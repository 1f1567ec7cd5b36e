"""The table of data sets."""

from datetime import datetime
from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base


class DatasetRow(Base):
    """A stored data set: its summary, and its readings as Parquet, which are loaded only when asked for."""

    __tablename__ = "datasets"

    id: Mapped[str] = mapped_column(primary_key=True)
    content_hash: Mapped[str]
    summary: Mapped[dict[str, Any]]
    created_at: Mapped[datetime]
    parquet: Mapped[bytes] = mapped_column(deferred=True)
