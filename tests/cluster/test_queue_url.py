"""The training queue's own URL must lead straight to the service's database."""

from contextlib import closing

import psycopg
import pytest

from app.db.database import Database
from app.errors import StartupError
from app.settings import Settings, postgresql_url
from app.training.queue_url import queue_url
from tests.cluster.pgbouncer import running_pgbouncer
from tests.cluster.postgres import running_postgres

pytestmark = [pytest.mark.postgresql, pytest.mark.slow]


def test_a_pooler_and_any_other_database_are_refused(tmp_path):
    def checked(url):
        return queue_url(Settings(home=tmp_path, database_url=pooled, queue_database_url=url), database)

    with running_postgres() as postgres, running_pgbouncer(postgres) as pooled:
        with psycopg.connect(postgres.url, autocommit=True) as connection:
            connection.execute("CREATE DATABASE other")
            port = connection.info.port
        server = postgres.url.rpartition("/")[0]
        with closing(Database(postgresql_url(Settings(database_url=pooled).database_url))) as database:
            assert checked(postgres.url).port == port
            faults = {pooled: "a pooler", f"{server}/other": "another database", f"{server}/none": "cannot be opened"}
            for url, cause in faults.items():
                with pytest.raises(StartupError, match=cause):
                    checked(url)
