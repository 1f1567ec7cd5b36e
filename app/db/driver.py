"""Statements run straight on the database's driver, for the few that every message or update needs.

SQLAlchemy still builds them and converts their values. What is left out is its work on each execution, which takes
longer than the database does.
"""

from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import CompoundSelect, Connection, Dialect, Select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session
from sqlalchemy.pool import PoolProxiedConnection
from sqlalchemy.sql.compiler import ExpandedState

Query = Select[*tuple[Any, ...]] | CompoundSelect[*tuple[Any, ...]]
Converters = Sequence[tuple[int, Callable[[Any], Any]]]
"""For each column whose values need converting to or from the driver's, its index and the function that does it."""


class Executed(NamedTuple):
    """What a statement gave back: its rows, its row count, and the driver's type code for each column."""

    rows: list[tuple[Any, ...]]
    changed: int
    """How many rows it added or changed."""
    type_codes: tuple[Any, ...]


class Driver(NamedTuple):
    """A raw connection of the database's driver, on which statements run without SQLAlchemy's overhead."""

    connection: PoolProxiedConnection
    dialect: Dialect

    @staticmethod
    def of(source: Session | Connection) -> "Driver":
        """The driver of a session or connection, in its transaction. A session's changes are not flushed first."""
        connection = source.connection() if isinstance(source, Session) else source
        return Driver(connection.connection, connection.dialect)

    def run(self, sql: str, parameters: Sequence[Any] | Mapping[str, Any] = ()) -> Executed:
        """Run SQL that has the driver's own placeholders. It fails with SQLAlchemy's errors."""
        failure = self.dialect.loaded_dbapi.Error
        try:
            cursor = self.connection.cursor()
            cursor.execute(sql, parameters)
            columns = cursor.description or ()
            rows = list(cursor.fetchall()) if columns else []
            return Executed(rows, cursor.rowcount, tuple(column[1] for column in columns))
        except failure as error:
            raise DBAPIError.instance(sql, None, error, failure, dialect=self.dialect) from error

    def fetch(self, query: Query, **parameters: Any) -> list[Any]:
        """The rows of a query that was built once, as named tuples. Parameters are numbers, text or lists of those."""
        lists = {name: _padded(value) for name, value in parameters.items() if isinstance(value, list)}
        shape = tuple((name, len(lists[name]) if name in lists else None) for name in parameters)
        compiled = _compiled(query, self.dialect, shape)
        values = {**compiled.parameters, **{name: parameters[name] for name in parameters.keys() - lists.keys()}}
        for name, members in lists.items():
            values.update(zip(compiled.parameter_expansion[name], members, strict=True))
        order = compiled.positiontup
        rows, _, type_codes = self.run(
            compiled.statement, values if order is None else [values[name] for name in order]
        )
        row_type, converters = _row_type(query, self.dialect, type_codes)
        return list(map(row_type._make, converted(rows, converters)))


def converted(rows: Sequence[Sequence[Any]], converters: Converters) -> Sequence[Sequence[Any]]:
    """The rows with each converter applied to the column at its index. None stays, and `rows` is not changed."""
    if not converters:
        return rows
    copies = list(map(list, rows))
    for row in copies:
        for index, convert in converters:
            if row[index] is not None:
                row[index] = convert(row[index])
    return copies


def _padded(members: list[Any]) -> list[Any]:
    """The list with its last member repeated up to a power of two, so that a query has few forms to prepare."""
    size = 1 << (len(members) - 1).bit_length()
    return members + members[-1:] * (size - len(members))


@lru_cache(maxsize=256)
def _compiled(query: Query, dialect: Dialect, shape: tuple[tuple[str, int | None], ...]) -> ExpandedState:
    """Compile a query to SQL, once for each `shape`: each parameter's name, and its length if it is a list."""
    blanks = {name: None if length is None else [None] * length for name, length in shape}
    return query.compile(dialect=dialect).construct_expanded_state(blanks)


@lru_cache(maxsize=256)
def _row_type(query: Query, dialect: Dialect, type_codes: tuple[Any, ...]) -> tuple[Any, Converters]:
    """The named tuple for a query's rows, and the converters from the driver's values to its columns' types."""
    columns = query.selected_columns
    processors = (
        column.type.dialect_impl(dialect).result_processor(dialect, code)
        for column, code in zip(columns, type_codes, strict=True)
    )
    converters = [(index, convert) for index, convert in enumerate(processors) if convert]
    return namedtuple("Row", columns.keys(), rename=True), converters
