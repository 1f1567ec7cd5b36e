"""Two API replicas and two workers, each with a home of its own, that share only a PostgreSQL server."""

from contextlib import ExitStack, closing

import pytest

from tests.cluster.postgres import running_postgres
from tests.conftest import Command, Server


class Cluster:
    def __init__(self, postgres, new_folder):
        self.postgres = postgres
        self.replicas = [Server(new_folder("replica"), postgres.url) for _ in range(2)]
        self.workers = [Command(new_folder("worker"), postgres.url) for _ in range(2)]
        for replica in self.replicas:
            replica.environment["SIGLASSO_RUN_TRAININGS"] = "false"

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
    with running_postgres() as postgres, ExitStack() as cleanup:
        cluster = Cluster(postgres, tmp_path_factory.mktemp)
        for member in cluster.replicas + cluster.workers:
            cleanup.enter_context(closing(member))
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.start_those_not_running()
    return shared_cluster
