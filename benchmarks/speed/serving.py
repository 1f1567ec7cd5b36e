"""`predict` over HTTP, with a named key and the audit trail: its throughput, and its latency beside a training."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.load import latencies, paced, request
from benchmarks.speed.measure import Row, medians, slower
from benchmarks.speed.update_cost import VITALS
from siglasso.simulation.ward import simulate_ward
from tests.conftest import Server

PREDICT = "/v1/models/haemoglobin/predict"
LAST_RELEASE = "ee80718"


@contextmanager
def service(database_url: str | None, *options: str, **environment: str) -> Iterator[tuple[Server, str]]:
    """A running service, and a named key for it."""
    with tempfile.TemporaryDirectory() as folder, closing(Server(Path(folder), database_url)) as server:
        server.environment |= {"SIGLASSO_RUN_TRAININGS": "true", **environment}
        server.start(*options)
        key = {"name": "bench", "scopes": ["predict", "ingest"], "rate_limit_per_minute": 10**8}
        yield server, server.http.post("/v1/keys", json=key).json()["key"]


@contextmanager
def last_release() -> Iterator[tuple[Server, str]]:
    """The service as it was released, from the repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", LAST_RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with service(None, PYTHONPATH=folder, PYTHONSAFEPATH="1") as running:
            yield running


def hourly_patient() -> bytes:
    """48 hours of hourly vitals, as a chart has them, and a result about every six hours."""
    (patient,) = simulate_ward(1, hours=48)
    series = {
        name: {"time": time.round(2).tolist(), "value": value.tolist()} for name, (time, value) in patient.items()
    }
    hours = np.arange(48.0)
    for name in (*VITALS, "temperature"):
        series[name] = {"time": hours.tolist(), "value": np.interp(hours, *patient[name]).round(1).tolist()}
    return json.dumps({"patients": [{"id": "bed-4", "series": series}]}).encode()


def long_patient() -> bytes:
    """40 hours of two vitals every five seconds, and a result every eight hours."""
    hours, random = (np.arange(28_800) / 720).round(5).tolist(), np.random.default_rng(0)
    series = {
        name: {"time": hours, "value": random.normal(80, 5, len(hours)).round(1).tolist()}
        for name in ("heart_rate", "mean_bp")
    }
    series["haemoglobin"] = {"time": [0.1, 8, 16, 24, 32], "value": [11, 10.5, 10, 10.2, 9.8]}
    return json.dumps({"patients": [{"id": "bed-4", "series": series}]}).encode()


def one_at_a_time(server: Server, key: str) -> Iterator[Row]:
    """As a client has it, with httpx."""
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    short, long = (
        partial(server.http.post, PREDICT, content=body, headers=headers) for body in (hourly_patient(), long_patient())
    )
    ours, live = medians(short, partial(server.http.get, "/health/live"), repeats=300)
    yield slower("One `predict` for 48 hours, against `/health/live`", ours, live, "3x at most")
    answer = long().raise_for_status()
    ours, parsing = medians(long, lambda: (json.loads(answer.request.content), json.loads(answer.content)), repeats=15)
    yield slower(
        "`predict` for 28,800 points, against `json.loads` of the request and the answer", ours, parsing, "2x at most"
    )


def per_second(port: int, sent: bytes, clients: int) -> float:
    return len(latencies(port, paced(lambda _: sent, 2, None), clients)) / 2


def p99(port: int, sent: bytes) -> float:
    return float(np.quantile(latencies(port, paced(lambda _: sent, 8, 100), 4), 0.99))


def rows() -> Iterator[Row]:
    body = hourly_patient()
    with service(None) as (server, key), last_release() as (release, release_key):
        sent = request(PREDICT, body, key)
        first, *later = latencies(server.port, ((time.perf_counter(), sent) for _ in range(20)), 1)
        yield slower(
            "The first prediction after `ready`, against the next", first, statistics.median(later), "no compiling"
        )
        yield from one_at_a_time(server, key)
        sides = (server.port, sent), (release.port, request(PREDICT, body, release_key))
        for clients in (4, 16):
            turns = [[per_second(*side, clients) for side in sides] for _ in range(5)]
            ours, theirs = map(statistics.median, zip(*turns, strict=True))
            work = f"`predict` for {clients} clients at once, against the last release"
            yield Row(work, f"{ours:,.0f} a second", f"{theirs:,.0f} a second", f"{ours / theirs:.2f}", "2 at least")

        table = subprocess.check_output([sys.executable, "-m", "app.cli", "simulate", "--patients=6000"])
        server.http.post("/v1/datasets?id=bench", content=table).raise_for_status()
        idle = p99(server.port, sent)
        job = {"model": "bench", "dataset_id": "bench", "targets": ["haemoglobin", "mean_bp"]}
        training = f"/v1/trainings/{server.http.post('/v1/trainings', json=job).json()['id']}"
        time.sleep(3)
        busy = p99(server.port, sent)
        if server.http.get(training).json()["status"] != "running":
            raise RuntimeError("The training was not running throughout.")
        yield slower("`predict`'s p99 at 100 a second during a training, against idle", busy, idle, "3x at most")
