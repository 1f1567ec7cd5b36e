"""Fixtures: a fresh database for each test, an in-process client, and a real server process.

The database is SQLite, unless SIGLASSO_TEST_POSTGRES_URL names a PostgreSQL server on which databases may be created.
"""

import gc
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from uuid import uuid4

import httpx
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import create_engine, make_url
from typer import Typer
from typer.testing import CliRunner

from app.cli.simulate import simulate
from app.db.migrate import open_database
from app.main import create_app
from app.prediction import predictors
from app.registry import files, service
from app.settings import Settings
from app.ward.live import LiveWard
from siglasso.bundled import bundled_file
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.model.fitting.whole_model import train
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import TrainingSettings
from siglasso.model.stored.model_file import ModelFile, dumps, fingerprint, loads
from siglasso.simulation.ward import simulate_ward
from tests.feeds.hospital import Hospital
from tests.feeds.webhooks.receiver import receiving
from tests.ward.steps import Ward

API_KEY = "a-key-for-tests-only"
AUTHORIZATION = {"Authorization": f"Bearer {API_KEY}"}
POSTGRES_URL = os.environ.get("SIGLASSO_TEST_POSTGRES_URL")
CHROMIUM = shutil.which("chromium")
# Only these start the job queue in this process. Any other test can, with `start_app(run_trainings=True)`.
TESTS_THAT_TRAIN = ("tests/training/", "tests/http/test_openapi.py")
# These are not about a first start, and migrating takes longer than most of them do.
TESTS_ON_A_COPY = tuple(
    f"tests/{folder}/"
    for folder in (
        "alerts",
        "datasets",
        "events",
        "feeds",
        "inbox",
        "ingest",
        "patient_admin",
        "patients",
        "prediction",
        "uploads",
        "ward",
        "web",
    )
)


def pytest_configure(config):
    config.addinivalue_line("markers", "postgresql: deselected unless SIGLASSO_TEST_POSTGRES_URL is set")
    config.addinivalue_line("markers", "slow: starts processes or runs long sequences, so is left to `make test-slow`")
    config.addinivalue_line("markers", "browser: deselected unless chromium is on the PATH")


@pytest.hookimpl(tryfirst=True)  # Before -m chooses.
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("browser"):
            item.add_marker("slow")
    for marker, available in {"postgresql": POSTGRES_URL, "browser": CHROMIUM}.items():
        if not available:
            config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker(marker)])
            items[:] = [item for item in items if not item.get_closest_marker(marker)]


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would walk all that the libraries and the tests have loaded.
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _no_settings_from_the_shell(monkeypatch):
    for field in Settings.model_fields:
        monkeypatch.delenv(f"SIGLASSO_{field.upper()}", raising=False)


@contextmanager
def new_database(template=None):
    """The URL of a new PostgreSQL database, or None for SQLite."""
    if not POSTGRES_URL:
        yield None
        return
    url, name = make_url(POSTGRES_URL), f"siglasso_test_{uuid4().hex}"
    engine = create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} TEMPLATE {template or 'template1'}")
        yield url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    """The settings of an empty database with today's schema, to copy."""
    with new_database() as url:
        settings = Settings(home=tmp_path_factory.mktemp("migrated"), database_url=url)
        open_database(settings).close()
        yield settings


@pytest.fixture
def database_url(request, tmp_path):
    template = None
    if request.node.nodeid.startswith(TESTS_ON_A_COPY):
        original = request.getfixturevalue("migrated")
        if POSTGRES_URL:
            template = make_url(original.database_url.get_secret_value()).database
        else:
            shutil.copytree(original.home, tmp_path / "home")
    with new_database(template) as url:
        yield url


@pytest.fixture
def settings(request, tmp_path, database_url):
    trains = request.node.nodeid.startswith(TESTS_THAT_TRAIN)
    return Settings(home=tmp_path / "home", database_url=database_url, api_key=API_KEY, run_trainings=trains)


@pytest.fixture
def database(settings):
    database = open_database(settings)
    yield database
    database.close()


@pytest.fixture(scope="session")
def shared_app():
    """Its routes are built once, and the bundled model is parsed once. Each would take longer than most tests do."""
    content = bundled_file().read_bytes()
    bundled = loads(content)
    artifact, digest = dumps(bundled), fingerprint(bundled.model)
    with pytest.MonkeyPatch.context() as patch:
        for module in (files, predictors):
            patch.setattr(module, "loads", lambda given: bundled if given in (content, artifact) else loads(given))
        for module in (files, service):
            patch.setattr(module, "fingerprint", lambda model: digest if model is bundled.model else fingerprint(model))
        patch.setattr(service, "dumps", lambda file: artifact if file is bundled else dumps(file))
        yield create_app()


