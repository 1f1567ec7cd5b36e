"""PgBouncer in transaction mode, on loopback, in front of a throw-away PostgreSQL."""

import os
import subprocess
from contextlib import contextmanager, suppress

import psycopg

from tests.conftest import free_port
from tests.training.steps import eventually


@contextmanager
def running_pgbouncer(postgres):
    """Gives its URL. Each transaction goes to the server connection that was used longest ago."""
    port, settings = free_port(), postgres.folder / "pgbouncer.ini"
    (postgres.folder / "users.txt").write_text('"siglasso" ""\n')
    settings.write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = trust\nauth_file = {postgres.folder}/users.txt\n"
        "pool_mode = transaction\nserver_round_robin = 1\nserver_login_retry = 1\nquery_wait_timeout = 2\n"
    )
    url = postgres.url.replace(f":{postgres.port}/", f":{port}/")

    def answers():
        with suppress(psycopg.OperationalError), psycopg.connect(url):
            return True

    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    with subprocess.Popen(["/usr/sbin/pgbouncer", "--quiet", settings], **user) as process:
        try:
            eventually(answers)
            yield url
        finally:
            process.kill()
