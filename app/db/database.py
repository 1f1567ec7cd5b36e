"""Connections and transactions."""

import sqlite3
import time
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import cache
from typing import Any

from sqlalchemy import URL, Connection, Engine, Insert, create_engine, event, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from app.db.base import Base, as_json
from app.db.driver import Driver, Query
from app.db.fair_lock import FairLock
from app.db.postgresql import limit_transaction, postgresql_engine, without_transaction
from app.errors import UnavailableError

LOCK_WAIT_SECONDS = 60
CONNECT_WAIT_SECONDS = 10
LOG_WAIT_SECONDS = 0.1
"""How long emptying SQLite's log waits for readers. It is short, since no one can write meanwhile."""
NAMES_AT_ONCE = 4096
OUTAGES = ("25006", "25P03")
"""SQLSTATEs: a write during a failover or to a nearly full hosted database, and a transaction that idled too long."""


class Database:
    """The process's pool of connections to SQLite or PostgreSQL, from which every transaction is opened.

    Its methods block, so call them off the event loop. An outage is raised as an `UnavailableError`.
    """

    def __init__(self, url: URL, stall_seconds: float = 30) -> None:
        """`stall_seconds` is how long a frozen process can keep its locks on PostgreSQL."""
        self.url, self._stall_seconds = url, stall_seconds
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self.is_sqlite else postgresql_engine(url)
        self._writing_engine = self.engine.execution_options(writes=True)
        self._write_lock = FairLock(LOCK_WAIT_SECONDS).taken if self.is_sqlite else nullcontext

    @contextmanager
    def read(self) -> Iterator[Session]:
        """A session that waits for no writer, and must write nothing."""
        with _outages_reported(), Session(self.engine) as session:
            yield session
            if not self.is_sqlite:  # A rollback would make psycopg forget every statement that it has prepared.
                session.expunge_all()
                session.commit()

    def fetch(self, query: Query) -> list[Any]:
        """The rows of one query that was built once, without the cost of a session and a transaction."""
        with _outages_reported(), self.engine.connect() as connection:
            driver = Driver.of(connection)
            with nullcontext() if self.is_sqlite else without_transaction(driver):
                return driver.fetch(query)

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, committed if the block ends without an error. Do not nest it."""
        with (
            _outages_reported(),
            self._write_lock(),
            Session(self._writing_engine, expire_on_commit=False) as session,
            session.begin(),
        ):
            self._limit_stalls(session)
            yield session

    @contextmanager
    def read_then_write(self) -> Iterator[tuple[Session, Callable[[], None]]]:
        """A session, and what to call before its first write.

        On PostgreSQL it is one transaction, whose row locks last. On SQLite others may write until that call, so the
        caller must check after it that what it read still holds.
        """

        def start_writing() -> None:
            if self.is_sqlite:
                session.connection().exec_driver_sql("COMMIT")
                held_lock.enter_context(self._write_lock())
                session.connection().exec_driver_sql("BEGIN IMMEDIATE")

        with (
            _outages_reported(),
            ExitStack() as held_lock,
            Session(self.engine, expire_on_commit=False) as session,
            session.begin(),
        ):
            self._limit_stalls(session)
            yield session, start_writing

    def empty_log(self) -> bool:
        """Empty SQLite's write-ahead log, which still holds what was deleted. False if a reader needs it yet.

        On PostgreSQL it does nothing, and returns true.
        """
        if not self.is_sqlite:
            return True
        with (
            self._write_lock(),
            closing(sqlite3.connect(str(self.url.database), timeout=LOG_WAIT_SECONDS)) as connection,
        ):
            try:
                return not connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
            except sqlite3.OperationalError:
                return False

    def close(self) -> None:
        self.engine.dispose()

    def _limit_stalls(self, session: Session) -> None:
        """On PostgreSQL, limit how long this transaction may sit idle, or wait for a lock."""
        if not self.is_sqlite:
            limit_transaction(session.connection(), self._stall_seconds, self._stall_seconds + LOCK_WAIT_SECONDS)


def insert_if_absent(session: Session, table: type[Base], **values: Any) -> bool:
    """Add a row unless its key is taken, even by a transaction under way. Return whether it was added."""
    return insert_new(session, table, [values]) == 1


def insert_new(session: Session, table: type[Base], rows: Sequence[Mapping[str, Any]]) -> int:
    """Add each row whose key is not taken, even by a transaction under way. Return how many were added."""
    if not rows:
        return 0
    connection = session.connection()
    statement = _insert_or_skip(connection.dialect.name, table)
    return connection.execute(statement, rows, execution_options={"preserve_rowcount": True}).rowcount


def insert_or_replace(session: Session, table: type[Base], rows: Sequence[Mapping[str, Any]]) -> None:
    """Add rows, each with every column, in place of any that have their keys."""
    if rows:
        session.connection().execute(_insert_or_replace(session.connection().dialect.name, table), rows)


def fetch_in_parts(session: Session, query: Query, names: Collection[object], **parameters: Any) -> list[Any]:
    """Run a prebuilt query for a long list of `names`, a few thousand at a time, and return all the rows.

    The query takes them as its list parameter `names`. One statement can hold only so many.
    """
    all_names = list(names)
    parts = (all_names[first : first + NAMES_AT_ONCE] for first in range(0, len(all_names), NAMES_AT_ONCE))
    return [row for part in parts for row in Driver.of(session).fetch(query, names=part, **parameters)]


def take_lock(session: Session, name: str, *, shared: bool = False) -> None:
    """Wait for a named lock, and hold it until the transaction ends. Many can hold it at once if all say `shared`.

    On SQLite it does nothing, since the write transaction is itself the lock.
    """
    if session.connection().dialect.name != "sqlite":
        take = func.pg_advisory_xact_lock_shared if shared else func.pg_advisory_xact_lock
        session.execute(select(take(zlib.crc32(f"siglasso {name}".encode()))))


@cache
def _insert_or_skip(dialect: str, table: type[Base]) -> Insert:
    return (sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)).on_conflict_do_nothing()


@cache
def _insert_or_replace(dialect: str, table: type[Base]) -> Insert:
    insert = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    columns = table.__table__.columns
    others = {column.name: insert.excluded[column.name] for column in columns if not column.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.__table__.primary_key), set_=others)


@contextmanager
def _outages_reported() -> Iterator[None]:
    """Raise the errors of a database that is out of reach, busy or full as an `UnavailableError`."""
    try:
        yield
    except (OperationalError, InterfaceError, PoolTimeoutError, InternalError) as error:
        if isinstance(error, InternalError) and getattr(error.orig, "sqlstate", None) not in OUTAGES:
            raise
        raise UnavailableError(
            "The database is out of reach, busy or full. Try again; if this lasts, see the service's log."
        ) from error


def _sqlite_engine(url: URL) -> Engine:
    # The pool has no ceiling, or writers waiting for the lock would leave no connection for readers.
    # The connection that was used last is taken first, since only its cache of pages is still good.
    engine = create_engine(
        url,
        hide_parameters=True,
        max_overflow=-1,
        pool_use_lifo=True,
        json_serializer=as_json,
        connect_args={"timeout": LOCK_WAIT_SECONDS},
    )
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    """Set up a new connection: foreign keys, durable commits, overwritten deletions and the write-ahead log."""
    connection.isolation_level = None  # `_begin_sqlite` starts transactions, not the driver.
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA secure_delete = ON")
    # When two processes open a new file together, this pragma fails at once instead of waiting for the lock.
    deadline = time.monotonic() + CONNECT_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _begin_sqlite(connection: Connection) -> None:
    """Begin a transaction, with SQLite's write lock if it is one that writes."""
    # A transaction that reads first and asks for the write lock later fails instead of waiting, so take it at once.
    is_writing = connection.get_execution_options().get("writes")
    Driver.of(connection).run("BEGIN IMMEDIATE" if is_writing else "BEGIN")
