"""What a hospital's beds have on record and send: vitals every five seconds, results among them, and some faults."""

import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import count
from typing import NamedTuple

from app.db.base import now
from benchmarks.speed.update_cost import VITALS
from siglasso.clinical.loinc import LOINC

SET = VITALS | {"temperature": 33}
EVERY_SECONDS = 5
FAULTS = {
    "an unknown code": "ETCO2^^L||38",
    "an empty value": f"{LOINC['heart_rate'].split()[0]}^^LN||",
    "a pulse of 0": f"{LOINC['heart_rate'].split()[0]}^^LN||0",
}
"""Each takes the place of a set's pulse."""
FAULTY_SHARE, RESULT_SHARE, CRITICAL_SHARE = 0.1, 0.004, 0.001

_numbers = count()


class Sent(NamedTuple):
    message: bytes
    statements: int
    """How many the service should store."""
    critical_for: str | None = None


def past_day(beds: int) -> str:
    """A table of hourly vitals and two results for each bed."""
    lines = [",".join(["patient_id,time,haemoglobin", *SET])]
    for hours in range(24, 0, -1):
        time, result = (now() - timedelta(hours=hours)).isoformat(), "" if hours % 12 else 10.5
        vitals = ",".join(str(value + hours % 5) for value in SET.values())
        lines += [f"bed-{bed},{time},{result},{vitals}" for bed in range(beds)]
    return "\n".join(lines)


def vitals_of(bed: int, time: datetime, fault: str | None = None) -> Sent:
    observations = [f"{LOINC[name].split()[0]}^^LN||{value + random.randrange(5)}" for name, value in SET.items()]
    observations[0] = FAULTS[fault] if fault else observations[0]
    return Sent(_message(bed, time, [f"{observation}||||||R" for observation in observations]), len(SET) - bool(fault))


def traffic(beds: int, start: datetime, critical: set[int]) -> Iterator[Sent]:
    """The beds' messages in turn, without end. A bed that has a critical result joins `critical`, and has no other."""
    chance = random.Random(len(critical))
    for number in count():
        bed, time = number % beds, start + timedelta(seconds=number * EVERY_SECONDS / beds)
        if bed not in critical and (drawn := chance.random()) < RESULT_SHARE + CRITICAL_SHARE:
            critical |= {bed} if drawn < CRITICAL_SHARE else set()
            result = f"718-7^^LN||{6.1 if bed in critical else 10.2}|g/dL|||||F"
            yield Sent(_message(bed, time, [result]), 1, f"bed-{bed}" if bed in critical else None)
        else:
            yield vitals_of(bed, time, chance.choice(list(FAULTS)) if chance.random() < FAULTY_SHARE else None)


def _message(bed: int, time: datetime, observations: list[str]) -> bytes:
    number, stamp = next(_numbers), f"{time:%Y%m%d%H%M%S%z}"
    segments = [
        f"MSH|^~\\&|M|H|||{stamp}||ORU^R01|{number}|P|2.6",
        f"PID|1||bed-{bed}^^^H^MR||||19560101|F",
        f"PV1||I|ICU^^{bed}{'|' * 16}visit-{bed}",
        f"OBR|1||{number}|V|||{stamp}",
        *(f"OBX|{place}|NM|{observation}" for place, observation in enumerate(observations, 1)),
    ]
    return "\r".join(segments).encode()
