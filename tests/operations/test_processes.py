import json
import os
import socket
import ssl
import subprocess
import sys
from uuid import uuid4

import httpx
import pytest

from app.cli.serve import _tls_options
from app.errors import StartupError
from tests.training import steps
from tests.ward.steps import Ward

pytestmark = pytest.mark.slow

PATIENT, VALUE = "mrn-zq4711", "113.4711"


def test_a_server_on_tls_logs_json_with_no_patient_and_times_out_a_stalled_body(unstarted_server, certificate):
    server, (chain, key) = unstarted_server, certificate
    anonymous, tls = (ssl.create_default_context(cafile=chain) for _ in range(2))
    tls.load_cert_chain(chain, key)
    url, authorization = f"https://127.0.0.1:{server.port}", server.http.headers["Authorization"]
    server.http.close()
    http = server.http = httpx.Client(
        base_url=url, headers=server.http.headers, verify=tls, trust_env=False, timeout=60
    )
    server.environment["SIGLASSO_BODY_TIMEOUT_SECONDS"] = "1"
    server.start("--tls-certificate", chain, "--tls-key", key, "--tls-client-ca", chain, "--root-path", "/hb")
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{url}/health/live", verify=anonymous, trust_env=False)
    assert http.get("/assets/docs.js").is_success

    def send_raw(request):
        with tls.wrap_socket(
            socket.create_connection(("127.0.0.1", server.port), 30), server_hostname="127.0.0.1"
        ) as raw:
            raw.sendall(request.encode())
            return int(raw.recv(4096).split()[1])

    given, path = str(uuid4()), f"/v1/patients/{PATIENT}"
    Ward(http).send(PATIENT, haemoglobin={2: 7.4}, heart_rate={1: VALUE})
    assert http.get(path, headers={"X-Request-ID": given}).headers["X-Request-ID"] == given
    head = f"HTTP/1.1\r\nHost: a\r\nAuthorization: {authorization}\r\n"
    multipart = {"Content-Type": "multipart/form-data; boundary=x"}
    statuses = [
        http.get(path, headers={"X-Request-ID": PATIENT}).status_code,
        http.get(path, headers={"Authorization": PATIENT}).status_code,
        http.get(f"/{PATIENT}?value={VALUE}").status_code,
        http.get(f"{path}/readings?limit={VALUE}").status_code,
        http.post("/v1/readings", content=f'{{"{PATIENT}": {VALUE}').status_code,
        http.post("/v1/readings", content=f"--x\r\n{PATIENT} {VALUE}", headers=multipart).status_code,
        send_raw(f"GET {path} {VALUE}\r\n\r\n"),
        send_raw(f"GET {path} {head}Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n"),
        send_raw(f"POST /v1/readings {head}Content-Length: 999\r\n\r\n{PATIENT},{VALUE}"),
    ]
    assert statuses == [200, 401, 404, 422, 422, 422, 400, 200, 408]
    http.close()
    server.stop()

    assert PATIENT not in server.log and VALUE not in server.log
    lines = [json.loads(line) for line in server.log.partition("API key:")[2].splitlines()[1:]]
    (line,) = (line for line in lines if line.get("request_id") == given)
    assert (line["method"], line["route"], line["status"]) == ("GET", "/v1/patients/{patient_id}", 200)
    assert [line["route"] for line in lines if line.get("status") == 401] == ["/v1/patients/{patient_id}"]
    assert any(line["logger"] == "uvicorn.error" for line in lines)


def test_unusable_tls_files_are_refused_in_words(certificate):
    chain, key = certificate
    for files in ((None, key, None), (chain, None, None), (chain, key, key)):
        with pytest.raises(StartupError, match="TLS"):
            _tls_options(*files)


def test_a_worker_takes_what_an_api_process_leaves_and_hands_it_back(start_app, settings, database_url, ward_csv):
    environment = os.environ | {"SIGLASSO_HOME": str(settings.home), "SIGLASSO_DATABASE_URL": database_url or ""}
    with start_app(run_trainings=False) as client:
        training = steps.start(client, steps.upload(client, ward_csv))
        command = [sys.executable, "-m", "app.cli", "worker"]
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) as worker:
            try:
                steps.fit_of(worker.pid)
                worker.terminate()
                _, log = worker.communicate(timeout=60)
            finally:
                worker.kill()
        assert (worker.returncode, steps.state(client, training)["status"]) == (0, "queued")
    assert [json.loads(line)["message"] for line in log.splitlines()][-1] == "The worker has stopped."
