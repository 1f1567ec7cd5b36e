"""The tables of API keys, sessions and the audit trail."""

from datetime import datetime

from sqlalchemy import JSON, BigInteger, false
from sqlalchemy.orm import Mapped, mapped_column

from app.access.scopes import ScopeName
from app.db.base import SERIAL, Base, now


class KeyRow(Base):
    """A named API key. It is never deleted, so that a name in the audit trail means one key for ever."""

    __tablename__ = "api_keys"

    name: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[str] = mapped_column(unique=True)
    scopes: Mapped[list[ScopeName]] = mapped_column(JSON)
    rate_limit_per_minute: Mapped[int | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    expires_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]


class SessionRow(Base):
    """One browser's session on the pages."""

    __tablename__ = "sessions"

    digest: Mapped[str] = mapped_column(primary_key=True)
    """The SHA-256 of the cookie."""
    sealed_credential: Mapped[str]
    """The key or the person that it stands for, encrypted with the cookie."""
    expires_at: Mapped[datetime]
    is_person: Mapped[bool] = mapped_column(server_default=false())


class AuditRow(Base):
    """One entry of the audit trail. Triggers refuse any change or deletion."""

    __tablename__ = "audit"

    id: Mapped[int] = mapped_column(SERIAL, primary_key=True, autoincrement=False)
    time: Mapped[int] = mapped_column(BigInteger, index=True)
    """Microseconds since 1970."""
    actor: Mapped[str] = mapped_column(index=True)
    action: Mapped[str]
    status: Mapped[int]
    subjects: Mapped[str]
    """What it concerned, each as ` kind=name ` and percent-encoded, so that a search for one finds no other."""
    address: Mapped[str]
    request_id: Mapped[str]
    digest: Mapped[str]
    """The SHA-256 of this row and the digest before it."""


class AuditHeadRow(Base):
    """The end of the chain, without which cutting its tail off would go unseen."""

    __tablename__ = "audit_head"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    entries: Mapped[int] = mapped_column(BigInteger)
    digest: Mapped[str]
    seal: Mapped[str]
