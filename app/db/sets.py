"""One statement for many rows or patients, on either database.

A driver's `executemany`, or a query for each patient, would wait for the interpreter lock after every one.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import JSON, Dialect
from sqlalchemy.orm import Session

from app.db.base import SERIAL, Base, as_json
from app.db.driver import Converters, Driver, Executed, converted

MOST_PARAMETERS = 32_000
"""Just under SQLite's limit for one statement."""
_SQL_TYPES = {int: "BIGINT", float: "DOUBLE PRECISION", str: "TEXT"}

Tuples = Sequence[Sequence[Any]]


def insert_tuples(session: Session, table: type[Base], rows: Tuples) -> int:
    """Add the rows whose key is not taken, and count them. They have the table's columns in order, less a serial id."""
    return sum(part.changed for part in _inserted(session, table, rows, ""))


def insert_tuples_for_keys(session: Session, table: type[Base], rows: Tuples) -> set[tuple[Any, ...]]:
    """Add rows as `insert_tuples` does, and return the keys of those that were added."""
    returning = f" RETURNING {', '.join(column.name for column in table.__table__.primary_key)}"
    return {key for part in _inserted(session, table, rows, returning) for key in part.rows}


def value_for_each(session: Session, query: str, asked: Sequence[NamedTuple]) -> list[Any]:
    """Run a one-value subquery for each tuple in `asked`, and return the values in order, with None for no row.

    The subquery's SQL refers to the tuple's fields as `asked.name`. Thousands of tuples share one statement.
    """
    by_place = dict(_select(session, f"SELECT asked.place, ({query}) FROM asked", asked))
    return [by_place[place] for place in range(len(asked))]


def rows_for_each(
    session: Session, columns: str, table: type[Base], condition: str, asked: Sequence[NamedTuple]
) -> list[list[tuple[Any, ...]]]:
    """For each tuple in `asked`, in order, list `columns` of the table's rows that meet `condition`.

    Both are SQL, which refers to the tuple as `asked` and to the table as `own`. Thousands of tuples share one
    statement.
    """
    # Both forms make the database look each one up in an index, however few rows it believes the table to have.
    if session.connection().dialect.name == "sqlite":
        source = f"{table.__tablename__} AS own WHERE {condition}"
    else:
        source = f"LATERAL (SELECT * FROM {table.__tablename__} AS own WHERE {condition} OFFSET 0) AS own"
    matches: list[list[tuple[Any, ...]]] = [[] for _ in asked]
    for row in _select(session, f"SELECT asked.place, {columns} FROM asked CROSS JOIN {source}", asked):
        matches[row[0]].append(row[1:])
    return matches


def _select(session: Session, query: str, asked: Sequence[NamedTuple]) -> list[Any]:
    """Run a query that reads the tuples as a table called `asked`, whose column `place` is each one's index."""
    if not asked:
        return []
    driver = Driver.of(session)
    kinds = {"place": int, **type(asked[0]).__annotations__}
    selected = []
    rows = converted([(place, *row) for place, row in enumerate(asked)], list(enumerate(kinds.values())))
    for source, parameters in _as_tables(driver.dialect, [_SQL_TYPES[kind] for kind in kinds.values()], rows):
        selected += driver.run(f"WITH asked ({', '.join(kinds)}) AS ({source}) {query}", parameters).rows
    return selected


def _inserted(session: Session, table: type[Base], rows: Tuples, returning: str) -> Iterator[Executed]:
    """Insert the rows whose key is not taken, in as few statements as will hold them, and yield each one's result.

    `returning` is SQL to end each statement with: a RETURNING clause, or nothing.
    """
    if not rows:
        return
    driver = Driver.of(session)
    names, types, converters = _columns_of(table, driver.dialect)
    for source, parameters in _as_tables(driver.dialect, types, converted(rows, converters)):
        sql = f"INSERT INTO {table.__tablename__} ({names}) {source} ON CONFLICT DO NOTHING{returning}"
        yield driver.run(sql, parameters)


@lru_cache(maxsize=32)
def _columns_of(table: type[Base], dialect: Dialect) -> tuple[str, list[str], Converters]:
    """The names and types of the columns that are inserted, and what their values need before the driver gets them."""
    columns = [column for column in table.__table__.columns if column.type is not SERIAL]
    processors: list[Callable[[Any], Any] | None]
    if dialect.name == "sqlite":
        processors = [column.type.dialect_impl(dialect).bind_processor(dialect) for column in columns]
    else:  # PostgreSQL's rows go as JSON, in which a document is only text.
        processors = [as_json if isinstance(column.type, JSON) else None for column in columns]
    return (
        ", ".join(f'"{column.name}"' for column in columns),
        [column.type.compile(dialect) for column in columns],
        [(place, convert) for place, convert in enumerate(processors) if convert],
    )


def _as_tables(dialect: Dialect, types: Sequence[str], rows: Tuples) -> Iterator[tuple[str, Sequence[Any]]]:
    """Yield SQL that gives the rows as a table, with its parameters, in as few parts as statements can hold.

    `types` has each column's SQL type.
    """
    step = MOST_PARAMETERS // len(types)
    for part in (rows[first : first + step] for first in range(0, len(rows), step)):
        if dialect.name == "sqlite":
            values = ", ".join([f"({', '.join('?' * len(types))})"] * len(part))
            yield f"VALUES {values}", tuple(chain.from_iterable(part))
        else:  # One JSON text, since psycopg takes longer to write arrays than PostgreSQL does to store the rows.
            columns = ", ".join(
                f"decode(cells ->> {place}, 'hex')" if kind == "BYTEA" else f"(cells ->> {place})::{kind}"
                for place, kind in enumerate(types)
            )
            text = to_json(part, bytes_mode="hex", inf_nan_mode="strings").decode()
            yield f"SELECT {columns} FROM jsonb_array_elements(%s::jsonb) AS cells", [text]
