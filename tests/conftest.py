"""Fixtures: a fresh database for each test, an in-process client, and a real server process.

The database is SQLite, unless SIGLASSO_TEST_POSTGRES_URL names a PostgreSQL server on which databases may be created.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from uuid import uuid4

import httpx
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import create_engine, make_url

from app.clinical.channels import KNOWN_CHANNELS
from app.db.migrate import open_database
from app.main import create_app
from app.model.cohort import Cohort
from app.model.model_file import ModelFile, dumps
from app.model.settings import TrainingSettings
from app.model.simulation.ward import simulate_ward
from app.model.training import train
from app.settings import Settings

API_KEY = "a-key-for-tests-only"
AUTHORIZATION = {"Authorization": f"Bearer {API_KEY}"}
POSTGRES_URL = os.environ.get("SIGLASSO_TEST_POSTGRES_URL")


@pytest.fixture(autouse=True)
def _no_settings_from_the_shell(monkeypatch):
    for field in Settings.model_fields:
        monkeypatch.delenv(f"SIGLASSO_{field.upper()}", raising=False)


@pytest.fixture
def database_url():
    """The URL of a new PostgreSQL database, or None for SQLite."""
    if not POSTGRES_URL:
        yield None
        return
    url, name = make_url(POSTGRES_URL), f"siglasso_test_{uuid4().hex}"
    engine = create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        yield url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


@pytest.fixture
def settings(tmp_path, database_url):
    return Settings(home=tmp_path / "home", database_url=database_url, api_key=API_KEY)


@pytest.fixture
def database(settings):
    database = open_database(settings)
    yield database
    database.close()


@pytest.fixture
def start_app(settings):
    """`with start_app(**changed_settings) as client:` runs the app in this process, one at a time."""
    return lambda **changes: TestClient(create_app(settings.model_copy(update=changes)), headers=AUTHORIZATION)


@pytest.fixture
def client(start_app):
    with start_app() as client:
        yield client


@pytest.fixture(scope="session")
def model_files():
    """The files of two small models that differ, trained on simulated patients."""
    settings = TrainingSettings(targets=["haemoglobin"], features=["heart_rate", "mean_bp"], depth=1)
    cohorts = [Cohort.from_series(simulate_ward(30, seed=seed)) for seed in (1, 2)]
    models = [train(cohort, settings, KNOWN_CHANNELS) for cohort in cohorts]
    return [dumps(ModelFile(model=model, description="Simulated.", lineage={"seed": 0})) for model in models]


@pytest.fixture
def refused():
    """`refused(answer, 422, "words", ...)` asserts a problem with this status whose detail has these words."""

    def check(answer, status, *words):
        assert answer.status_code == status, answer.text
        assert answer.headers["content-type"] == "application/problem+json"
        assert answer.json()["status"] == status
        for word in words:
            assert word in answer.json()["detail"]

    return check


class Server:
    """A `siglasso serve` process. `http` is a client with the key; `environment` applies at the next start."""

    def __init__(self, folder, settings, database_url):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        self.log_path = folder / "server.log"
        self.environment = {
            "SIGLASSO_HOME": str(settings.home),
            "SIGLASSO_API_KEY": API_KEY,
            "SIGLASSO_DATABASE_URL": database_url or "",
        }
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", headers=AUTHORIZATION, timeout=60, trust_env=False
        )
        self.process = None
        self._groups = []

    @property
    def log(self):
        return self.log_path.read_text()

    def start(self, *options):
        """Start, or start again on the same port and database, and wait until ready."""
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "app.cli", "serve", "--port", str(self.port), *options],
                env=os.environ | self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._groups.append(self.process.pid)
        deadline = time.monotonic() + 180
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if self.http.get("/health/ready").is_success:
                    return
            time.sleep(0.05)
        pytest.fail(f"The server did not start:\n{self.log}")

    def kill(self):
        """`kill -9` of the server alone, not of its children."""
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def close(self):
        self.http.close()
        for group in self._groups:
            with suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)
        if self.process:
            self.process.wait()


@pytest.fixture
def unstarted_server(tmp_path, settings, database_url):
    server = Server(tmp_path, settings, database_url)
    yield server
    server.close()


@pytest.fixture
def server(unstarted_server):
    unstarted_server.start()
    return unstarted_server
