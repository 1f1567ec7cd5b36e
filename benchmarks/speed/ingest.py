"""1,000 beds, each sending a set of vitals as HL7 v2 every 5 s, against the bare inserts. It needs PostgreSQL."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, timedelta
from threading import Event, Lock

import numpy as np
import psycopg

from app.db.base import now
from benchmarks.speed.load import http_answer, latencies, mllp_answer, paced, request
from benchmarks.speed.measure import Row, duration
from benchmarks.speed.serving import service
from benchmarks.speed.update_cost import VITALS
from siglasso.clinical.loinc import LOINC
from tests.conftest import free_port

BEDS, RATE, SECONDS, SATURATION_SECONDS, CONNECTIONS = 1000, 200, 120, 10, 16
SET = VITALS | {"temperature": 33}
BEGAN = now() - timedelta(hours=1)


def message(number: int) -> bytes:
    stamp = (BEGAN + timedelta(seconds=number // BEDS * 5)).strftime("%Y%m%d%H%M%S+0000")
    segments = [
        f"MSH|^~\\&|M|H|||{stamp}||ORU^R01|{number}|P|2.6",
        f"PID|1||bed-{number % BEDS}",
        f"OBR|1||{number}|V|||{stamp}",
    ]
    segments += [f"OBX|1|NM|{LOINC[name].split()[0]}^^LN||{value + number % 5}||||||R" for name, value in SET.items()]
    return "\r".join(segments).encode()


def bare_latencies(url: str, seconds: float, rate: float | None, start: int) -> list[float]:
    """The same rows into a copy of the table and its indexes, a transaction per set."""
    work, lock = paced(lambda number: b"%d" % number, seconds, rate, start), Lock()

    def insert(_: int) -> list[float]:
        found = []
        with psycopg.connect(url) as connection, connection.cursor() as cursor:
            while True:
                with lock:
                    due, number = next(work, (0.0, b""))
                if not number:
                    return found
                time.sleep(max(due - time.perf_counter(), 0))
                rows = [(f"bed-{int(number) % BEDS}", name, int(number), value) for name, value in SET.items()]
                cursor.executemany("INSERT INTO bare VALUES (%s, %s, %s, 0, %s, NULL, NULL, 'final', 0, '', 0)", rows)
                connection.commit()
                found.append(time.perf_counter() - due)

    with ThreadPoolExecutor(4) as pool:
        return [latency for found in pool.map(insert, range(4)) for latency in found]


def spread(found: list[float]) -> str:
    return ", ".join(f"p{share} {duration(float(np.percentile(found, share)))}" for share in (50, 99))


@contextmanager
def estimate_ages(url: str) -> Iterator[list[float]]:
    """Each second, how long ago the patient who has waited longest was updated."""
    ages: list[float] = []
    done = Event()
    # One who was never updated has waited since the first reading.
    oldest = """SELECT min(coalesce(refreshed_at, (SELECT min(awaited_from) FROM ward_jobs WHERE patient_id = own.id)))
        FROM patients AS own"""

    def watch() -> None:
        with psycopg.connect(url, autocommit=True) as connection:
            while not done.wait(1):
                if updated := connection.execute(oldest).fetchall()[0][0]:
                    ages.append((now() - updated.replace(tzinfo=UTC)).total_seconds())

    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch)
        try:
            yield ages
        finally:
            done.set()
        watching.result()


def rows(url: str, protocol: str, seconds: float = SECONDS) -> Iterator[Row]:
    mllp_port = free_port()
    with psycopg.connect(url, autocommit=True) as connection:
        with service(url, "--workers=2", SIGLASSO_MLLP_PORT=str(mllp_port)) as (server, key):
            time.sleep(5)  # Ready means that one worker is.

            def make(number: int) -> bytes:
                if protocol == "MLLP":
                    return b"\x0b" + message(number) + b"\x1c\r"
                return request("/v1/readings", message(number), key, "x-application/hl7-v2+er7")

            port, answer = (mllp_port, mllp_answer) if protocol == "MLLP" else (server.port, http_answer)
            with estimate_ages(url) as ages:
                ours = latencies(port, paced(make, seconds, RATE), CONNECTIONS, answer)
            most = len(latencies(port, paced(make, SATURATION_SECONDS, None, len(ours)), CONNECTIONS, answer))
        lost = (len(ours) + most) * len(SET) - connection.execute("SELECT count(*) FROM readings").fetchall()[0][0]
        connection.execute("CREATE TABLE bare (LIKE readings INCLUDING ALL)")
    bare = bare_latencies(url, seconds, RATE, 0)
    bare_most = len(bare_latencies(url, SATURATION_SECONDS, None, len(bare)))
    work = f"Live ingest over {protocol}, {RATE} sets a second for {seconds:.0f} s"
    yield Row(work, spread(ours), spread(bare), f"{lost} lost", "p99 under 0.5 s")
    yield Row("The oldest estimate meanwhile", duration(max(ages)), "", "", "under 15 s")
    rates = (f"{count / SATURATION_SECONDS:,.0f} a second" for count in (most, bare_most))
    yield Row("The rate at which it saturates", *rates, f"{most / bare_most:.2f}", "0.4 at least")
