"""docker-compose.yml without an engine: its nginx configuration, commands and environment, as processes on loopback.

What differs is the addresses. Docker's DNS gives way to the two replicas' ports, and the database is the test's.
"""

import json
import re
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import httpx
import pytest
import yaml

from app.access.session import PAGE_HEADER
from tests.conftest import API_KEY, AUTHORIZATION, Command, Server, free_port
from tests.events.test_stream import parse
from tests.training.steps import finished, start, upload
from tests.ward.steps import Ward

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
DOT_ENV = {"SIGLASSO_API_KEY": API_KEY, "SIGLASSO_AUDIT_KEY": "an audit key", "POSTGRES_PASSWORD": "a password"}


def compose_file():
    def value(found):
        return "$" if found[0] == "$$" else DOT_ENV[found[1]] if found[2] == "?" else DOT_ENV.get(found[1], found[3])

    return yaml.safe_load(re.sub(r"\$\$|\$\{(\w+):([?-])([^}]*)\}", value, (ROOT / "docker-compose.yml").read_text()))


def launch(member, service, database_url):
    """As the image would."""
    in_image = json.loads(re.search(r"^CMD (.*)", (ROOT / "Dockerfile").read_text(), re.M)[1])
    program, *arguments = service.get("command", in_image)
    assert program == "siglasso" and "@database:5432/" in service["environment"]["SIGLASSO_DATABASE_URL"]
    own = {"SIGLASSO_HOME": member.environment["SIGLASSO_HOME"], "SIGLASSO_DATABASE_URL": database_url}
    member.environment = (DOT_ENV if "env_file" in service else {}) | service["environment"] | own
    here = {"0.0.0.0": "127.0.0.1", "8000": str(getattr(member, "port", ""))}
    member.launch(*(here.get(argument, argument) for argument in arguments))


@contextmanager
def running_nginx(configuration, folder, ports):
    port = free_port()
    spare = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    for old, new in {
        "resolver 127.0.0.11 valid=5s ipv6=off;": spare,
        "server api:8000 resolve;": "".join(f"server 127.0.0.1:{own};" for own in ports),
        "listen 8000;": f"listen 127.0.0.1:{port};",
    }.items():
        assert old in configuration
        configuration = configuration.replace(old, new)
    (folder / "nginx.conf").write_text(configuration)
    options = f"daemon off; master_process off; pid {folder}/nginx.pid;"
    with subprocess.Popen(["/usr/sbin/nginx", "-e", "stderr", "-c", folder / "nginx.conf", "-g", options]) as process:
        try:
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


@pytest.mark.postgresql
def test_the_stack_signs_in_streams_trains_and_outlives_a_replica(tmp_path_factory, database_url, ward_csv):
    compose, new_folder = compose_file(), tmp_path_factory.mktemp
    with ExitStack() as running:
        replicas = [running.enter_context(closing(Server(new_folder("api"), database_url))) for _ in range(2)]
        worker = running.enter_context(closing(Command(new_folder("worker"), database_url)))
        for member in (*replicas, worker):
            launch(member, compose["services"]["worker" if member is worker else "api"], database_url)
        proxy = running_nginx(compose["configs"]["proxy"]["content"], new_folder("nginx"), [r.port for r in replicas])
        url = running.enter_context(proxy)
        for replica in replicas:
            replica.wait_until_ready()
        as_a_page = {PAGE_HEADER: "1", "Origin": url}
        http = running.enter_context(httpx.Client(base_url=url, headers=as_a_page, trust_env=False, timeout=60))
        http.post("/v1/session", headers=AUTHORIZATION).raise_for_status()
        training_id, ward = start(http, upload(http, ward_csv)), Ward(http)

        with http.stream("GET", "/v1/events?kind=episode") as stream:
            events = parse(stream.iter_lines())
            ward.send("before", haemoglobin={1: 6})
            last_id = next(number for kind, number, _ in events if kind == "episode.raised")
            replicas[0].kill()
        for number in range(4):
            ward.send(f"after-{number}", haemoglobin={1: 6})
        with http.stream("GET", "/v1/events?kind=episode", headers={"Last-Event-ID": str(last_id)}) as stream:
            raised = (data["patient_id"] for kind, _, data in parse(stream.iter_lines()) if kind == "episode.raised")
            assert {next(raised) for _ in range(4)} == {f"after-{number}" for number in range(4)}
        assert finished(http, training_id)["status"] == "succeeded"


def test_hadolint_finds_nothing():
    found = subprocess.run(
        [Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile"], capture_output=True, text=True
    )
    assert (found.returncode, found.stdout + found.stderr) == (0, "")
