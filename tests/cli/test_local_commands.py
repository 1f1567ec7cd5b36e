"""What needs no service to be running."""

import csv
import re
import socket
import time
from typing import get_args

import pytest

from app.cli import plot
from app.cli.simulate import Setting
from siglasso.client import Client
from siglasso.simulation.paper import SETTINGS, simulate_setting
from tests.conftest import Command, free_port


@pytest.mark.parametrize("setting", SETTINGS)
def test_simulate_prints_each_setting_of_the_paper(siglasso, setting):
    assert get_args(Setting) == ("ward", *SETTINGS)
    printed = siglasso("simulate", "--setting", setting, "--patients", 1, "--target-readings", 3, "--seed", 4).out
    (subject,) = simulate_setting(setting, subjects=1, target_readings=3, seed=4).train
    values = [float(row["value"]) for row in csv.DictReader(printed.splitlines()) if row["channel"] == "y"]
    assert values == subject["y"][1].tolist()


def test_a_plot_keeps_a_brief_dip_and_leaves_a_gap_empty():
    times, estimate = [0, 0.001, 0.002, 100], [10, 5, 10, 10]
    found = {"estimate": estimate, "lower": [x - 1 for x in estimate], "upper": [x + 1 for x in estimate]}
    rows = dict(line.split("|") for line in plot.draw(times, found, 40)[: plot.HEIGHT])
    assert {float(level): marks.split() for level, marks in rows.items() if "*" in marks} == {10: ["*", "*"], 5: ["*"]}


def test_serve_fails_in_one_line_on_a_busy_port_or_bad_tls(siglasso, tmp_path, monkeypatch):
    def refusal(*options):
        (line,) = siglasso("serve", *options, code=1).err.splitlines()
        return line

    monkeypatch.setenv("SIGLASSO_HOME", str(tmp_path))
    (junk := tmp_path / "junk.pem").write_text("junk")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        taken = busy.getsockname()[1]
        assert "already in use" in refusal("--port", taken)
        monkeypatch.setenv("SIGLASSO_MLLP_PORT", str(taken))
        assert "SIGLASSO_MLLP_PORT" in refusal("--port", free_port())
        port = free_port()
    assert "both" in refusal("--port", taken)
    assert "TLS files" in refusal("--port", port, "--tls-certificate", junk)
    monkeypatch.setenv("SIGLASSO_MLLP_TLS_CERTIFICATE", str(junk))
    assert "SIGLASSO_MLLP_TLS_" in refusal("--port", port)


@pytest.mark.slow
def test_the_demo_raises_an_alert_in_a_home_of_its_own_and_removes_it(tmp_path):
    demo = Command(tmp_path, None)
    (temporary := tmp_path / "temporary").mkdir()
    demo.environment |= {"TMPDIR": str(temporary), "SIGLASSO_DATABASE_URL": "unusable"}
    demo.launch("demo", "--seconds", "25")
    try:
        while "ALERT likely-below-8" not in demo.log:
            assert demo.is_running, demo.log
            time.sleep(0.1)
        with Client(*re.search(r"Open (\S+) and sign in with the key (\S+)", demo.log).groups()) as client:
            assert client.ward()[0]["alerts"]
        assert list(temporary.iterdir())
        assert demo.stop() == 0
    finally:
        demo.close()
    assert not list(temporary.iterdir())
    assert not (tmp_path / "home").exists()
