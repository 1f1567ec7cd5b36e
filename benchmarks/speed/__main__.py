"""`make bench`: every row of docs/speed.md."""

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import product
from pathlib import Path

from benchmarks.speed import alert_delay, ingest, kernels, memory, pages, reading, serving, start, training, update_cost
from benchmarks.speed.measure import Row
from tests.cluster.postgres import running_postgres

DATABASES = ("SQLite", "PostgreSQL")


@contextmanager
def empty_database(name: str) -> Iterator[str | None]:
    """Its URL, which is None for SQLite."""
    with running_postgres(durable=True) if name == "PostgreSQL" else nullcontext() as postgres:
        yield postgres and postgres.url


def live_ingest(_data: Path | None) -> Iterator[Row]:
    for name, protocol in product(DATABASES, ("MLLP", "HTTP")):
        with empty_database(name) as url:
            yield from ingest.keeping_up(url, protocol, seconds=60)


def most_beds(_data: Path | None) -> Iterator[Row]:
    for name in DATABASES:
        held = 0
        for beds in range(1000, 10_001, 500):
            with empty_database(name) as url:
                if not ingest.keeps_up(url, beds):
                    break
            held = beds
        yield Row(f"The most beds that keep all three targets on {name}, in steps of 500", f"{held:,}", "", "", "1,000")


def alert_delays(_data: Path | None) -> Iterator[Row]:
    for name in DATABASES:
        with empty_database(name) as url:
            yield from alert_delay.rows(url)


PARTS: dict[str, Callable[[Path | None], Iterator[Row]]] = {
    "kernels": lambda _: kernels.rows(),
    "serving": lambda _: serving.rows(),
    "reading": lambda _: reading.rows(),
    "ingest": live_ingest,
    "beds": most_beds,
    "endurance": lambda _: ingest.memory_over_ten_minutes(),
    "update": lambda _: update_cost.rows(),
    "alerts": alert_delays,
    "memory": lambda _: memory.rows(),
    "pages": lambda _: pages.rows(),
    "start": lambda _: start.rows(),
    "growth": training.growth,
    "training": training.against_plain_recipe,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(PARTS), help="by default, all")
    parser.add_argument("--data", type=Path, help="a folder that holds icu-a/train.parquet; by default, simulate")
    options = parser.parse_args()
    if options.part:
        for row in PARTS[options.part](options.data):
            print(f"| {' | '.join(row)} |", flush=True)
        return
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | SigLasso | Peer | Ratio | Target |\n| --- | --- | --- | --- | --- |", flush=True)
    for part in PARTS:
        # Each in its own process, so that one's memory and threads are not another's.
        subprocess.run([sys.executable, "-m", "benchmarks.speed", part, *sys.argv[1:]], check=True)


main()
