"""The alerts that a rule would have raised over a series of moments, by the same steps as on a ward."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from app.alerts.course import advance
from app.alerts.judging import Observed, judge
from app.alerts.rules import OF_MEASUREMENTS, Rule


class Replayed(NamedTuple):
    """An alert or an episode that a replay gave. Times are in hours, and `ended` is infinite if it never did."""

    raised: float
    ended: float
    high_from: float
    """When its priority became high; infinite if it never did."""
    announced: list[float]
    """Each time that it was sent."""


def replay(rule: Rule, moments: Iterable[Observed]) -> Iterator[Replayed]:
    """Yield the alerts that one rule would have raised over these moments, which are in order of time.

    A rule on measurements skips a moment whose `measurements` are the very same object as the last one's. Nothing is
    acknowledged, and no reminder is sent.
    """
    course, judged = None, None
    announced, high_from = list[float](), math.inf
    for observed in moments:
        if rule.kind in OF_MEASUREMENTS and observed.measurements is judged:
            continue
        judged = observed.measurements
        step, course = advance(rule, judge(rule, observed), course, observed.now)
        if step == "clear":
            yield Replayed(announced[0], observed.now, high_from, announced)
            announced, high_from = [], math.inf
        elif step != "none":
            announced.append(observed.now)
            if course and course.priority == "high":
                high_from = min(high_from, observed.now)
    if announced:
        yield Replayed(announced[0], math.inf, high_from, announced)


def episodes_of(alerts: Sequence[Replayed]) -> list[Replayed]:
    """Merge alerts into episodes: those that are open at one time, or of which one is raised as another ends."""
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
