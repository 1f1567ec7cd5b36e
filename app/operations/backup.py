"""Copying the whole database to a file and back, on either kind of database.

Tables are reflected and not taken from the code, so that a release can back up and restore an older schema.
"""

from base64 import b64decode
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import (
    Connection,
    DateTime,
    LargeBinary,
    MetaData,
    Table,
    create_engine,
    func,
    inspect,
    literal,
    select,
    text,
)
from sqlalchemy.exc import StatementError
from sqlalchemy.orm import Session

from app.db.base import Base, now
from app.db.migrate import connect, require_existing, require_known_schema, schema_of, take_migration_lock, upgrade
from app.errors import ConflictError
from app.events.pruning import KEPT_FOR
from app.events.publishing import advance_mark
from app.events.tables import EventRow
from app.operations.backup_file import Record, read_records, write_records
from app.settings import Settings
from siglasso.errors import InvalidInputError
from siglasso.formats.times import to_microseconds

ROWS_AT_ONCE = 2000


def back_up(settings: Settings, path: Path) -> Counter[str]:
    """Write one snapshot of the database to a file, even while the service runs. Return each table's row count."""
    require_existing(settings)
    counts: Counter[str] = Counter()
    with closing(connect(settings)) as database, database.read() as session:
        options = {} if database.is_sqlite else {"isolation_level": "REPEATABLE READ"}
        write_records(path, _records(session.connection(execution_options=options), counts))
    return counts


def restore(settings: Settings, path: Path) -> Counter[str]:
    """Load a backup into an empty database, all or nothing, and migrate it. Return each table's row count.

    A database that has any table is refused. New events get ids past any that were given out since the backup.
    """
    with closing(connect(settings)) as database, database.write() as session:
        take_migration_lock(session)
        connection = session.connection()
        if inspect(connection).get_table_names():
            raise ConflictError(
                "The database is not empty. Name a new one with SIGLASSO_HOME or SIGLASSO_DATABASE_URL, "
                "and restore before the service first starts on it."
            )
        try:
            counts = _load(connection, read_records(path))
        except (LookupError, TypeError, ValueError, StatementError) as error:
            # Its message could quote a row.
            raise InvalidInputError(
                f"{path} could not be loaded ({type(error).__name__}): it is damaged, or the database is full or out "
                "of reach. Nothing was restored."
            ) from None
        upgrade(connection)
        _skip_lost_event_ids(session)
    return counts


def _skip_lost_event_ids(session: Session) -> None:
    """Make new events' ids start after any that were given out since the backup, which receivers have seen.

    The clock, in microseconds, is past them all.
    """
    first_unused = to_microseconds(now())
    _continue_ids(session.connection(), Base.metadata.tables[EventRow.__tablename__], first_unused)
    for mark in ("newest", *KEPT_FOR):
        advance_mark(session, mark, first_unused)


def _records(connection: Connection, counts: Counter[str]) -> Iterator[Record]:
    """Yield a backup's records: the schema, then each table's heading and rows. The rows are tallied in `counts`."""
    if (schema := schema_of(connection)) is None:
        raise InvalidInputError("The database holds nothing. Check SIGLASSO_HOME and SIGLASSO_DATABASE_URL.")
    require_known_schema(schema, "database")
    yield {"schema": schema}
    for table in _tables(connection, schema):
        yield {"table": table.name, "columns": table.columns.keys(), "last_id": _last_id(connection, table)}
        has_files = any(isinstance(column.type, LargeBinary) for column in table.columns)
        query = select(table).execution_options(yield_per=1 if has_files else ROWS_AT_ONCE)
        for rows in connection.execute(query).partitions():
            counts[table.name] += len(rows)
            yield {"rows": [tuple(row) for row in rows]}


def _load(connection: Connection, records: Iterator[Record]) -> Counter[str]:
    """Create the backup's schema and insert its rows. Return each table's row count."""
    schema = next(records, {})["schema"]
    require_known_schema(schema, "backup")
    upgrade(connection, schema)
    tables = {table.name: table for table in _tables(connection, schema)}
    for table in reversed(tables.values()):
        # Migrations seed some tables. The audit trail refuses a deletion even when it is empty.
        if connection.scalar(select(literal(1)).select_from(table).limit(1)):
            connection.execute(table.delete())
    counts: Counter[str] = Counter()
    last_ids, decoders = {}, {}
    for record in records:
        if "table" in record:
            table = tables[record["table"]]
            decoders = {name: _decoder(table.columns[name].type) for name in record["columns"]}
            last_ids[table] = record["last_id"]
        else:
            rows = [
                {
                    name: value if value is None or decode is None else decode(value)
                    for (name, decode), value in zip(decoders.items(), row, strict=True)
                }
                for row in record["rows"]
            ]
            connection.execute(table.insert(), rows)
            counts[table.name] += len(rows)
    for table, last_id in last_ids.items():
        _continue_ids(connection, table, last_id)
    return counts


def _tables(connection: Connection, schema: str) -> list[Table]:
    """Reflect the service's own tables, parents before children.

    Their names come from a scratch database of that schema, since the real one may hold other tables too.
    """
    scratch = create_engine("sqlite://")
    with scratch.begin() as blank:
        upgrade(blank, schema)
        names = [name for name in inspect(blank).get_table_names() if name != "alembic_version"]
    scratch.dispose()
    metadata = MetaData()
    metadata.reflect(connection, only=names)
    return metadata.sorted_tables


def _decoder(kind: object) -> Callable[[str], Any] | None:
    """The function that turns a backup's text into a value of this column type, or None if none is needed."""
    if isinstance(kind, DateTime):
        return datetime.fromisoformat
    return b64decode if isinstance(kind, LargeBinary) else None


def _last_id(connection: Connection, table: Table) -> int:
    """The highest automatic id that a table ever gave, even to a row since deleted, or 0 if it keeps no count."""
    if connection.dialect.name != "sqlite":
        sequence = _sequence(connection, table)
        query = text("SELECT pg_sequence_last_value(CAST(:name AS regclass))")
        return (connection.scalar(query, {"name": sequence}) or 0) if sequence else 0
    if not connection.scalar(text("SELECT 1 FROM sqlite_master WHERE name = 'sqlite_sequence'")):
        return 0
    return connection.scalar(text("SELECT seq FROM sqlite_sequence WHERE name = :name"), {"name": table.name}) or 0


def _continue_ids(connection: Connection, table: Table, last_id: int) -> None:
    """Make the table's next automatic id come after `last_id`."""
    if connection.dialect.name == "sqlite":
        if last_id:
            values = {"name": table.name, "last": last_id}
            connection.execute(text("DELETE FROM sqlite_sequence WHERE name = :name"), values)
            connection.execute(text("INSERT INTO sqlite_sequence VALUES (:name, :last)"), values)
    elif sequence := _sequence(connection, table):
        highest = connection.scalar(select(func.max(table.autoincrement_column))) or 0
        values = {"name": sequence, "last": max(highest, last_id)}
        connection.execute(text("SELECT setval(CAST(:name AS regclass), greatest(:last, 1), :last > 0)"), values)


def _sequence(connection: Connection, table: Table) -> str | None:
    """The name of the PostgreSQL sequence that gives the table its ids, if it has one."""
    column = table.autoincrement_column
    return None if column is None else connection.scalar(select(func.pg_get_serial_sequence(table.name, column.name)))
