"""The registry's tables."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, ForeignKeyConstraint, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base, now


class ModelRow(Base):
    """A model's name and description. Every change to a model locks this row.

    It outlives its versions, so that their numbers are never used again.
    """

    __tablename__ = "models"

    name: Mapped[str] = mapped_column(primary_key=True)
    last_version: Mapped[int] = mapped_column(default=0)
    description: Mapped[str] = mapped_column(default="")
    tags: Mapped[dict[str, str]] = mapped_column(default=dict)
    created_at: Mapped[datetime] = mapped_column(default=now)


class VersionRow(Base):
    """One version of a model, with its whole model file as `artifact`."""

    __tablename__ = "versions"

    model: Mapped[str] = mapped_column(ForeignKey("models.name"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    training_id: Mapped[str | None] = mapped_column(unique=True)
    details: Mapped[dict[str, Any]]
    """What the artifact says of itself, kept apart so that a list need not open any."""
    created_at: Mapped[datetime] = mapped_column(default=now)
    artifact: Mapped[bytes] = mapped_column(deferred=True)


class AliasRow(Base):
    """The version that an alias now points at."""

    __tablename__ = "aliases"
    __table_args__ = (ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"]),)

    model: Mapped[str] = mapped_column(primary_key=True)
    alias: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int]


class AliasChangeRow(Base):
    """One change of an alias, kept for its history and for rolling back."""

    __tablename__ = "alias_changes"
    __table_args__ = (Index(None, "model", "alias"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    model: Mapped[str] = mapped_column(ForeignKey("models.name"))
    alias: Mapped[str]
    action: Mapped[str]
    version: Mapped[int | None]
    previous_version: Mapped[int | None]
    created_at: Mapped[datetime] = mapped_column(default=now)


class LoadedFileRow(Base):
    """A model file that a start has registered, and that no later start registers again."""

    __tablename__ = "loaded_files"

    model: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str] = mapped_column(primary_key=True)
