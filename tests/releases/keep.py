"""Keeps what this release stores, as a folder for test_releases.py: `python -m tests.releases.keep NAME`.

It starts from the first release's database with open alerts, so what is kept has been through every migration.
Run it once for each new schema or model format. Folders already kept are never changed.
"""

import json
import lzma
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from app.datasets.example import example_csv
from siglasso.estimator import SigLassoRegressor
from siglasso.simulation.traces import simulate_traces
from siglasso.simulation.ward import simulate_ward
from tests.releases.test_releases import OPEN_ALERTS, opened
from tests.ward.steps import Ward

FEATURES = ["heart_rate", "mean_bp", "age", "fluids"]
MODELS = {"auto": {}, "paper": {"method": "paper", "depth": 3}, "forecast": {"horizon_hours": 2, "window_hours": 8}}
LISTS = ("datasets", "models/auto", "models/auto/versions", "models/auto/aliases/staging/history", "keys", "site/codes")


def keep(folder, home):
    patient = simulate_ward(1, hours=12, seed=5)[0]
    series = {name: {"time": time.tolist(), "value": value.tolist()} for name, (time, value) in patient.items()}
    more = {
        "haematocrit": (7.5, 27),
        "platelets": (1, 90),
        "red_cells": (9, 300),
        "fluids": (8, 500),
        "weight": (0, 60),
    }
    series |= {name: {"time": [time], "value": [value]} for name, (time, value) in more.items()}
    series["haemoglobin"] = {"time": [0.1, 2, 2, 10], "value": [12, 11, 9, 7], "comparator": [None, None, None, "<"]}
    *traces, trace = simulate_traces(61, hertz=0.25, noise=0.3, lost="zeros")
    series["fhr"] = {"time": (9.5 + trace["fhr"][0]).tolist(), "value": trace["fhr"][1].tolist()}
    files = {
        name: SigLassoRegressor(features=FEATURES, **options).fit(simulate_ward(40)).to_json()
        for name, options in MODELS.items()
    }
    dense = SigLassoRegressor("ph", features=["fhr"], depth=1).fit(traces)
    assert dense.model_.summary()["ph"]["cold"]["path"] == "dense"
    files["dense"] = dense.to_json()
    body = {"patients": [{"id": "simulated", "series": series}]}
    with opened(home, OPEN_ALERTS) as client:
        client.put("/v1/models/haemoglobin/aliases/production", json={"version": 2}).raise_for_status()
        for name, file in files.items():
            client.post(f"/v1/models/{name}/versions", content=file).raise_for_status()
            (folder / f"{name}.json.xz").write_bytes(lzma.compress(file))
        bundled = client.get("/v1/models/haemoglobin/versions/2/artifact").content
        (folder / "haemoglobin.json.xz").write_bytes(lzma.compress(bundled))
        client.put("/v1/models/auto/aliases/staging", json={"version": 1}).raise_for_status()
        client.post("/v1/datasets?id=example", content=example_csv()).raise_for_status()
        client.put("/v1/site/codes", json={"codes": [{"code": "X", "channel": "spo2"}]}).raise_for_status()
        key = client.post("/v1/keys", json={"name": "kept", "scopes": ["predict"], "rate_limit_per_minute": 9})
        ward = Ward(client)
        ward.send(haemoglobin={9: 9, 2: 7}, heart_rate={8: 90, 4: 100, 1: 120}, mean_bp={5: 70})
        ward.state("haemoglobin", 2, 7.2, "corrected")
        entry = {"channel": "red_cells", "time": ward.ago(1), "value": 1, "unit": "units"}
        client.post("/v1/patients/7/readings", json=entry).raise_for_status()
        assert ward.alerts()
        client.post("/v1/patients/7/discharge").raise_for_status()
        routes = [*LISTS, "alerts?patient_id=7", "episodes?patient_id=7", "alerts?patient_id=seen&priority=high"]
        routes += ["patients/7/readings", "patients/7/trajectory?version=2"]
        expected = {
            "body": body,
            "predictions": {
                name: client.post(f"/v1/models/{name}/predict?below=10", json=body).json()
                for name in (*files, "haemoglobin")
            },
            "answers": {route: client.get(f"/v1/{route}").raise_for_status().json() for route in routes},
        }
        key.raise_for_status()
    with closing(sqlite3.connect(home / "siglasso.db")) as database:
        (folder / "siglasso.sql.xz").write_bytes(lzma.compress("\n".join(database.iterdump()).encode()))
    (folder / "expected.json.xz").write_bytes(lzma.compress(json.dumps(expected).encode()))


if __name__ == "__main__":
    (target := Path(__file__).parent / sys.argv[1]).mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        keep(target, Path(scratch))
