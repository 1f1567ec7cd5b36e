"""A little work is interpreted, with the compiled kernels' very numbers."""

import json
import lzma
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from siglasso import kernels, load_model, simulate_ward
from siglasso.simulation.traces import simulate_traces

KEPT = Path(__file__).parents[1] / "releases"
MODELS = [f"schema-0008/{name}" for name in ("haemoglobin", "auto", "forecast", "paper", "dense")] + ["format-1/auto"]
AWKWARD = {
    "haemoglobin": ([-1e6, 0, 0, 3, 9], [13, 9, 6, 5, 8], [None, None, None, "<", None]),
    "haematocrit": ([1, 9], [0, 25]),
    "heart_rate": ([5, 0, 0, 1e9], [1e12, 0, 90, -1e12]),
    "red_cells": ([4, 4], [300, 250]),
    "lactate": ([2], [0]),
}


@pytest.mark.parametrize("name", MODELS)
def test_interpreted_and_compiled_estimates_are_the_same_to_the_bit(name, monkeypatch):
    model = load_model(lzma.decompress((KEPT / f"{name}.json.xz").read_bytes()))
    patients = simulate_traces(1) if name.endswith("dense") else [*simulate_ward(2, bleeding=True), AWKWARD, {}]
    at = [0.1, 0.3, 0.5] if name.endswith("dense") else None
    monkeypatch.setattr(kernels, "WORTH_LOADING", np.inf)
    monkeypatch.setattr(kernels, "WORTH_COMPILING", np.inf)
    monkeypatch.setattr(kernels._Process, "elements", 0)
    answers = {}
    for compiles in (True, False):
        monkeypatch.setattr(kernels._Process, "compiles", compiles)
        answers[compiles] = [
            (estimates.estimate.tolist(), estimates.lower.tolist(), estimates.upper.tolist(), trajectory.warnings)
            for explain in (False, True)
            for trajectory in model.predict(patients, at, explain=explain)
            for estimates in trajectory.targets.values()
        ]
        assert bool(kernels._Process.elements) != compiles
    assert answers[True] == answers[False]


def test_one_bed_needs_neither_the_compiler_nor_the_libraries_for_training(tmp_path):
    (tmp_path / "bed.csv").write_text("patient_id,time,hb,pulse\n" + "".join(f"a,{h},9,{80 + h}\n" for h in range(48)))
    program = (
        "import sys; from app.cli.main import run; run(['predict', '--local', 'bed.csv', '--format', 'json']); "
        "print(*sys.modules, file=sys.stderr)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True, capture_output=True
    )
    assert len(json.loads(done.stdout)["patients"][0]["time"]) == 48
    assert {"polars", "numba", "sklearn", "scipy", "pandas", "fastapi"} & set(done.stderr.split()) == {"polars"}


@pytest.mark.parametrize(("is_cached", "elements"), [(True, kernels.WORTH_LOADING), (False, kernels.WORTH_COMPILING)])
def test_more_work_is_compiled_and_sooner_if_that_is_only_loading(monkeypatch, is_cached, elements):
    monkeypatch.setattr(kernels._Process, "compiles", False)
    monkeypatch.setattr(kernels._Process, "elements", 0)
    which = kernels.kernel(lambda values: "interpreted")
    monkeypatch.setattr(kernels._Process, "calls", {})
    which._compiled, which._is_cached = mock.Mock(return_value="compiled"), is_cached
    assert [which((np.empty(elements // 2),)) for _ in range(3)] == ["interpreted", "interpreted", "compiled"]
    assert which._compiled.compile.called != is_cached  # What was interpreted is cached for the next process.


def test_a_kernel_that_was_compiled_is_found_in_the_cache():
    from siglasso.arrays import all_within

    kernels.always_compile()
    all_within(np.zeros(1), 0.0, 1.0)
    assert (kernels.kernel(all_within.__wrapped__)._is_cached, kernels.kernel(lambda: 0)._is_cached) == (True, False)
