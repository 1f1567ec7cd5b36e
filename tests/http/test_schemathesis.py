"""Generated requests against a real server: no 5xx, and no answer that the OpenAPI document does not describe."""

import subprocess
import sys

import pytest

from tests.conftest import API_KEY
from tests.ward.steps import Ward

pytestmark = pytest.mark.slow

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_nothing(server, tmp_path):
    Ward(server.http).send("bed-4", haemoglobin={9: 9, 2: 7}, heart_rate={3: 90, 0: 120})
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.http.base_url}/openapi.json"]
    options = {
        "--header": f"Authorization: Bearer {API_KEY}",
        "--checks": CHECKS,
        "--phases": "examples,fuzzing",
        "--max-examples": "25",
        "--seed": "1",
        "--generation-database": "none",
        "--suppress-health-check": "all",
        "--exclude-operation-id": "stream_events",  # Its answer lasts minutes.
    }
    run = subprocess.run(
        command + [f"{name}={value}" for name, value in options.items()], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-20_000:] + run.stderr[-2000:]
    assert "Tested: " in run.stdout
