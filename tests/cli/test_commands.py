"""The commands and the client, against one server process."""

import csv
import json
import re
import signal
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from app.cli import demo_ward
from siglasso.client import Client, ClientError
from tests.conftest import API_KEY, Server

HOSTILE = "[bold]x[/]\x1b[31m\u202e"
SHOWN = r"[bold]x[/]\x1b[31m\u202e"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("service"), None)
    try:
        server.start()
        yield server
    finally:
        server.close()


@pytest.fixture(autouse=True)
def http(running, _no_settings_from_the_shell, monkeypatch, tmp_path, ward_csv):
    monkeypatch.setenv("SIGLASSO_URL", f"http://127.0.0.1:{running.port}")
    monkeypatch.setenv("SIGLASSO_API_KEY", API_KEY)
    monkeypatch.chdir(tmp_path)
    Path("ward.csv").write_text(ward_csv + "simulated-0001,3,heart_rate,999\n")
    rows = ["0,haemoglobin,9", "1,heart_rate,90", "2,heart_rate,999", "3,heart_rate,120"]
    Path("one.csv").write_text("patient_id,time,channel,value\n" + "".join(f"{HOSTILE},{row}\n" for row in rows))
    return running.http


def test_train_says_what_was_left_out_and_leaves_a_model_but_no_readings(siglasso, http):
    done = siglasso("train", "ward.csv", "--model", "hb", "--depth", 1, "--feature", "heart_rate", "--seed", 3)
    version = http.get("/v1/models/hb/versions/1").json()
    assert (version["features"], version["settings"]["seed"]) == (["heart_rate"], 3)
    assert "Left out 1 reading: 'heart_rate' is outside" in done.err
    assert "version 1 of hb, which is now production" in done.out
    assert version["report"]["targets"]["haemoglobin"]["notes"][0] in done.out
    assert "'y'" in siglasso("train", "ward.csv", "--target", "y", code=1).err
    assert http.get("/v1/datasets").json()["total"] == 0


