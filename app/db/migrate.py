"""Opening the database, with its schema brought up to date."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.exc import DBAPIError

from app.db.database import Database, take_turn
from app.errors import StartupError, UnavailableError
from app.settings import Settings


def open_database(settings: Settings) -> Database:
    """Connect and migrate, or raise a StartupError that says why not."""
    database = Database(settings.sqlalchemy_url)
    try:
        if database.is_sqlite:
            _create_privately(Path(str(database.url.database)))
        _migrate(database)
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
    """The file will hold patients' readings. SQLite gives its journals the same permissions."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)


def _migrate(database: Database) -> None:
    config = Config()
    config.set_main_option("script_location", "app.db:migrations")
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.write() as session:
        take_turn(session, "migration")
        connection = session.connection()
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise StartupError(
                f"The database has schema {current}, which is newer than this release knows ({max(known)}). "
                "Upgrade siglasso-service, or restore a backup made by this release."
            )
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
