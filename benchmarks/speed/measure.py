"""Medians, and the rows that they make."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: str
    target: str


def medians(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """Seconds for each work, taken in turn so that a busy spell hits all alike. The first turn is a warm-up."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for own, work in zip(seconds, works, strict=True):
            started = time.perf_counter()
            work()
            own.append(time.perf_counter() - started)
    return [statistics.median(own[1:]) for own in seconds]


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def faster(work: str, ours: float, peer: float, target: str) -> Row:
    return Row(work, duration(ours), duration(peer), f"{peer / ours:.1f}x faster", target)


def slower(work: str, ours: float, peer: float, target: str) -> Row:
    return Row(work, duration(ours), duration(peer), f"{ours / peer:.1f}x", target)