def test_ctrl_c_cancels_the_training(http):
    command = [sys.executable, "-m", "app.cli", "train", "ward.csv", "--model", "stopped"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("Started training" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == "Cancelled the training.\n"
    assert process.returncode == 130
    assert [item["status"] for item in http.get("/v1/trainings?model=stopped").json()["items"]] == ["cancelled"]


def test_each_format_has_the_services_numbers_and_its_warnings(siglasso, http):
    served = http.post("/v1/models/haemoglobin/predict?below=8", content=Path("one.csv").read_bytes()).json()
    (patient,) = served["patients"]
    estimates = patient["targets"]["haemoglobin"]["estimate"]
    forms = [], ["--plot"], ["--format", "csv"], ["--format", "json"]
    table, plot, as_csv, as_json = shown = [siglasso("predict", "one.csv", "--below", 8, *form) for form in forms]
    assert json.loads(as_json.out) == served
    assert [float(row["estimate"]) for row in csv.DictReader(as_csv.out.splitlines())] == estimates
    assert table.out.splitlines()[-1].split()[:2] == ["3.0000", f"{estimates[-1]:.1f}"]
    assert plot.out.count("*") == len(estimates) + 1  # One is in the legend.
    assert f"{SHOWN}: haemoglobin in g/dL" in table.out
    for done in shown:
        assert f"Warning for {SHOWN}: {patient['warnings'][0]}" in done.err
        assert "row 4: 'heart_rate' is outside" in done.err
    assert "\x1b" not in table.out + plot.out + as_json.out + table.err


def test_reading_options_reach_the_service(siglasso):
    Path("local.csv").write_text("Taken;Pulse\n03/04/2026 09:00;88,5\n")
    options = "--column", "Taken=time", "--patient-id", "bed-4", "--timezone", "Europe/Paris", "--decimal", "comma"
    assert "--date-order" in siglasso("predict", "local.csv", *options, code=1).err
    for form in ([], ["--plot"]):
        assert "2026-04-03 07:00:00" in siglasso("predict", "local.csv", *options, "--date-order", "dmy", *form).out


@pytest.mark.parametrize("place", [[], ["--local"]])
def test_a_folder_is_read_with_a_profile_by_name_or_from_a_file(siglasso, place):
    def times(*options):
        printed = siglasso("predict", "export", "--format", "json", *options, *place).out
        return json.loads(printed)["patients"][0]["time"]

    Path("export").mkdir()
    Path("export/vitals.csv").write_text("Bett,Wann,Pulse\nb4,03/04/2026 09:00,88\n")
    siglasso("profiles", "save", "base", "--column", "Bett=patient_id", "--column", "Wann=time", *place)
    siglasso("profiles", "save", "paris", "--profile", "base", "--timezone", "Europe/Paris", *place)
    assert re.search(r"paris +timezone, column", siglasso("profiles", "list", *place).out)
    Path("paris.json").write_text(siglasso("profiles", "show", "paris", *place).out)
    for profile in ("paris", "paris.json"):
        assert times("--profile", profile, "--date-order", "dmy") == ["2026-04-03T07:00:00Z"]
    assert times("--profile", "paris.json", "--date-order", "dmy", "--at", "2026-04-03T12:00") == [
        "2026-04-03T10:00:00Z"
    ]
    siglasso("profiles", "delete", "paris", *place)
    assert "no profile 'paris'" in siglasso("predict", "export", "--profile", "paris", *place, code=1).err
    assert "siglasso: --timezone: 'Mars'" in siglasso("predict", "export", "--timezone", "Mars", *place, code=1).err


@pytest.mark.parametrize("place", [[], ["--local"]])
@pytest.mark.parametrize("file", ["late.csv", "late.json"])
def test_at_and_last_choose_the_times(siglasso, file, place):
    def estimated(*options):
        (patient,) = json.loads(siglasso("predict", file, "--format", "json", *options, *place).out)["patients"]
        return patient["time"], [round(value) for value in patient["targets"]["haemoglobin"]["estimate"]]

    series = {"heart_rate": {"time": [1], "value": [90]}, "haemoglobin": {"time": [0, 4], "value": [11, 7]}}
    Path("late.json").write_text(json.dumps({"patients": [{"id": "a", "series": series}]}))
    Path("late.csv").write_text("patient_id,time,haemoglobin,heart_rate\na,0,11,\na,1,,90\na,4,7,\n")
    assert estimated("--at", 0.1, "--at", 4.1) == ([0.1, 4.1], [11, 7])
    assert estimated("--last") == ([4 + 1 / 3600], [7])
    assert "--at is 'noon'" in siglasso("predict", file, "--at", "noon", *place, code=1).err


def test_a_model_is_exported_imported_recalibrated_promoted_and_deleted(siglasso, http):
    siglasso("models", "export", "haemoglobin", "hb.json")
    assert "exists" in siglasso("models", "export", "haemoglobin", "hb.json", code=1).err
    siglasso("models", "import", "copy", "hb.json")
    assert "Reads: heart_rate" in siglasso("models", "show", "copy").out

    Path("ours.csv").write_text(siglasso("simulate", "--patients", 40).out)
    scored = json.loads(siglasso("evaluate", "ours.csv", "-m", "copy", "--json").out)
    done = siglasso("evaluate", "ours.csv", "-m", "copy", "--recalibrate")
    assert f"{scored['report']['targets']['haemoglobin']['anchored']['model']['rmse']:#.4g}" in done.out
    assert "siglasso models promote copy 2" in done.out

    siglasso("models", "promote", "copy", 2)
    assert re.search(r"copy +1, 2 +production=2", siglasso("models", "list").out)
    assert "Version 1" in siglasso("models", "rollback", "copy").out
    assert "--yes" in siglasso("models", "delete", "copy", "--version", 2, code=1).err
    siglasso("models", "delete", "copy", "--version", 2, "--yes")
    assert http.get("/v1/models/copy").json()["versions"] == [1]
    assert "--alias production" in siglasso("models", "delete", "copy", "--yes", code=1).err
    siglasso("models", "delete", "copy", "--alias", "production", "--yes")
    siglasso("models", "delete", "copy", "--yes")
    assert http.get("/v1/models/copy").status_code == 404


def test_a_key_works_within_its_scope_until_it_is_revoked(siglasso):
    key = siglasso("keys", "create", "script", "--scope", "predict", "--days", 1).out.strip()
    assert re.search(r"script +predict .* active until", siglasso("keys", "list").out)
    with Client(key=key) as client:
        assert client.predict("haemoglobin", "one.csv")["patients"][0]["id"] == HOSTILE
        with pytest.raises(ClientError) as forbidden:
            client.keys()
        siglasso("keys", "revoke", "script")
        with pytest.raises(ClientError) as revoked:
            client.models()
    assert (forbidden.value.status, revoked.value.status) == (403, 401)
    assert (forbidden.value.code, revoked.value.code) == ("forbidden", "key_lapsed")
    assert "revoked" in siglasso("keys", "list").out


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["predict", "no\x1b[2Jfile"], 1, r"no\x1b[2Jfile: No such file"),
        (["predict", "one.csv", "--model", "absent"], 1, "absent"),
        (["predict", "one.csv", "--url", "nowhere"], 1, "URL"),
        (["predict", "one.csv", "--plot", "--format", "csv"], 2, "--plot"),
        (["predict", "one.csv", "--at", "2026-03-01T09:00Z"], 1, "--at must give numbers of hours"),
        (["predict", "one.csv", "--at", "1", "--last"], 2, "not both"),
        (["predict", ""], 2, "': It is empty"),
        (["predict", ".", "--output", "out.csv"], 2, "in the folder being read"),
        (["predict"], 2, "siglasso predict --help"),
        (["models", "import", "bad", "one.csv"], 1, "file"),
        (["simulate", "--test"], 2, "does not apply"),
    ],
)
def test_a_failure_is_one_line_and_an_exit_code(siglasso, arguments, code, words):
    done = siglasso(*arguments, code=code)
    (line,) = done.err.splitlines()
    assert words in line
    assert done.out == ""


