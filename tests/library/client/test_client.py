"""The client on its own and against stand-ins on loopback. tests/cli/test_commands.py has it against the service."""

import json
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import is_typeddict

import pytest

from app.access.keys import obtain_admin_key
from app.main import create_app
from app.settings import Settings
from siglasso.client import Client, ClientError, types
from siglasso.formats.options import Choices
from siglasso.notices import remedy


@pytest.fixture
def stand_in():
    """Gives its `answers`, each a status and a body, in turn, and keeps what it was asked in `seen`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.seen.append((self.path, self.headers["Authorization"]))
            status, body = server.answers.pop(0)
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answers, server.seen, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def local_key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return obtain_admin_key(Settings()).secret


@pytest.mark.parametrize("module", ["siglasso.client", "app.cli.main"])
def test_importing_it_loads_neither_the_model_nor_the_server(module):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"], text=True)
    assert module in loaded.split()
    assert not {"numba", "numpy", "polars", "fastapi", "sqlalchemy", "uvicorn"} & set(loaded.split())


def test_the_local_key_goes_straight_to_loopback_and_not_through_a_proxy(local_key, stand_in, monkeypatch):
    monkeypatch.setenv("SIGLASSO_URL", f"{stand_in.url}/prefix/")
    monkeypatch.setenv("http_proxy", stand_in.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    stand_in.answers.append((200, {}))
    with Client() as client:
        client.model("a?b")
    assert stand_in.seen == [("/prefix/v1/models/a%3Fb", f"Bearer {local_key}")]  # A proxy is asked for a whole URL.


@pytest.mark.parametrize("url", ["https://ward.invalid", "http://127.0.0.1.invalid", "http://localhost.invalid"])
def test_the_local_key_is_not_taken_for_another_machine(local_key, url):
    with pytest.raises(ClientError, match="never sent"):
        Client(url)  # This opens no connection.


@pytest.mark.parametrize("url", ["localhost:8000", "ftp://localhost", "http://a:secret@localhost", "http://[", "x"])
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(ClientError, match="URL cannot be used") as caught:
        Client(url, "key")
    assert "secret" not in caught.value.detail


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [(404, {"detail": "No such."}, "No such."), (502, b"<html>", "502"), (302, b"", "302"), (200, b"<html>", "JSON")],
)
def test_every_bad_answer_is_one_error_with_its_status(stand_in, status, body, words):
    stand_in.answers.append((status, body))
    with Client(stand_in.url, "key") as client, pytest.raises(ClientError) as caught:
        client.models()
    assert caught.value.status == status
    assert words in caught.value.detail
    assert len(stand_in.seen) == 1


def test_an_error_has_the_problems_code_and_notice_or_else_says_what_it_lacks(stand_in):
    told = remedy("decimal", "to comma")
    problem = {"detail": told.message, "code": told.code, "notice": vars(told)}
    stand_in.answers += [(422, problem), (422, {"detail": told.message}), (502, b"<html>"), (502, [])]
    errors = []
    with Client(stand_in.url, "key") as client:
        while stand_in.answers:
            with pytest.raises(ClientError) as caught:
                client.model("hb")
            errors.append(caught.value)
    assert [error.code for error in errors] == ["remedy", "text_only", "unexpected_answer", "unexpected_answer"]
    assert vars(errors[0].notice) == vars(told)
    assert str(errors[0]) == errors[0].detail == errors[1].detail == "Set `decimal` to comma."


def test_a_name_cannot_reach_another_route(stand_in):
    with Client(stand_in.url, "key") as client:
        for name in ("hb/versions/1", "..", ""):
            with pytest.raises(ClientError, match="not a name"):
                client.model(name)
        with pytest.raises(ClientError, match="not a URL"):
            client.request("GET", f"{stand_in.url}/v1/ward")
    assert stand_in.seen == []


def test_lists_are_read_to_their_last_page(stand_in):
    stand_in.answers += [(200, {"items": [1, 2], "total": 3}), (200, {"items": [3], "total": 3})]
    with Client(stand_in.url, "key") as client:
        assert client.keys() == [1, 2, 3]
    assert stand_in.seen[1][0].endswith("offset=2")


def test_waiting_outlasts_an_outage_and_raises_the_reason_for_a_failure(stand_in):
    stand_in.answers += [(503, b""), (200, {"status": "failed", "version": None, "error": "Too few."}), (503, b"")]
    with Client(stand_in.url, "key") as client:
        with pytest.raises(ClientError, match="Too few") as failed:
            client.wait_for_training("t")
        assert failed.value.code == "training_failed"
        with pytest.raises(ClientError, match="training t is unknown"):
            client.wait_for_training("t", outage_seconds=0)


def test_the_types_name_only_fields_that_the_service_has():
    schemas = create_app().openapi()["components"]["schemas"]
    served_as = {
        "LeftOut": "Receipt",
        "TrainingOptions": "TrainingRequest",
        "Reading": "ReadingOut",
        "Bound": "BoundOut",
        "NoticeJson": "Notice",
        "SkippedCountJson": "SkippedCount",
    }
    for name, kind in vars(types).items():
        if is_typeddict(kind) and kind not in (types.ReadOptions, types.ProfileOptions):
            assert set(kind.__annotations__) <= set(schemas[served_as.get(name, name)]["properties"]), name
    assert set(types.ReadOptions.__annotations__) == {*Choices.model_fields, "profile"}
    assert set(types.ProfileOptions.__annotations__) == set(Choices.model_fields) - {"patient_id"}
