"""A hospital's load on one process: whether it keeps up, what a faulty message costs, and what a reading takes."""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from sqlalchemy import func, select, text

from app.db.base import now
from app.db.database import Database
from app.db.migrate import connect
from app.events.tables import EventRow
from app.patients.tables import ReadingRow
from benchmarks.speed.beds import EVERY_SECONDS, FAULTS, SET, Sent, past_day, traffic, vitals_of
from benchmarks.speed.load import http_answer, latencies, mllp_answer, paced, request
from benchmarks.speed.measure import Row, duration, slower
from benchmarks.speed.memory import mebibytes
from benchmarks.speed.serving import service
from tests.conftest import Server, free_port

BEDS, CONNECTIONS = 1000, 16
_READINGS = select(func.count()).select_from(ReadingRow)


class Delays(NamedTuple):
    """In seconds."""

    acknowledged: float
    """The 99th percentile."""
    alerted: float
    """From a critical result, at worst."""
    estimate_stood: float
    """At worst."""

    @property
    def keep_up(self) -> bool:
        return all(delay <= target for delay, target in zip(self, TARGETS, strict=True))


TARGETS = Delays(0.5, 2, 20)


class Hospital(NamedTuple):
    server: Server
    database: Database
    key: str
    mllp_port: int
    beds: int
    critical: set[int]
    """The beds whose alert is open already, so that another such result would raise none."""

    def send(self, messages: Iterator[tuple[float, bytes]], connections: int, protocol: str = "MLLP") -> list[float]:
        if protocol == "MLLP":
            framed = ((due, b"\x0b" + message + b"\x1c\r") for due, message in messages)
            return latencies(self.mllp_port, framed, connections, mllp_answer)
        posts = ((due, request("/v1/readings", body, self.key, "x-application/hl7-v2+er7")) for due, body in messages)
        return latencies(self.server.port, posts, connections, http_answer)

    def readings(self) -> int:
        with self.database.read() as session:
            return session.scalar(_READINGS) or 0

    def delays(self, seconds: float, protocol: str = "MLLP") -> Delays:
        """Send the beds' traffic for so long. It fails if a reading is lost."""
        rate, before, sent = self.beds / EVERY_SECONDS, self.readings(), list[Sent]()
        messages = traffic(self.beds, start := now(), self.critical)

        def make(_number: int) -> bytes:
            sent.append(next(messages))
            return sent[-1].message

        acknowledged, end = self.send(paced(make, seconds, rate), CONNECTIONS, protocol), now()
        time.sleep(2 * TARGETS.alerted)
        if lost := before + sum(one.statements for one in sent) - self.readings():
            raise RuntimeError(f"{lost} readings were lost.")
        estimated, alerted = self._events("estimate", start), self._events("episode.raised", start)
        critical = {
            one.critical_for: start + timedelta(seconds=at / rate) for at, one in enumerate(sent) if one.critical_for
        }
        waits = (min((at for at in alerted[bed] if at > due), default=now()) - due for bed, due in critical.items())
        updates = ([start, *(at for at in estimated[f"bed-{bed}"] if at < end), end] for bed in range(self.beds))
        stood = (later - earlier for times in updates for earlier, later in pairwise(times))
        return Delays(float(np.percentile(acknowledged, 99)), max(waits).total_seconds(), max(stood).total_seconds())

    def _events(self, kind: str, since: datetime) -> defaultdict[str, list[datetime]]:
        query = select(EventRow.patient_id, EventRow.created_at).where(
            EventRow.kind == kind, EventRow.created_at > since
        )
        times = defaultdict(list)
        with self.database.read() as session:
            for patient_id, created_at in session.execute(query.order_by(EventRow.id)):
                times[patient_id].append(created_at)
        return times


@contextmanager
def hospital(url: str | None, beds: int) -> Iterator[Hospital]:
    """A service whose beds have a day on record, have each been heard from once, and are up to date."""
    port = free_port()
    with service(url, SIGLASSO_MLLP_PORT=str(port)) as (server, key), closing(connect(server.settings)) as database:
        found = Hospital(server, database, key, port, beds, set())
        server.http.post("/v1/readings", content=past_day(beds), timeout=600).raise_for_status()
        first = now() - timedelta(seconds=EVERY_SECONDS)
        found.send(((0.0, vitals_of(bed, first).message) for bed in range(beds)), CONNECTIONS)
        time.sleep(5 + beds / 100)
        yield found


