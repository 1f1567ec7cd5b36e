from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from app.db.base import Base
from app.db.migrate import open_database
from app.errors import StartupError
from app.registry.tables import ModelRow
from app.settings import Settings


def test_the_migrations_produce_the_declared_schema(database):
    with database.read() as session:
        assert compare_metadata(MigrationContext.configure(session.connection()), Base.metadata) == []


def test_services_that_start_together_migrate_once(settings):
    with ThreadPoolExecutor(4) as pool:
        databases = list(pool.map(open_database, [settings] * 4))
    for database in databases:
        with database.read() as session:
            assert session.scalar(text("SELECT count(*) FROM alembic_version")) == 1
        database.close()


def test_a_newer_schema_is_refused(settings, database):
    with database.write() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StartupError, match="9999, which is newer"):
        open_database(settings)


def test_a_file_that_is_not_a_database_is_reported(tmp_path):
    (tmp_path / "siglasso.db").write_text("not a database " * 100)
    with pytest.raises(StartupError, match=r"not a database.*SIGLASSO_HOME"):
        open_database(Settings(home=tmp_path))


def test_a_failed_transaction_stores_nothing(database):
    with pytest.raises(ZeroDivisionError), database.write() as session:
        session.add(ModelRow(name="hb"))
        session.flush()
        raise ZeroDivisionError
    with database.read() as session:
        assert session.get(ModelRow, "hb") is None
