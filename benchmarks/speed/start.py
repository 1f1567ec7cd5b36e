"""From `siglasso serve` to ready: the first time, when the kernels are compiled, and afterwards."""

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


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        first, later = seconds_to_ready(Path(name)), seconds_to_ready(Path(name))
    yield slower("The first start, against a later one", first, later, "")
