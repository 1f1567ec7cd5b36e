"""Replays patients over MLLP, shuffled and repeated, with a `kill -9` halfway, and checks what the service then holds.

python -m benchmarks.replay_mllp readings.parquet --patients 200
"""

import argparse
import json
import random
import tempfile
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import hl7
import numpy as np
import polars as pl
from hl7.client import MLLPClient

from benchmarks.physionet import screened
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.loinc import LOINC
from tests.conftest import Server, free_port

SENDERS = 4
REPEATED_SHARE = 0.2
TOLERANCE = 1e-9
PAGE = 500


class Message(NamedTuple):
    control_id: str
    text: str
    usable: frozenset[tuple]
    """Its plausible readings, as (patient, time, channel, value)."""


def replay(server, table, *, hours_per_message, seed=0):
    """`table` is long, with times in hours. `server` has not been started."""
    port = free_port()
    server.environment["SIGLASSO_MLLP_PORT"] = str(port)
    server.start()
    local = [{"code": name, "channel": name} for name in KNOWN_CHANNELS if name not in LOINC]
    server.http.put("/v1/site/codes", json={"codes": local}).raise_for_status()

    table = _dated(table, hours_per_message)
    messages, chance = _messages(table), random.Random(seed)
    sends = messages + chance.sample(messages, int(len(messages) * REPEATED_SHARE))
    chance.shuffle(sends)
    queue, answers = deque(sends), []
    _send(port, queue, answers, kill=server.kill, kill_after=len(sends) // 2)
    server.start()
    # Checked before anything is sent again, since a repeat would hide a loss.
    acknowledged = set().union(*(message.usable for message, code in answers if code != "AR"))
    lost, before_kill = acknowledged - _stored(server.http), len(answers)
    _send(port, queue, answers)

    expected, stored = set().union(*(message.usable for message in messages)), _stored(server.http)
    differences = [_difference(server.http, own) for own in table.partition_by("patient_id")]
    return {
        "patients": len(differences),
        "readings": len(table),
        "messages": len(messages),
        "sent": len(sends),
        "answers": {code: sum(given == code for _, given in answers) for code in ("AA", "AE", "AR")},
        "answered_before_kill": before_kill,
        "readings_acknowledged_before_kill": len(acknowledged),
        "lost_in_kill": len(lost),
        "stored": len(stored),
        "missing_or_extra": len(expected ^ stored),
        "estimates": sum(count for count, _ in differences),
        "trajectories_that_differ": sum(not largest <= TOLERANCE for _, largest in differences),
        "largest_difference": max(largest for _, largest in differences),
    }


def _dated(table, hours_per_message):
    start = (datetime.now(UTC) - timedelta(hours=table["time"].max() + 1)).replace(microsecond=0)
    return table.with_columns(
        part=pl.col("time") // hours_per_message,
        time=pl.lit(start) + pl.duration(seconds=(pl.col("time") * 3600).round().cast(pl.Int64)),
    )


def _messages(table):
    columns = ("patient_id", "time", "channel", "value")
    usable, messages = set(screened(table).select(columns).rows()), []
    for number, part in enumerate(table.partition_by("patient_id", "part")):
        rows = part.select(columns).rows()
        segments = [
            f"MSH|^~\\&|REPLAY||||{rows[-1][1]:%Y%m%d%H%M%S%z}||ORU^R01|{number}|P|2.5||||||UNICODE UTF-8",
            f"PID|1||{rows[0][0]}^^^^MR",
            f"OBR|1||{number}",
        ]
        for index, (_, time, channel, value) in enumerate(rows, 1):
            code = f"{LOINC[channel].split()[0]}^^LN" if channel in LOINC else f"{channel}^^L"
            unit = KNOWN_CHANNELS[channel].unit or ""
            segments.append(f"OBX|{index}|NM|{code}||{value}|{unit}|||||F|||{time:%Y%m%d%H%M%S%z}")
        messages.append(Message(str(number), "\r".join(segments), frozenset(usable.intersection(rows))))
    return messages


def _send(port, queue, answers, kill=None, kill_after=None):
    """As an interface engine does: a message leaves the queue only when it is acknowledged."""
    lock = threading.Lock()

    def send():
        with MLLPClient("127.0.0.1", port) as client:
            while True:
                with lock:
                    if not queue:
                        return
                    message = queue.popleft()
                try:
                    reply = client.send_message(message.text)
                except ConnectionError:
                    reply = b""
                if not reply:
                    queue.appendleft(message)
                    return
                msa = hl7.parse(reply[1:-2].decode()).segment("MSA")
                if str(msa[2]) != message.control_id:
                    raise ValueError(f"Message {message.control_id} was answered with {msa}.")
                with lock:
                    answers.append((message, str(msa[1])))
                    if len(answers) == kill_after:
                        kill()

    with ThreadPoolExecutor(SENDERS) as pool:
        for sender in [pool.submit(send) for _ in range(SENDERS)]:
            sender.result()


def _pages(http, path):
    offset, total = 0, 1
    while offset < total:
        page = http.get(path, params={"limit": PAGE, "offset": offset}).raise_for_status().json()
        yield from page["items"]
        offset, total = offset + PAGE, page["total"]


def _stored(http):
    return {
        (patient["id"], datetime.fromisoformat(reading["time"]), reading["channel"], reading["value"])
        for patient in _pages(http, "/v1/patients")
        for reading in _pages(http, f"/v1/patients/{patient['id']}/readings")
        if reading["value"] is not None
    }


def _difference(http, readings):
    """The number of estimates, and the most that one or its interval differs from `predict` on the source table."""
    table = readings.drop("part").write_csv(datetime_format="%Y-%m-%dT%H:%M:%SZ")
    predicted, followed = (
        answer.raise_for_status().json()["patients"][0]
        for answer in (
            http.post("/v1/models/haemoglobin/predict", content=table),
            http.get(f"/v1/patients/{readings['patient_id'][0]}/trajectory"),
        )
    )
    if predicted["time"] != followed["time"]:
        return len(predicted["time"]), float("inf")
    one, other = (
        [patient["targets"]["haemoglobin"][name] for name in ("estimate", "lower", "upper")]
        for patient in (predicted, followed)
    )
    return len(predicted["time"]), float(np.abs(np.subtract(one, other)).max(initial=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="Parquet: patient_id, time in hours, channel, value.")
    parser.add_argument("--patients", type=int, default=200, help="The first so many, by id.")
    parser.add_argument("--hours-per-message", type=float, default=6)
    parser.add_argument("--haematocrit", action="store_true", help="Send a third of haematocrit as haemoglobin.")
    arguments = parser.parse_args()
    table = pl.read_parquet(arguments.table, columns=["patient_id", "time", "channel", "value"])
    chosen = table["patient_id"].unique().sort().head(arguments.patients).to_list()
    table = table.filter(pl.col("patient_id").is_in(chosen), pl.col("channel").is_in(list(KNOWN_CHANNELS)))
    if arguments.haematocrit:
        converted = pl.when(channel="haematocrit").then((pl.col("value") / 3).round(1)).otherwise("value")
        table = table.with_columns(value=converted, channel=pl.col("channel").replace("haematocrit", "haemoglobin"))
    with tempfile.TemporaryDirectory() as name, closing(Server(Path(name), None)) as server:
        result = replay(server, table, hours_per_message=arguments.hours_per_message)
    print(json.dumps(result, indent=2))
    raise SystemExit(any(result[name] for name in ("lost_in_kill", "missing_or_extra", "trajectories_that_differ")))


if __name__ == "__main__":
    main()
