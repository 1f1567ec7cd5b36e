"""Clients that keep writing through a fault, and remember what was acknowledged."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import httpx

from app.access.audit import verify
from app.db.migrate import open_database
from tests.training.steps import eventually

NO_ANSWER = 0
CHANNELS = 20
MAX_REQUESTS = 5000
CSV = {"Content-Type": "text/csv"}


def batch(patient, number):
    """One reading on each channel, all with this number as their value."""
    time = (datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=number)).isoformat()
    rows = (f"{patient},{time},c{channel},{number}" for channel in range(CHANNELS))
    return "\n".join(["patient_id,time,channel,value", *rows]).encode()


def every_item(http, path):
    items = []
    while page := http.get(path, params={"limit": 500, "offset": len(items)}).raise_for_status().json()["items"]:
        items += page
    return items


def stored_batches(http, patient):
    """The numbers of a patient's batches, each of which must be whole."""
    sizes = Counter(reading["value"] for reading in every_item(http, f"/v1/patients/{patient}/readings"))
    assert set(sizes.values()) == {CHANNELS}
    return set(sizes)


class Load:
    """Each client has a patient, and sends batches in turn as live readings and as a data set."""

    def __init__(self, servers, clients_each):
        self.clients = {str(uuid4()): server.http for server in servers for _ in range(clients_each)}
        self.statuses = {patient: [] for patient in self.clients}
        self.batches = {patient: set() for patient in self.clients}
        self.datasets = set()
        self._stopping = threading.Event()

    @contextmanager
    def running(self):
        with ThreadPoolExecutor(len(self.clients)) as pool:
            self._writers = [pool.submit(self._write, patient) for patient in self.clients]
            try:
                self.wait_for(200, 201)
                yield self
            finally:
                self._stopping.set()
        for writer in self._writers:
            writer.result()

    def wait_for(self, *wanted, times=1):
        """Until every client has had each of these statuses, counting from now."""
        marks = [(seen, len(seen)) for seen in self.statuses.values()]

        def happened():
            assert self.seen <= {200, 201, 503, NO_ANSWER}
            assert not any(writer.done() for writer in self._writers)
            return all(seen[mark:].count(status) >= times for seen, mark in marks for status in wanted)

        eventually(happened)

    @property
    def seen(self):
        return {status for statuses in self.statuses.values() for status in statuses}

    def assert_nothing_lost(self, server):
        for patient, acknowledged in self.batches.items():
            assert acknowledged <= stored_batches(server.http, patient)
        sizes = {dataset["id"]: dataset["readings"] for dataset in every_item(server.http, "/v1/datasets")}
        assert {sizes.get(dataset) for dataset in self.datasets} == {CHANNELS}
        with closing(open_database(server.settings)) as database, database.read() as session:
            verdict = verify(session, "", None)
        assert verdict.entries and not verdict.faults

    def _write(self, patient):
        for number in range(MAX_REQUESTS):
            path = "/v1/datasets" if number % 2 else "/v1/readings"
            try:
                answer = self.clients[patient].post(path, content=batch(patient, number), headers=CSV)
                status = answer.status_code
            except httpx.TransportError:
                status = NO_ANSWER
            if status == 200:
                self.batches[patient].add(number)
            elif status == 201:
                self.datasets.add(answer.json()["id"])
            self.statuses[patient].append(status)
            if self._stopping.wait(0 if status in (200, 201) else 0.1):
                return
