"""The alerts that a rule would have raised over a series of moments, by the same steps as on a ward."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from app.alerts.course import advance
from app.alerts.judging import Observed, judge
from app.alerts.rules import OF_MEASUREMENTS, Rule


class Replayed(NamedTuple):
    """Times are in hours."""

    raised: float
    ended: float
    high_from: float
    """Infinite if it was never high."""
    announced: list[float]


def replay(rule: Rule, moments: Iterable[Observed]) -> Iterator[Replayed]:
    course, announced, high_from, judged = None, list[float](), math.inf, None
    for seen in moments:
        if rule.kind in OF_MEASUREMENTS and seen.measurements is judged:
            continue
        judged = seen.measurements
        step, course = advance(rule, judge(rule, seen), course, seen.now)
        if step == "clear":
            yield Replayed(announced[0], seen.now, high_from, announced)
            announced, high_from = [], math.inf
        elif step != "none":
            announced.append(seen.now)
            high_from = min(high_from, seen.now if course and course.priority == "high" else math.inf)
    if announced:
        yield Replayed(announced[0], math.inf, high_from, announced)


def episodes_of(alerts: Sequence[Replayed]) -> list[Replayed]:
    """Alerts that are open at one time, or of which one is raised as another ends, as one."""
    episodes: list[Replayed] = []
    for alert in sorted(alerts):
        if episodes and alert.raised <= (last := episodes[-1]).ended:
            announced = sorted({*last.announced, *alert.announced})
            episodes[-1] = Replayed(
                last.raised, max(last.ended, alert.ended), min(last.high_from, alert.high_from), announced
            )
        else:
            episodes.append(alert)
    return episodes
