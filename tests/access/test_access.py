import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.access.keys import obtain_admin_key
from app.errors import StartupError
from app.main import create_app
from app.settings import Settings


@pytest.fixture
def shared_app():
    """An app of their own, since one of these tests adds a route."""
    return create_app()


def test_every_route_but_the_health_checks_refuses_a_missing_or_wrong_key(client, refused):
    key = client.headers.pop("Authorization")
    client.app.get("/added-later")(lambda: "data")
    paths = client.get("/openapi.json").json()["paths"]
    assert {"/added-later", "/v1/trainings", "/health/ready"} < set(paths)
    made = client.post("/v1/keys", json={"name": "a", "scopes": ["predict"]}, headers={"Authorization": key}).json()
    refused(client.get("/added-later", headers={"Authorization": f"Bearer {made['key']}"}), 404, "no such route")
    for path, operations in paths.items():
        for method in operations:
            if "/health/" in path:
                assert client.request(method, path).status_code == 200
                continue
            if path == "/v1/sign-in":  # It is for those who have no key, and holds no data.
                continue
            for wrong in (None, "Bearer", key[:-1], key + "x", key.replace("Bearer", "Basic"), b"Bearer \xc3\xa9"):
                headers = {"Authorization": wrong} if wrong else {}
                answer = client.request(method, re.sub(r"{\w+}", "1", path), headers=headers, content=b"{")
                assert (answer.status_code, "API key" in answer.text) == (401, True)
                assert answer.headers["WWW-Authenticate"] == "Bearer"


def test_starts_that_race_make_one_private_key(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        keys = list(pool.map(obtain_admin_key, [Settings(home=tmp_path)] * 8))
    assert len({key.secret for key in keys}) == 1
    assert sum(key.is_new for key in keys) == 1
    assert [(path.name, path.stat().st_mode & 0o777) for path in tmp_path.iterdir()] == [("api_key", 0o600)]


def test_an_emptied_key_file_does_not_open_the_service(tmp_path):
    (tmp_path / "api_key").write_text("\n")
    with pytest.raises(StartupError, match="no usable key"):
        obtain_admin_key(Settings(home=tmp_path))
