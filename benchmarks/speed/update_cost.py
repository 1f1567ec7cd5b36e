"""One live update, which stores a set of vitals and brings the patient up to date, for several kinds of stay."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from app.db.base import now
from app.db.migrate import open_database
from app.inbox.keeping import RawMessage
from app.ingest.reception import Reception
from app.patients.jobs import Urgency, jobs_for
from app.prediction.predictors import PredictorCache
from app.registry.files import load_model_files
from app.settings import Settings
from app.ward.live import LiveWard
from benchmarks.speed.measure import Row, duration, slower
from siglasso.formats.options import Choices

VITALS = {"heart_rate": 80, "systolic_bp": 120, "mean_bp": 85, "diastolic_bp": 65, "respiratory_rate": 16, "spo2": 92}
RESULT_SECONDS = 8 * 3600
DAY_SECONDS = 24 * 3600


class Stay(NamedTuple):
    days: int = 1
    every: int = 60
    """Seconds between sets of vitals."""
    has_results: bool = True
    has_correction: bool = False


USUAL = Stay()
OTHERS = {
    "On day 14": Stay(days=14),
    "With a day of vitals every 5 s": Stay(every=5),
    "With a corrected pulse and a corrected result": Stay(has_correction=True),
    "With no result yet": Stay(has_results=False),
    "With vitals every 5 s and those corrections": Stay(every=5, has_correction=True),
    "With vitals every 5 s and no result yet": Stay(every=5, has_results=False),
}


class Bed:
    def __init__(self, live_ward: LiveWard, stay: Stay) -> None:
        self._live_ward, self._reception, self._stay = live_ward, Reception(live_ward), stay
        self._id, self._admitted, self._sent = "-".join(map(str, stay)), now() - timedelta(days=15), 0

    def timed_update(self, seconds_into_last_cycle: int) -> float:
        second = self._stay.days * DAY_SECONDS - RESULT_SECONDS + seconds_into_last_cycle
        is_first = not self._sent
        self._send_until(second)
        if is_first and self._stay.has_correction:
            self._correct()
        while self._update(second) == Urgency.HISTORY:
            pass
        started = time.perf_counter()
        self._send_until(second + self._stay.every)
        self._live_ward.updater.update_one(self._id, self._admitted + timedelta(seconds=second))
        return time.perf_counter() - started

    def _update(self, second: int) -> int:
        self._live_ward.updater.update_one(self._id, self._admitted + timedelta(seconds=second))
        with self._live_ward.database.read() as session:
            return int(jobs_for(session, self._id)[0].priority)

    def _send_until(self, end: int) -> None:
        every, result = self._stay.every, {"haemoglobin": 10} if self._stay.has_results else {}
        readings = [
            {"patient_id": self._id, "time": self._at(second), "channel": name, "value": value + second // every % 5}
            for second in range(self._sent, end, every)
            for name, value in (VITALS | ({} if second % RESULT_SECONDS else result)).items()
        ]
        self._reception.store_message(RawMessage(json.dumps({"readings": readings}).encode(), Choices(), "feed"))
        self._sent = end

    def _correct(self) -> None:
        for code, value, unit in (("8867-4", 85, "/min"), ("718-7", 10.5, "g/dL")):
            corrected = {
                "resourceType": "Observation",
                "id": code,
                "status": "corrected",
                "code": {"coding": [{"system": "http://loinc.org", "code": code}]},
                "subject": {"reference": f"Patient/{self._id}"},
                "effectiveDateTime": self._at(RESULT_SECONDS),
                "valueQuantity": {"value": value, "unit": unit},
            }
            self._reception.store_message(RawMessage(json.dumps(corrected).encode(), Choices(), "feed"))

    def _at(self, second: int) -> str:
        return (self._admitted + timedelta(seconds=second)).isoformat()


def update_seconds(stays: list[Stay]) -> list[float]:
    """For each, the median over its last eight hours, which are one whole cycle between results."""
    with tempfile.TemporaryDirectory() as home:
        settings = Settings(home=Path(home), database_url=None)
        with closing(open_database(settings)) as database:
            load_model_files(database, settings.home)
            live_ward = LiveWard(settings, database, PredictorCache(database, "numba"))
            beds = [Bed(live_ward, stay) for stay in stays]
            rounds = [[bed.timed_update(second) for bed in beds] for second in range(300, RESULT_SECONDS, 900)]
    return [statistics.median(own) for own in zip(*rounds, strict=True)]


def rows() -> Iterator[Row]:
    usual, *others = update_seconds([USUAL, *OTHERS.values()])
    yield Row("One live update on day 1", duration(usual), "", "", "10 ms at most")
    for work, seconds in zip(OTHERS, others, strict=True):
        yield slower(f"{work}, against that", seconds, usual, "2x at most")
