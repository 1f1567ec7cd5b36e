"""A throw-away PostgreSQL server on loopback.

`python -m tests.cluster.postgres COMMAND...` runs a command with SIGLASSO_TEST_POSTGRES_URL naming one.
"""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.conftest import free_port


class Postgres:
    def __init__(self, durable):
        self.fsync = "on" if durable else "off"
        self.folder = Path(_as_owner("mktemp", "-d").strip())
        self.port = free_port()
        self.url = f"postgresql://siglasso@127.0.0.1:{self.port}/postgres"

    def create(self):
        self._run("initdb", "-U", "siglasso", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")

    def start(self):
        # Without fsync, what is committed survives the end of PostgreSQL, though not that of the machine.
        options = f"-h 127.0.0.1 -p {self.port} -k {self.folder} -c fsync={self.fsync}"
        self._run("pg_ctl", "start", "-w", "-l", self.folder / "log", "-o", options)

    def crash(self):
        """Stop with no checkpoint, so that the next start has to recover."""
        self._run("pg_ctl", "stop", "-m", "immediate")

    def execute(self, statement):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(statement)

    def _run(self, program, *arguments):
        debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{program}"), key=lambda path: float(path.parts[-3]))
        _as_owner(debian[-1] if debian else program, *arguments, "-D", self.folder)


@contextmanager
def running_postgres(*, durable=False):
    postgres = Postgres(durable)
    try:
        postgres.create()
        postgres.start()
        yield postgres
    finally:
        if (postgres.folder / "postmaster.pid").exists():
            postgres.crash()
        shutil.rmtree(postgres.folder)


def _as_owner(*command):
    """PostgreSQL refuses to run as root."""
    switch = ["runuser", "-u", "postgres", "--"] if os.geteuid() == 0 else []
    return subprocess.check_output([*switch, *command], cwd="/", text=True)


if __name__ == "__main__":
    with running_postgres() as postgres:
        sys.exit(subprocess.call(sys.argv[1:], env=os.environ | {"SIGLASSO_TEST_POSTGRES_URL": postgres.url}))
