"""Faults on SQLite. The tests share a server, and each starts it if the last left it stopped."""

import resource
import socket
from contextlib import closing, contextmanager
from http.client import HTTPResponse

import pytest
from fastapi.testclient import TestClient

from app.main import create_app
from tests.conftest import API_KEY, AUTHORIZATION, Server
from tests.faults.load import CSV, NO_ANSWER, Load, batch, stored_batches
from tests.training.steps import eventually

pytestmark = pytest.mark.slow

BODY_WAIT_SECONDS = 5


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    with closing(Server(tmp_path_factory.mktemp("faults"), None)) as server:
        server.environment["SIGLASSO_BODY_TIMEOUT_SECONDS"] = str(BODY_WAIT_SECONDS)
        yield server


@pytest.fixture
def server(shared_server):
    if not shared_server.is_running:
        shared_server.start()
    yield shared_server
    assert "Traceback" not in shared_server.log


@contextmanager
def half_sent(server, path, body):
    """A connection on which the route has begun to read a body, and the lines that are still to be sent."""
    cut = body.index(b"\n", len(body) // 2) + 1  # What comes before would be a valid file.
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.sendall(
            f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {API_KEY}\r\nContent-Type: text/csv\r\n"
            f"Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n".encode()
        )
        assert connection.recv(1024).startswith(b"HTTP/1.1 100")
        connection.sendall(body[:cut])
        yield connection, body[cut:]


def status_on(connection):
    with HTTPResponse(connection) as response:
        response.begin()
        response.read()
        return response.status


def is_listening(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", server.port)) == 0


def test_a_client_that_hangs_up_or_stalls_stores_nothing_and_holds_up_nobody(server):
    datasets = server.http.get("/v1/datasets").json()["total"]
    for path in ("/v1/readings", "/v1/datasets"):
        with half_sent(server, path, batch("cut", 1)):
            pass
    with (
        half_sent(server, "/v1/readings", batch("cut", 2)) as (ingest, _),
        half_sent(server, "/v1/datasets", batch("cut", 3)) as (upload, _),
    ):
        assert server.http.post("/v1/readings", content=batch("cut", 4), headers=CSV).status_code == 200
        assert (status_on(ingest), status_on(upload)) == (408, 408)

    assert stored_batches(server.http, "cut") == {4}
    assert server.http.get("/v1/datasets").json()["total"] == datasets


def test_writes_that_find_no_space_get_503_until_there_is_some(server, refused):
    with Load([server], 2).running() as load:
        usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (128 * 1024, usual[1]))
        try:
            load.wait_for(503, times=2)
            refused(server.http.post("/v1/readings", content=batch("full", 1), headers=CSV), 503, "full")
            assert server.http.get("/v1/models/haemoglobin").status_code == 200
        finally:
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
        load.wait_for(200, 201)

    assert load.seen == {200, 201, 503}
    assert server.http.get("/v1/patients/full").status_code == 404
    load.assert_nothing_lost(server)


def test_kill_9_during_ingest_and_upload_loses_nothing_acknowledged(server):
    with Load([server], 4).running() as load, half_sent(server, "/v1/readings", batch("killed", 1)):
        server.kill()
        load.wait_for(NO_ANSWER)
        server.start()
        load.wait_for(200, 201)

    assert load.seen == {200, 201, NO_ANSWER}
    assert server.http.get("/v1/patients/killed").status_code == 404
    load.assert_nothing_lost(server)


def test_sigterm_refuses_new_connections_and_finishes_the_request_in_flight(server):
    with half_sent(server, "/v1/readings", batch("drained", 1)) as (connection, rest):
        server.process.terminate()
        eventually(lambda: not is_listening(server))
        connection.sendall(rest)
        assert status_on(connection) == 200
    server.process.wait(60)

    with TestClient(create_app(server.settings), headers=AUTHORIZATION) as client:
        assert stored_batches(client, "drained") == {1}


def test_many_writers_in_two_processes_are_all_served(tmp_path):
    with closing(Server(tmp_path, None)) as server:
        server.start("--workers", "2")
        eventually(lambda: server.log.count("Application startup complete") == 2)
        with Load([server], 24).running() as load:
            load.wait_for(200, 201, times=2)

        assert load.seen == {200, 201}
        load.assert_nothing_lost(server)
