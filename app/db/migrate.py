"""Opening the database, with its schema brought up to date."""

from collections.abc import Callable
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from app.db.database import Database, take_lock
from app.db.postgresql import limit_transaction
from app.errors import StartupError, UnavailableError
from app.settings import Settings
from siglasso.errors import InvalidInputError


def open_database(settings: Settings) -> Database:
    """Connect and migrate, or raise a StartupError that says why not."""
    return _open(settings, _migrate)


def connect(settings: Settings) -> Database:
    """Connect without migrating, or raise a StartupError that says why not."""
    return _open(settings, lambda database: database.engine.connect().close())


def require_existing(settings: Settings) -> None:
    """Refuse if the site uses SQLite and its file is missing. It is for commands that must not make an empty one."""
    if settings.database_url is None and not settings.sqlite_file.exists():
        raise InvalidInputError(f"There is no database in {settings.home}. Check SIGLASSO_HOME.")


def schema_of(connection: Connection) -> str | None:
    """The revision of the last migration that the database has had, or None if it has had none."""
    return MigrationContext.configure(connection).get_current_revision()


def require_known_schema(schema: str | None, holder: str) -> None:
    """Refuse a schema that comes from a newer release. `holder` says what has it: "database" or "backup"."""
    revisions = {script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()}
    if schema is not None and schema not in revisions:
        raise StartupError(
            f"The {holder} has schema {schema}, which is newer than this release knows ({max(revisions)}). "
            "Upgrade siglasso-service, or restore a backup made by this release."
        )


def take_migration_lock(session: Session) -> None:
    """Take the lock that lets one process migrate at a time, until the commit.

    The transaction's time limits are lifted, since another process's migration, or this one, may take long.
    """
    if session.connection().dialect.name != "sqlite":
        limit_transaction(session.connection(), 0, 0)
    take_lock(session, "migration")


def upgrade(connection: Connection, schema: str = "head") -> None:
    """Run the migrations up to this revision, by default the newest, in the connection's transaction."""
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, schema)


def _open(settings: Settings, prepare: Callable[[Database], None]) -> Database:
    """Make the `Database` and call `prepare` on it. A failure closes it, and is raised as a StartupError."""
    database = Database(settings.sqlalchemy_url, settings.database_stall_seconds)
    try:
        if database.is_sqlite:
            _create_privately(Path(str(database.url.database)))
        prepare(database)
    except (UnavailableError, DBAPIError, OSError) as error:
        database.close()
        cause = " ".join(str(error.__cause__ or error).split("\n")[0].split())
        setting = "SIGLASSO_HOME" if database.is_sqlite else "SIGLASSO_DATABASE_URL"
        where = database.url.set(query={}).render_as_string(hide_password=True)
        raise StartupError(f"The database {where} cannot be opened: {cause}. Check {setting}.") from None
    except StartupError:
        database.close()
        raise
    return database


def _create_privately(path: Path) -> None:
    """Create SQLite's file if it is missing, readable only by its owner, since it will hold patients' readings.

    SQLite gives its journals the same permissions.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "app.db:migrations")
    return config


def _migrate(database: Database) -> None:
    """Bring the schema up to date under the migration lock, refusing one that comes from a newer release."""
    with database.write() as session:
        take_migration_lock(session)
        require_known_schema(schema_of(session.connection()), "database")
        upgrade(session.connection())
