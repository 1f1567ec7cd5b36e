import http.client
import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def test_the_first_start_prints_its_key_and_a_kill_loses_nothing(unstarted_server, settings):
    server = unstarted_server
    server.environment["SIGLASSO_API_KEY"] = ""
    server.start()
    key = (settings.home / "api_key").read_text().strip()
    assert f"http://127.0.0.1:{server.port}/ " in server.log
    server.http.headers["Authorization"] = f"Bearer {key}"
    dataset = server.http.post("/v1/datasets", content=b"patient_id,time,channel,value\na,0,x,1").json()

    server.kill()
    server.start("--workers", "2")
    assert server.http.get("/v1/datasets").json()["items"] == [dataset]
    assert server.log.count(key) == 1


def test_a_bad_setting_gives_one_line_and_a_failing_exit_code(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"SIGLASSO_HOME": str(tmp_path / "file")}
    result = subprocess.run([sys.executable, "-m", "app.cli", "serve"], env=environment, capture_output=True, text=True)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "SIGLASSO_HOME" in line


def test_a_url_too_long_for_the_server_gets_a_problem(server):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=10)
    connection.request("GET", "/v1/patients/7/trajectory?at=" + "1" * 66_000)
    answer = connection.getresponse()
    assert (answer.status, answer.getheader("Content-Type")) == (400, "application/problem+json")
    assert "URL is over 65,535 bytes" in json.load(answer)["detail"]
    connection.close()
