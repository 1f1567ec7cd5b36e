"""Named API keys. A key is 256 random bits, so a plain SHA-256 keeps it as safe as a slow hash would."""

import hashlib
import secrets
from datetime import datetime
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.access.scopes import ALL_SCOPES, ScopeName
from app.access.tables import KeyRow
from app.db.base import now
from app.db.database import insert_if_absent
from app.errors import ConflictError, NotFoundError
from app.http.names import NAME_PATTERN, NAME_RULE
from app.http.paging import Page, PageRequest
from siglasso.errors import InvalidInputError
from siglasso.notices import notice
from siglasso.quoting import quoted

FIRST_KEY_NAME = "first-admin"
"""How the audit trail names the key from the settings or the home."""


class KeyRequest(BaseModel):
    """The key to make: its name, its scopes, and any expiry or rate limit of its own."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"name": "engine", "scopes": ["ingest"]}]}
    )

    name: Annotated[str, Field(pattern=NAME_PATTERN, description=NAME_RULE)]
    scopes: list[ScopeName] = Field(min_length=1, max_length=len(ALL_SCOPES))
    expires_at: AwareDatetime | None = None
    rate_limit_per_minute: int | None = Field(None, ge=1, le=10**9, description="By default the site's.")


class Key(BaseModel):
    """A named API key, without its secret. It stays listed after it is revoked or has expired."""

    model_config = ConfigDict(from_attributes=True)

    name: str
    scopes: list[ScopeName]
    rate_limit_per_minute: int | None
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


class NewKey(Key):
    """A key that has just been made, with its secret."""

    key: str = Field(description="Shown only this once.")


def new_secret() -> str:
    """Make the random text of a new API key."""
    return f"sl_{secrets.token_urlsafe(32)}"


def digest_of(secret: str) -> str:
    """The SHA-256 of a key or a session's cookie, which is stored in its place."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create_key(session: Session, request: KeyRequest) -> NewKey:
    """Make and store a named key. The answer holds its secret, which is not kept.

    It refuses an expiry that is past or absurdly far off, and a name that any key has ever had.
    """
    if request.expires_at and not now() < request.expires_at < now().replace(year=9996):
        raise InvalidInputError(
            notice(
                "invalid_input", "{option:expires_at} is in the past, or absurdly far off. Correct it, or leave it out."
            )
        )
    secret = new_secret()
    if request.name == FIRST_KEY_NAME or not insert_if_absent(
        session, KeyRow, **dict(request), digest=digest_of(secret)
    ):
        raise ConflictError(f"The name {quoted(request.name)} is taken, and names are never reused. Choose another.")
    return NewKey(**dict(Key.model_validate(session.get_one(KeyRow, request.name))), key=secret)


def list_keys(session: Session, paging: PageRequest) -> Page[Key]:
    """One page of the named keys in order of name, with those that are revoked or expired."""
    return paging.fetch(session, select(KeyRow).order_by(KeyRow.name), Key.model_validate)


def revoke_key(session: Session, name: str) -> None:
    """Mark a key as revoked, or raise `NotFoundError`. One that is revoked already keeps its first time."""
    row = session.get(KeyRow, name, with_for_update=True)
    if row is None:
        raise NotFoundError(f"There is no key {quoted(name)}. GET /v1/keys lists those that can be revoked.")
    row.revoked_at = row.revoked_at or now()


def find_key(session: Session, digest: str) -> Key | None:
    """The key whose secret has this digest, even if it is revoked or expired."""
    row = session.scalar(select(KeyRow).filter_by(digest=digest))
    return Key.model_validate(row) if row else None
