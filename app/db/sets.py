"""One statement for many rows or patients, on either database.

A driver's `executemany`, or a query for each patient, would wait for the interpreter lock after every one.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any

from sqlalchemy import CursorResult, Dialect
from sqlalchemy.orm import Session

from app.db.base import Base

MOST_PARAMETERS = 32_000
"""Just under SQLite's limit for one statement."""
_SQL_TYPES = {int: "BIGINT", float: "DOUBLE PRECISION", str: "TEXT"}

Tuples = Sequence[Sequence[Any]]


def insert_tuples(session: Session, table: type[Base], rows: Tuples) -> int:
    """Add the rows whose key is not taken, and count them. Each is plain numbers and text, in the table's order."""
    return sum(result.rowcount for result in _inserted(session, table, rows, ""))


def insert_tuples_for_keys(session: Session, table: type[Base], rows: Tuples) -> set[tuple[Any, ...]]:
    """Add rows as `insert_tuples` does, and return the keys of those that were added."""
    returning = f" RETURNING {', '.join(column.name for column in table.__table__.primary_key)}"
    return {tuple(key) for result in _inserted(session, table, rows, returning) for key in result}


def select_for_each(session: Session, query: str, columns: Mapping[str, type], asked: Tuples) -> list[Any]:
    """Run a query that reads from `asked`, which is a table of these rows and columns."""
    connection, types = session.connection(), [_SQL_TYPES[kind] for kind in columns.values()]
    found: list[Any] = []
    for source, parameters in _as_tables(connection.dialect, types, asked):
        found += connection.exec_driver_sql(
            f"WITH asked ({', '.join(columns)}) AS ({source}) {query}", parameters
        ).all()
    return found


def _inserted(session: Session, table: type[Base], rows: Tuples, returning: str) -> Iterator[CursorResult[Any]]:
    connection = session.connection()
    names, types = _columns_of(table, connection.dialect)
    for source, parameters in _as_tables(connection.dialect, types, rows):
        statement = f"INSERT INTO {table.__tablename__} ({names}) {source} ON CONFLICT DO NOTHING{returning}"
        yield connection.exec_driver_sql(statement, parameters)


@cache
def _columns_of(table: type[Base], dialect: Dialect) -> tuple[str, list[str]]:
    columns = table.__table__.columns
    return ", ".join(f'"{column.name}"' for column in columns), [column.type.compile(dialect) for column in columns]


def _as_tables(dialect: Dialect, types: Sequence[str], rows: Tuples) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """The rows as SQL and its parameters, in as few parts as a statement can hold."""
    step = MOST_PARAMETERS // len(types)
    for part in (rows[first : first + step] for first in range(0, len(rows), step)):
        if dialect.name == "sqlite":
            values = ", ".join([f"({', '.join('?' * len(types))})"] * len(part))
            yield f"VALUES {values}", tuple(chain.from_iterable(part))
        else:
            arrays = ", ".join(f"%s::{name}[]" for name in types)
            yield f"SELECT * FROM unnest({arrays})", tuple(map(list, zip(*part, strict=True)))