def test_the_manuals_client_example_runs(capsys):
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text()
    exec(re.search(r"```py\n(.*?)```", manual, re.DOTALL)[1], {})
    assert "404" in capsys.readouterr().out


def test_the_demos_script_raises_the_default_rules_in_turn_and_only_for_the_bleeder():
    script, start, raised = demo_ward.script(), datetime.now(UTC), []
    estimates = []
    with Client() as client:
        for hour in (demo_ward.HISTORY_HOURS, 9.5, 10.5, 11, 12, demo_ward.PRESENT_HOUR):
            receipt = client.send_readings(demo_ward.as_csv([each for each in script if each.hour <= hour], start))
            assert receipt["skipped_total"] == 0
            entries = [client.request("GET", f"/v1/patients/{name}")["ward"][0] for name in receipt["patients"]]
            raised.append({(entry["patient_id"], alert["rule"]) for entry in entries for alert in entry["alerts"]})
            estimates += [entry["current"]["estimate"] for entry in entries if entry["patient_id"] == demo_ward.BLEEDER]
    assert {patient for own in raised for patient, _ in own} == {demo_ward.BLEEDER}
    on_results = [{rule for _, rule in own} - {"shock"} for own in raised]
    assert raised[0] == {(demo_ward.BLEEDER, "shock")}
    assert on_results[:5] == [set(), {"likely-below-8"}, *[{"likely-below-8", "measured-below-8", "dropped-2"}] * 3]
    assert "measured-below-8" not in on_results[5]
    untreated, one_unit, two_units = estimates[2:5]
    assert untreated <= 7.7
    assert untreated + 0.5 < one_unit < two_units - 0.5