def keeping_up(url: str | None, protocol: str, seconds: float) -> Iterator[Row]:
    where = f"{BEDS:,} beds over {protocol} on {_name(url)} for {seconds:.0f} s"
    with hospital(url, BEDS) as site:
        delays = site.delays(seconds, protocol)
        works = ("99% are acknowledged within", "a critical result alerts within", "an estimate stands for at most")
        for work, delay, target in zip(works, delays, TARGETS, strict=True):
            yield Row(f"{where}: {work}", duration(delay), "", "", f"{target} s")
        if protocol == "MLLP":
            yield Row(
                f"A reading on {_name(url)}, with its indexes",
                f"{_bytes(site) / site.readings():.0f} bytes",
                "",
                "",
                "",
            )
            yield from _one_connection(site, _name(url))


def memory_over_ten_minutes() -> Iterator[Row]:
    with hospital(None, BEDS) as site:
        used, all_keep_up = [], True
        for _ in range(5):
            all_keep_up &= site.delays(120).keep_up
            used.append(mebibytes(site.server.process.pid, "VmRSS"))
    work = f"Memory after every two minutes of {BEDS:,} beds, which {'kept up' if all_keep_up else 'fell behind'}"
    yield Row(work, f"{', '.join(f'{one:.0f}' for one in used)} MiB", "", f"{used[-1] / used[0]:.2f}x", "flat")


def keeps_up(url: str | None, beds: int, seconds: float = 45) -> bool:
    with hospital(url, beds) as site:
        return site.delays(seconds).keep_up


def _one_connection(site: Hospital, database_name: str) -> Iterator[Row]:
    """The kinds of message are taken in turn, so that a busy spell hits all alike."""
    kinds, beds, began = [None, *FAULTS], count(), now()

    def make(number: int) -> bytes:
        return vitals_of(
            next(beds) % site.beds, began + timedelta(seconds=number / 100), kinds[number % len(kinds)]
        ).message

    times = site.send(paced(make, 10, None), 1)
    clean, *faulty = (statistics.median(times[place :: len(kinds)]) for place in range(len(kinds)))
    yield slower(
        f"A message on one connection to {database_name}, against a bare insert", clean, _bare_insert(site), ""
    )
    for fault, seconds in zip(FAULTS, faulty, strict=True):
        yield slower(f"One with {fault}, against a clean one", seconds, clean, "1.5x at most")


def _bare_insert(site: Hospital) -> float:
    """Seconds to insert a set of vitals into a table of four columns, and to commit."""
    times, mark = [], "?" if site.database.is_sqlite else "%s"
    with closing(site.database.engine.raw_connection()) as connection:
        cursor = connection.cursor()
        cursor.execute(
            "CREATE TABLE bare (bed text, name text, time float8, value float8, PRIMARY KEY (bed, name, time))"
        )
        insert = f"INSERT INTO bare VALUES {', '.join([f'({mark}, {mark}, {mark}, {mark})'] * len(SET))}"
        for number in range(2000):
            started = time.perf_counter()
            cursor.execute(
                insert,
                [cell for pair in SET.items() for cell in (f"bed-{number % site.beds}", pair[0], number, pair[1])],
            )
            connection.commit()
            times.append(time.perf_counter() - started)
    return statistics.median(times)


def _bytes(site: Hospital) -> int:
    of_sqlite = (
        "SELECT sum(pgsize) FROM dbstat WHERE name IN (SELECT name FROM sqlite_master WHERE tbl_name = 'readings')"
    )
    with site.database.read() as session:
        return int(
            session.scalar(text(of_sqlite if site.database.is_sqlite else "SELECT pg_total_relation_size('readings')"))
        )


def _name(url: str | None) -> str:
    return "PostgreSQL" if url else "SQLite"
