"""One statement for many rows or patients, on either database.

A driver's `executemany`, or a query for each patient, would wait for the interpreter lock after every one.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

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


def value_for_each(session: Session, query: str, asked: Sequence[NamedTuple]) -> list[Any]:
    """For each of `asked`, the one value of a query that names its fields as `asked.name`."""
    found = dict(_select(session, f"SELECT asked.place, ({query}) FROM asked", asked))
    return [found[place] for place in range(len(asked))]


def rows_for_each(
    session: Session, columns: str, table: type[Base], condition: str, asked: Sequence[NamedTuple]
) -> list[list[tuple[Any, ...]]]:
    """For each of `asked`, the table's rows that meet a condition. The SQL calls the two `asked` and `own`."""
    # Both forms make the database look each one up in an index, however few rows it believes the table to have.
    if session.connection().dialect.name == "sqlite":
        source = f"{table.__tablename__} AS own WHERE {condition}"
    else:
        source = f"LATERAL (SELECT * FROM {table.__tablename__} AS own WHERE {condition} OFFSET 0) AS own"
    found: list[list[tuple[Any, ...]]] = [[] for _ in asked]
    for row in _select(session, f"SELECT asked.place, {columns} FROM asked CROSS JOIN {source}", asked):
        found[row[0]].append(row[1:])
    return found


def _select(session: Session, query: str, asked: Sequence[NamedTuple]) -> Iterator[Any]:
    if not asked:
        return
    connection, kinds = session.connection(), {"place": int, **type(asked[0]).__annotations__}
    rows = [
        [kind(value) for kind, value in zip(kinds.values(), (place, *row), strict=True)]
        for place, row in enumerate(asked)
    ]
    for source, parameters in _as_tables(connection.dialect, [_SQL_TYPES[kind] for kind in kinds.values()], rows):
        yield from connection.exec_driver_sql(
            f"WITH asked ({', '.join(kinds)}) AS ({source}) {query}", parameters
        ).all()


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
