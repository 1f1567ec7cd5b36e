"""--local, --output and preview."""

import json
from importlib.metadata import version
from pathlib import Path

import polars as pl
import pytest

from siglasso import SigLassoRegressor, load_model, read_readings
from tests.conftest import API_KEY, free_port

pytestmark = pytest.mark.filterwarnings("ignore::siglasso.ReadingsWarning")

BED = """patient_id,time,Hb (g/L),pulse
=bed,2026-03-01T07:00Z,104,88
=bed,2026-03-01T09:00Z,,999
=bed,2026-03-01T10:00:00.5Z,,121
=bed,2026-03-01T11:00Z,<50,
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch, ward_csv):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SIGLASSO_URL", raising=False)
    Path("bed.csv").write_text(BED)
    Path("ward.csv").write_text(ward_csv)


def test_a_local_answer_is_the_services(siglasso, client):
    series = {"hb": {"time": [0], "value": [9]}, "hr": {"time": [0], "value": [80]}}
    Path("bed.json").write_text(json.dumps({"patients": [{"id": "a", "at": [5, 2], "series": series}]}))
    for name in ("bed.csv", "bed.json"):
        served = client.post("/v1/models/haemoglobin/predict?below=8&explain=true", content=Path(name).read_bytes())
        local = siglasso("predict", name, "--local", "--format", "json", "--below", 8, "--explain")
        assert json.loads(local.out) == served.json() | {"version": 0}
    previewed = client.post("/v1/readings/preview", content=BED).json()
    assert json.loads(siglasso("preview", "bed.csv", "--json").out) == previewed


def test_output_takes_its_format_from_its_ending_and_keeps_the_warnings(siglasso):
    for name in ("out.json", "out.CSV", "out.parquet"):
        done = siglasso("predict", "bed.csv", "--local", "--output", name)
        assert (done.out, "left out" in done.err) == ("", True)
    expected = json.loads(Path("out.json").read_text())["patients"][0]["targets"]["haemoglobin"]["estimate"]
    for table, patient in ((pl.read_csv("out.CSV"), "'=bed"), (pl.read_parquet("out.parquet"), "=bed")):
        assert (table["estimate"].to_list(), table["patient_id"][0]) == (expected, patient)
        assert "left out" in table["warnings"][0]


def test_a_local_model_is_the_librarys_and_can_be_used_and_scored(siglasso):
    assert "RMSE" in siglasso("train", "ward.csv", "--local", "--depth", 1, "--output", "model.json").out
    assert load_model("model.json").model_ == SigLassoRegressor(depth=1).fit("ward.csv").model_
    assert "Model model.json." in siglasso("predict", "bed.csv", "--local", "--model", "model.json").out
    assert "this very data set" in siglasso("evaluate", "ward.csv", "--local", "--model", "model.json").err
    assert {path.name for path in Path().iterdir()} == {"bed.csv", "ward.csv", "model.json"}


def test_preview_shows_and_saves_what_was_understood(siglasso):
    done = siglasso("preview", "bed.csv")
    assert "3 readings of 1 patient" in done.out
    assert "haemoglobin  10.4   g/dL" in done.out
    assert "row 3, column 'pulse'" in done.err
    siglasso("preview", "bed.csv", "--output", "read.parquet")
    assert read_readings("read.parquet").equals(read_readings("bed.csv"))
    siglasso("preview", "bed.csv", "--output", "read.csv")
    assert read_readings("read.csv").drop("patient_id").equals(read_readings("bed.csv").drop("patient_id"))


@pytest.mark.parametrize("command", ["predict", "train", "evaluate"])
def test_with_no_key_or_no_answer_the_message_names_local(siglasso, monkeypatch, command):
    assert "--local" in siglasso(command, "bed.csv", code=1).err
    monkeypatch.setenv("SIGLASSO_API_KEY", API_KEY)
    assert "--local" in siglasso(command, "bed.csv", "--url", f"http://127.0.0.1:{free_port()}", code=1).err
    assert "--local" not in siglasso("models", "list", "--url", f"http://127.0.0.1:{free_port()}", code=1).err


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("train ward.csv", 2, "needs --output"),
        ("train ward.csv -o m.json --keep-data", 2, "--keep-data"),
        ("train ward.csv -o absent/m.json", 2, "folder that exists"),
        ("train ward.csv -o m.json --depth 99", 1, "depth"),
        ("predict bed.csv -o bed.csv", 2, "would replace"),
        ("predict bed.csv -o out.xlsx", 2, "must end in"),
        ("predict bed.csv --decimal dot", 2, "'--decimal': 'dot' is not one of"),
        ("predict bed.csv --version 2", 2, "--version"),
        ("predict bed.csv --model hb", 1, "bundled model"),
        ("predict bed.csv --model ward.csv", 1, "not JSON"),
        ("predict bed.csv --timezone Mars", 1, "not a time zone"),
        ("predict bed.csv --below 80", 1, "plausible"),
    ],
)
def test_a_local_failure_says_why_and_writes_nothing(siglasso, arguments, code, words):
    assert words in siglasso(*arguments.split(), "--local", code=code).err.splitlines()[-1]
    assert {path.name for path in Path().iterdir()} == {"bed.csv", "ward.csv"}


def test_version(siglasso):
    assert siglasso("--version").out == f"siglasso {version('siglasso-service')}\n"


def test_the_last_estimate_knows_of_a_bound_that_came_after_the_vitals(siglasso):
    (patient,) = json.loads(siglasso("predict", "bed.csv", "--local", "--last", "--format", "json").out)["patients"]
    assert patient["time"] == ["2026-03-01T11:00:01Z"]
    assert patient["targets"]["haemoglobin"]["estimate"][0] <= 5
