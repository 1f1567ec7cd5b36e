"""The inbox's tables: senders, unknown codes and kept messages."""

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base


class SenderRow(Base):
    """The running counts of one sender, which is an application behind a key or an MLLP connection."""

    __tablename__ = "senders"

    actor: Mapped[str] = mapped_column(primary_key=True)
    application: Mapped[str] = mapped_column(primary_key=True)
    first_at: Mapped[datetime]
    last_at: Mapped[datetime]
    messages: Mapped[int] = mapped_column(BigInteger)
    refused: Mapped[int] = mapped_column(BigInteger)
    stored: Mapped[int] = mapped_column(BigInteger)
    skipped: Mapped[int] = mapped_column(BigInteger)


class UnknownCodeRow(Base):
    """A code that named no channel when it came, with how often it has come and who sent it last."""

    __tablename__ = "unknown_codes"

    system: Mapped[str] = mapped_column(primary_key=True)
    code: Mapped[str] = mapped_column(primary_key=True)
    display: Mapped[str]
    count: Mapped[int] = mapped_column(BigInteger)
    actor: Mapped[str]
    application: Mapped[str]
    last_at: Mapped[datetime]


class KeptRow(Base):
    """A message that was refused or partly left out, kept so that it can be read again."""

    __tablename__ = "kept_messages"

    id: Mapped[str] = mapped_column(primary_key=True)
    """A digest of the sender and the message, so that a resend is kept once."""
    received_at: Mapped[datetime] = mapped_column(index=True)
    actor: Mapped[str]
    application: Mapped[str]
    is_refused: Mapped[bool]
    loses_result: Mapped[bool]
    """Whether it may hold a result of a watched target that no patient's record has heard of."""
    reasons: Mapped[dict[str, Any]]
    choices: Mapped[dict[str, Any]]
    content: Mapped[bytes | None]
    """Trimmed to what is read, and compressed. None if it could not be."""


class KeptPatientRow(Base):
    """A patient or a bed that a kept message names, so that it is erased with them. They need have no record."""

    __tablename__ = "kept_patients"

    name: Mapped[str] = mapped_column(primary_key=True)
    message_id: Mapped[str] = mapped_column(
        ForeignKey("kept_messages.id", ondelete="CASCADE"), primary_key=True, index=True
    )
