"""Connections to PostgreSQL, direct or through a pooler such as PgBouncer."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event

from app.db.base import as_json
from app.db.driver import Driver

# So that a server which has gone without a word is noticed in about half a minute. A URL can give others.
_NETWORK = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 30_000,
}
_LIMITS = "SELECT set_config('idle_in_transaction_session_timeout', %s, true), set_config('lock_timeout', %s, true)"


def postgresql_engine(url: URL) -> Engine:
    """Make an engine that notices a lost server, and works through a pooler too."""
    network = {name: value for name, value in _NETWORK.items() if name not in url.query}
    # The connection that was used last is taken first, since it has the statements prepared.
    # Parameters can be patient data, so they stay out of errors and logs.
    engine = create_engine(
        url, hide_parameters=True, pool_pre_ping=True, pool_use_lifo=True, json_serializer=as_json, connect_args=network
    )
    event.listen(engine, "connect", _prepare_only_if_direct, insert=True)
    return engine


def is_pooled(engine: Engine) -> bool:
    """Whether the engine's connections go through a pooler such as PgBouncer."""
    with engine.connect() as connection:
        return bool(connection.connection.info["is_pooled"])


def limit_transaction(connection: Connection, idle_seconds: float, lock_seconds: float) -> None:
    """Limit how long the current transaction may sit idle, and wait for a lock. 0 is no limit.

    It holds for this transaction alone, since a pooler may give the next to another server process.
    """
    Driver.of(connection).run(_LIMITS, (f"{idle_seconds * 1000:.0f}", f"{lock_seconds * 1000:.0f}"))


@contextmanager
def without_transaction(driver: Driver) -> Iterator[None]:
    """Run the block's statements in autocommit, which saves the round trips of BEGIN and COMMIT."""
    connection = cast(psycopg.Connection[Any], driver.connection.driver_connection)
    connection.autocommit = True
    try:
        yield
    finally:
        if connection.closed:
            driver.connection.invalidate()
        else:
            connection.autocommit = False


def _prepare_only_if_direct(connection: psycopg.Connection[Any], record: Any) -> None:
    """Note whether a new connection goes through a pooler, and if so turn prepared statements off for it.

    A prepared statement lives in one server process. A pooler gives itself away by making up that process's id.
    """
    answered_by = connection.execute("SELECT pg_backend_pid()").fetchall()[0][0]
    connection.rollback()
    record.info["is_pooled"] = answered_by != connection.info.backend_pid
    if record.info["is_pooled"]:
        connection.prepare_threshold = None
