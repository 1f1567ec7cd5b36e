import json
import logging
from ipaddress import ip_network
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from app.logs import JsonFormatter
from app.main import create_app
from app.settings import Settings
from tests.ward.steps import Ward

ORIGIN = {"Origin": "https://ward.example"}
PREFLIGHT = ORIGIN | {"Access-Control-Request-Method": "GET", "Access-Control-Request-Headers": "authorization"}


def test_metrics_follow_the_site_and_hold_no_senders_text(start_app, ward_csv):
    with start_app(run_trainings=False) as client:
        ward = Ward(client)
        ward.send("mrn-4711", haemoglobin={5: 9.0}, heart_rate={5: 90, 4: 9000, 3: 95, 2: 99, -5: 80})
        ward.entries()
        ward.send("mrn-4711", haemoglobin={1: 8.1})
        ward.entries()
        client.get("/v1/patients/mrn-4711")
        client.request("MRN4711", "/mrn-4711")
        dataset = client.post("/v1/datasets", content=ward_csv).json()["id"]
        client.post("/v1/trainings", json={"model": "hb", "dataset_id": dataset, "targets": ["haemoglobin"]})
        key = client.post("/v1/keys", json={"name": "prometheus", "scopes": ["metrics"]}).json()["key"]
        (running,) = client.get("/v1/models/haemoglobin/performance").json()["versions"]
        text = client.get("/metrics", headers={"Authorization": f"Bearer {key}"}).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def value(name, **labels):
        (value,) = (s.value for s in samples if s.name == f"siglasso_{name}" and labels.items() <= s.labels.items())
        return value

    assert "mrn" not in text.lower()
    assert value("request_duration_seconds_count", route="/v1/patients/{patient_id}", status="200") == 1
    assert value("request_duration_seconds_count", route="unmatched", method="other") == 1
    assert [value("skipped_readings_total", kind=kind) for kind in ("future", "implausible", "other")] == [1, 1, 0]
    assert (value("trainings", status="queued"), value("webhook_backlog"), value("database_up")) == (1, 0, 1)
    assert value("model_rmse", model="haemoglobin") == pytest.approx(running["rmse"])


@pytest.mark.parametrize("configured", [False, True])
def test_other_origins_and_forwarded_addresses_count_only_when_named(settings, configured):
    changes = {"cors_origins": [ORIGIN["Origin"]], "trusted_proxies": [ip_network("192.0.2.0/24")]}
    app = create_app(settings.model_copy(update=changes if configured else {}))
    key = {"Authorization": f"Bearer {settings.api_key.get_secret_value()}"}
    with TestClient(app, client=("192.0.2.1", 1)) as client:
        for answer in (client.options("/v1/ward", headers=PREFLIGHT), client.get("/v1/ward", headers=ORIGIN)):
            assert ("access-control-allow-origin" in answer.headers) == configured
        assert ("SigLasso-Warning" in answer.headers.get("access-control-expose-headers", "")) == configured
        stranger = client.get("/v1/ward", headers=key | {"Origin": "https://other.example"})
        assert "access-control-allow-origin" not in stranger.headers
        answer = client.get("/v1/keys", headers=key | {"X-Forwarded-For": "203.0.113.9, 198.51.100.7"})
        (entry,) = client.get("/v1/audit", params={"action": "list_keys"}, headers=key).json()["items"]
    assert entry["address"] == ("198.51.100.7" if configured else "192.0.2.1")
    assert entry["request_id"] == answer.headers["x-request-id"]
    assert (answer.headers["cache-control"], answer.headers["x-content-type-options"]) == ("no-store", "nosniff")


def test_an_exception_is_logged_by_type_and_place_without_its_message():
    try:
        try:
            float("mrn-4711")
        except ValueError as cause:
            raise KeyError("mrn-4711") from cause
    except KeyError as error:
        line = JsonFormatter().format(logging.makeLogRecord({"msg": "Failed.", "exc_info": (KeyError, error, None)}))
    outer, inner = json.loads(line)["exceptions"]
    assert (outer["type"], inner["type"]) == ("builtins.KeyError", "builtins.ValueError")
    assert "test_an_exception" in inner["frames"][0]
    assert "mrn" not in line


def test_the_manual_lists_every_setting():
    page = (Path(__file__).parents[2] / "docs/settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`SIGLASSO_{name.upper()}`" not in page] == []
