"""Where the training queue keeps its tables."""

import logging
import secrets

from sqlalchemy import URL, Engine, func, select
from sqlalchemy.exc import DBAPIError

from app.db.database import Database
from app.db.postgresql import is_pooled, postgresql_engine
from app.errors import StartupError
from app.settings import Settings, postgresql_url

logger = logging.getLogger(__name__)

_SETTING = "SIGLASSO_QUEUE_DATABASE_URL"


def queue_url(settings: Settings, database: Database) -> URL:
    """The URL of the database for the training queue's tables.

    On SQLite it is `queue.db` in the home. On PostgreSQL it is SIGLASSO_QUEUE_DATABASE_URL, or else the service's own.
    That setting is refused unless it reaches the same database past any pooler: DBOS sets its tables up under a lock
    that lasts for a connection, which a pooler may hand to someone else.
    """
    if database.is_sqlite:
        # SQLite has one writer per file, so the queue gets its own and an upload cannot hold it up.
        return database.url.set(database=str(settings.home / "queue.db"))
    if settings.queue_database_url is None:
        if is_pooled(database.engine):
            logger.warning("The database is behind a pooler. If that is in transaction mode, set %s.", _SETTING)
        return database.url
    url = postgresql_url(settings.queue_database_url)
    direct = postgresql_engine(url)
    try:
        if is_pooled(direct):
            raise StartupError(f"{_SETTING} leads to a pooler. Give PostgreSQL's own host and port.")
        if not _are_one_database(database.engine, direct):
            raise StartupError(f"{_SETTING} leads to another database than SIGLASSO_DATABASE_URL. Name the same one.")
    except DBAPIError as error:
        raise StartupError(f"{_SETTING} cannot be opened: {str(error.orig).splitlines()[0]}.") from None
    finally:
        direct.dispose()
    return url


def _are_one_database(first: Engine, second: Engine) -> bool:
    """Whether two engines reach the same PostgreSQL database, told by whether one sees the other's lock.

    Their names cannot tell, since a pooler may rename a database.
    """
    lock = select(func.pg_try_advisory_xact_lock(secrets.randbits(63)))
    with first.connect() as holder, second.connect() as other:
        return bool(holder.scalar(lock)) and not other.scalar(lock)
