"""What each release stored still opens, whole, and gives the same estimates. All of it is simulated."""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from app.access.audit import verify
from app.main import create_app
from app.settings import Settings
from tests.conftest import API_KEY, AUTHORIZATION

KEPT = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json.xz"))


def unpacked(path):
    return lzma.decompress(path.read_bytes())


def assert_holds(got, kept, where=""):
    """A later release may add fields and reword warnings, but must keep every value."""
    if isinstance(kept, dict):
        for name in kept.keys() - {"warnings"}:
            assert_holds(got[name], kept[name], f"{where}.{name}")
    elif isinstance(kept, list):
        assert len(got) == len(kept), where
        for pair in zip(got, kept, strict=True):
            assert_holds(*pair, where)
    else:
        assert got == (pytest.approx(kept, abs=1e-7) if isinstance(kept, float) else kept), where


def test_there_is_a_kept_release():
    assert KEPT


@pytest.mark.parametrize("folder", KEPT, ids=lambda folder: folder.name)
def test_a_kept_database_and_model_files_open_and_give_the_same(folder, tmp_path):
    expected = json.loads(unpacked(folder / "expected.json.xz"))
    with closing(sqlite3.connect(tmp_path / "siglasso.db")) as database:
        database.executescript(unpacked(folder / "siglasso.sql.xz").decode())
    with TestClient(create_app(Settings(home=tmp_path, api_key=API_KEY)), headers=AUTHORIZATION) as client:
        for route, answer in expected["answers"].items():
            assert_holds(client.get(f"/v1/{route}").json(), answer, route)
        for name, prediction in expected["predictions"].items():
            client.post(f"/v1/models/file-{name}/versions", content=unpacked(folder / f"{name}.json.xz"))
            for model in (name, f"file-{name}"):
                answer = client.post(f"/v1/models/{model}/predict?below=10", json=expected["body"]).json()
                assert_holds(answer["patients"], prediction["patients"], model)
        with client.app.state.database.read() as session:
            assert verify(session, "").faults == []
