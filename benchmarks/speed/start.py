"""From `siglasso serve` to ready, and one bed's estimate: with no kernel compiled yet, and afterwards."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.speed.measure import Row, slower
from tests.conftest import Server


def seconds_to_ready(folder: Path) -> float:
    with closing(Server(folder, None)) as server:
        server.environment |= {"NUMBA_CACHE_DIR": str(folder / "kernels"), "SIGLASSO_RUN_TRAININGS": "true"}
        started = time.perf_counter()
        server.start()
        return time.perf_counter() - started


def seconds_to_estimate(folder: Path) -> float:
    bed = "patient_id,time,haemoglobin,heart_rate,mean_bp\n"
    bed += "".join(
        f"bed,{hour},{'' if hour % 8 else 11 - hour / 24},{80 + hour},{90 - hour / 2}\n" for hour in range(48)
    )
    command = [sys.executable, "-m", "app.cli", "predict", "--local", "-"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    started = time.perf_counter()
    subprocess.run(command, input=bed, env=environment, text=True, capture_output=True, check=True)
    return time.perf_counter() - started


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        first_estimate = seconds_to_estimate(Path(name))
        first, later = seconds_to_ready(Path(name)), seconds_to_ready(Path(name))
        later_estimate = seconds_to_estimate(Path(name))
    yield slower("The first start, against a later one", first, later, "")
    yield slower("The first estimate for one bed, against a later one", first_estimate, later_estimate, "1.5x")
