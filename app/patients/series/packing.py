"""Holding a stay's levels as arrays, and packing those into bytes for the database."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from app.patients.readings.statements import StoredStatement
from siglasso.arrays import Floats

Runs = dict[tuple[str, str | None, str | None], Floats]
"""By channel, unit and bound: a row of rising times over a row of values."""

_LENGTH_BYTES = 8


def runs_of(rows: Iterable[StoredStatement]) -> Runs:
    """Group stored readings, which are in order of time, into runs."""
    return runs_from((row.time, row.value, row.channel, row.unit, row.bound) for row in rows)


def runs_from(rows: Iterable[Sequence[Any]]) -> Runs:
    """Group rows into runs.

    They are in order of time, and start with a time, a value, a channel, a unit and a bound.
    """
    grouped = defaultdict[Any, list[Sequence[float]]](list)
    for row in rows:
        grouped[row[2:5]].append(row[:2])
    return {key: np.array(pairs).T for key, pairs in grouped.items()}


def joined(parts: Sequence[Runs]) -> Runs:
    """Join the runs of consecutive spans of time, end to end."""
    if len(parts) == 1:
        return parts[0]
    keys = dict.fromkeys(key for part in parts for key in part)
    return {key: np.concatenate([part[key] for part in parts if key in part], axis=1) for key in keys}


def split_at(runs: Runs, time: float) -> tuple[Runs, Runs]:
    """Split runs in two: up to and including the time, and after it."""
    ends = {key: int(run[0].searchsorted(time, "right")) for key, run in runs.items()}
    before = {key: run[:, : ends[key]] for key, run in runs.items() if ends[key]}
    return before, {key: run[:, ends[key] :] for key, run in runs.items() if ends[key] < run.shape[1]}


def outline_of(runs: Runs) -> Runs:
    """The runs with only the first and the last reading of each."""
    return {key: run[:, [0, -1]] if run.shape[1] > 2 else run for key, run in runs.items()}


def size_of(runs: Runs) -> int:
    """How many readings the runs hold."""
    return sum(run.shape[1] for run in runs.values())


def pack(runs: Runs) -> bytes:
    """Write runs as bytes: a header's length, the JSON header of keys and counts, then all times and all values."""
    header = json.dumps([[*key, run.shape[1]] for key, run in runs.items()]).encode()
    header += b" " * (-len(header) % 8)
    numbers = np.concatenate([np.empty((2, 0)), *runs.values()], axis=1).astype("<f8")
    return len(header).to_bytes(_LENGTH_BYTES, "little") + header + numbers.tobytes()


def unpack(content: bytes) -> Runs:
    """Read the runs that `pack` wrote, as read-only views of the bytes."""
    start = _LENGTH_BYTES + int.from_bytes(content[:_LENGTH_BYTES], "little")
    numbers = np.frombuffer(content, "<f8", offset=start).reshape(2, -1)
    runs, first = {}, 0
    for channel, unit, bound, count in json.loads(content[_LENGTH_BYTES:start]):
        runs[channel, unit, bound] = numbers[:, first : first + count]
        first += count
    return runs
