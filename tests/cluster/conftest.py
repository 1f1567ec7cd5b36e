"""Two API replicas and two workers, each with a home of its own, that share only a PostgreSQL server.

The second replica and the second worker reach it through PgBouncer.
"""

from contextlib import ExitStack, closing

import pytest

from tests.cluster.pgbouncer import running_pgbouncer
from tests.cluster.postgres import running_postgres
from tests.conftest import Command, Server


class Cluster:
    def __init__(self, postgres, pooled_url, new_folder):
        self.postgres, self.pooled_url = postgres, pooled_url
        self.replicas = [Server(new_folder("replica"), url) for url in (postgres.url, pooled_url)]
        self.workers = [Command(new_folder("worker"), url) for url in (postgres.url, pooled_url)]
        self.workers[1].environment["SIGLASSO_QUEUE_DATABASE_URL"] = postgres.url
        for replica in self.replicas:
            replica.environment["SIGLASSO_RUN_TRAININGS"] = "false"
            replica.environment["SIGLASSO_DATABASE_STALL_SECONDS"] = "5"

    def start_those_not_running(self):
        for worker in self.workers:
            if not worker.is_running:
                worker.launch("worker")
        for replica in self.replicas:
            if not replica.is_running:
                replica.launch("serve", "--port", str(replica.port))
        for replica in self.replicas:
            replica.wait_until_ready()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with running_postgres() as postgres, running_pgbouncer(postgres) as pooled_url, ExitStack() as cleanup:
        cluster = Cluster(postgres, pooled_url, tmp_path_factory.mktemp)
        for member in cluster.replicas + cluster.workers:
            cleanup.enter_context(closing(member))
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.start_those_not_running()
    return shared_cluster