@pytest.fixture
def start_app(settings, shared_app):
    """`with start_app(**changed_settings) as client:` runs the app in this process, one at a time."""

    def start(**changes):
        shared_app.router.lifespan_context = create_app(settings.model_copy(update=changes)).router.lifespan_context
        shared_app.middleware_stack = None  # It is made again, for these settings.
        return TestClient(shared_app, headers=AUTHORIZATION)

    return start


@pytest.fixture
def client(start_app):
    with start_app() as client:
        yield client


@pytest.fixture
def ward(client):
    return Ward(client)


@pytest.fixture
def idle(settings, database):
    """A ward whose loops are not running."""
    return LiveWard(settings, database, predictors.PredictorCache(database, "numba"))


@pytest.fixture
def hospital(client):
    return Hospital(client)


@pytest.fixture(params=["http", "mllp"])
def either_way(request, start_app):
    port = free_port() if request.param == "mllp" else None
    with start_app(mllp_port=port) as client:
        yield Hospital(client, port)


@pytest.fixture(scope="session")
def model_files():
    """The files of two small models that differ, trained on simulated patients."""
    settings = TrainingSettings(targets=["haemoglobin"], features=["heart_rate", "mean_bp"], depth=1)
    cohorts = [Cohort.from_series(simulate_ward(30, seed=seed)) for seed in (1, 2)]
    models = [train(cohort, settings, KNOWN_CHANNELS) for cohort in cohorts]
    return [dumps(ModelFile(model=model, description="Simulated.", lineage={"seed": 0})) for model in models]


@pytest.fixture(scope="session")
def unfit_models():
    """Files of models that cannot follow haemoglobin on a ward."""
    cohort, small = Cohort.from_series(simulate_ward(12)), {"features": ["heart_rate"], "depth": 1}
    kinds = {"retrospective": {"targets": ["haemoglobin"], "method": "paper"}, "other": {"targets": ["mean_bp"]}}
    models = {name: train(cohort, TrainingSettings(**small, **own), KNOWN_CHANNELS) for name, own in kinds.items()}
    return {name: dumps(ModelFile(model=model)) for name, model in models.items()}


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


@pytest.fixture(scope="session")
def ward_csv():
    command = Typer()
    command.command()(simulate)
    return CliRunner().invoke(command, ["--patients", "30"], catch_exceptions=False).stdout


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


class Command:
    """A `siglasso` process with its log and home in a folder. `environment` applies at the next launch.

    `settings` opens the same database from the test's own process.
    """

    def __init__(self, folder, database_url):
        self.log_path = folder / "server.log"
        self.environment = {
            "SIGLASSO_HOME": str(folder / "home"),
            "SIGLASSO_API_KEY": API_KEY,
            "SIGLASSO_DATABASE_URL": database_url or "",
        }
        self.settings = Settings(home=folder / "home", database_url=database_url, api_key=API_KEY, run_trainings=False)
        self.process = None
        self._groups = []

    @property
    def log(self):
        return self.log_path.read_text()

    @property
    def is_running(self):
        return self.process is not None and self.process.poll() is None

    def launch(self, *arguments):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("SIGLASSO_")}
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "app.cli", *arguments],
                env=inherited | self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._groups.append(self.process.pid)

    def kill(self):
        """`kill -9` of the process alone, not of its children."""
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def close(self):
        for group in self._groups:
            with suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)
        if self.process:
            self.process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server(Command):
    """A `siglasso serve` process. `http` is a client with the key."""

    def __init__(self, folder, database_url):
        super().__init__(folder, database_url)
        self.port = free_port()
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}", headers=AUTHORIZATION, timeout=60, trust_env=False
        )

    def start(self, *options):
        """Start, or start again on the same port and database, and wait until ready."""
        self.launch("serve", "--port", str(self.port), *options)
        self.wait_until_ready()

    def wait_until_ready(self):
        deadline = time.monotonic() + 180
        while self.is_running and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if self.http.get("/health/ready").is_success:
                    return
            time.sleep(0.05)
        pytest.fail(f"The server is not ready:\n{self.log}")

    def close(self):
        self.http.close()
        super().close()


@pytest.fixture
def unstarted_server(tmp_path, database_url):
    server = Server(tmp_path, database_url)
    yield server
    server.close()


@pytest.fixture
def server(unstarted_server):
    unstarted_server.start()
    return unstarted_server


@pytest.fixture
def certificate(tmp_path):
    path = tmp_path / "certificate.pem"
    options = (
        "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    key = tmp_path / "key.pem"
    subprocess.run(["openssl", "req", *options.split(), "-keyout", key, "-out", path], check=True, capture_output=True)
    return path, key
