"""The base class of every table, and column types that act alike on SQLite and PostgreSQL."""

import json
from datetime import UTC, datetime
from typing import Any, ClassVar
from uuid import uuid4

from pydantic_core import PydanticSerializationError, to_json
from sqlalchemy import JSON, BigInteger, DateTime, Dialect, Integer, MetaData, Text, TypeDecorator
from sqlalchemy.orm import DeclarativeBase

MAX_INTEGER = 2**31 - 1
SERIAL = BigInteger().with_variant(Integer(), "sqlite")
"""SQLite counts up only a key that is declared INTEGER, which is 64 bits there."""


class UtcDateTime(TypeDecorator[datetime]):
    """An instant, always read back in UTC. SQLite alone would drop the zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    """The base class of every table, which names constraints and chooses column types alike on both databases."""

    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        datetime: UtcDateTime,
        dict[str, Any]: JSON,
        dict[str, str]: JSON,
    }


def as_json(document: Any) -> str:
    """A JSON column's text, on one line and in ASCII. Pydantic writes it several times as fast as `json` does."""
    try:
        return to_json(document, ensure_ascii=True).decode()
    except PydanticSerializationError:  # It has a lone surrogate.
        return json.dumps(document)


def now() -> datetime:
    """The present time, in UTC."""
    return datetime.now(UTC)


def new_id() -> str:
    """A new random UUID, as text."""
    return str(uuid4())
