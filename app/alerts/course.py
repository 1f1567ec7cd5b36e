"""How one rule's alert opens, worsens and clears from one finding to the next."""

import math
from typing import Literal, NamedTuple

from app.alerts.judging import Finding
from app.alerts.rules import OF_ESTIMATES, OF_MEASUREMENTS, Priority, Rule, rank_of
from siglasso.clinical.channels import is_critical

Step = Literal["none", "raise", "worse", "clear"]

CLEAR_HOURS = {**dict.fromkeys(OF_MEASUREMENTS, 0.0), **dict.fromkeys(OF_ESTIMATES, 1.0), "shock": 1.0, "stale": 0.25}
"""By kind of rule, how long its findings must stay clear before the alert ends."""
WORSE_SHARE = 0.1
"""A measured rule alerts again when its result has worsened by this share of its threshold."""
WORSE_CHANCE = 0.4
"""A rule on a chance alerts again when the chance has risen by this much."""
WORSE_INDEX = 0.3
"""A shock rule alerts again when the index has risen by this much."""


class Course(NamedTuple):
    """What an open alert carries from one finding to the next, to tell whether it has worsened or cleared."""

    priority: Priority
    reference: float | None
    """The severity that a worse one is compared with."""
    clear_since: float | None = None
    """The time, in hours, since which every finding has been clear."""


def advance(rule: Rule, finding: Finding, course: Course | None, now: float) -> tuple[Step, Course | None]:
    """Decide whether a new finding raises, worsens or clears a rule's alert, and return that with the new course.

    A course of None means that no alert is open. `now` is in hours. An alert is worse when its priority rises or its
    severity grows by `worse_by`, and it clears only once its findings have been clear for `CLEAR_HOURS`.
    """
    severity = _severity(rule, finding)
    if course is None:
        return ("raise", Course(priority_of(rule, finding), severity)) if finding.verdict == "raise" else ("none", None)
    if finding.verdict == "clear":
        since = now if course.clear_since is None else course.clear_since
        if now - since >= CLEAR_HOURS[rule.kind] - 1e-6:
            return "clear", None
        return "none", course._replace(clear_since=since)
    if severity is None:
        return "none", course._replace(clear_since=None)
    reference = severity if course.reference is None else course.reference
    priority = min(priority_of(rule, finding), course.priority, key=rank_of)
    if priority != course.priority or round(severity - reference, 6) >= max(worse_by(rule), 1e-6):
        return "worse", Course(priority, severity)
    # Results are compared with the best since, so that a relapse after a transfusion counts. Estimates wander too much.
    return "none", Course(priority, min(reference, severity) if rule.kind in OF_MEASUREMENTS else reference)


def priority_of(rule: Rule, finding: Finding) -> Priority:
    """Choose an alert's priority, which is the rule's own if it has one.

    Otherwise it is high for a rule on measurements whose result is critical, low for a rule on estimates, and medium
    for the rest.
    """
    if rule.priority:
        return rule.priority
    result = finding.measurement
    if rule.kind in OF_MEASUREMENTS and result and is_critical(rule.target or "", result.value, result.bound):
        return "high"
    return "low" if rule.kind in OF_ESTIMATES else "medium"


def worse_by(rule: Rule) -> float:
    """Return how much a rule's severity must grow before its open alert is sent again.

    That is its own `worse_by`, or else a default: `WORSE_SHARE` of a measured threshold, `WORSE_CHANCE`, `WORSE_INDEX`,
    the whole amount of a `no_response` rule, or half the amount of a drop or a fall.
    """
    if rule.worse_by:
        return rule.worse_by
    if rule.kind == "measured":
        return WORSE_SHARE * abs(rule.threshold or 0.0)
    if rule.probability:
        return WORSE_CHANCE
    amount = rule.amount or 0.0
    return {"shock": WORSE_INDEX, "no_response": amount}.get(rule.kind, amount / 2)


def _severity(rule: Rule, finding: Finding) -> float | None:
    """Return a finding's severity, or None if it has none.

    A bound such as <5 that raises a measured rule counts as `worse_by` worse than its number, since nobody knows by how
    much it is.
    """
    if math.isnan(finding.severity):
        return None
    towards = "<" if rule.above is None else ">"
    is_beyond = rule.kind == "measured" and finding.measurement and finding.measurement.bound == towards
    return finding.severity + (worse_by(rule) if is_beyond and finding.verdict == "raise" else 0.0)
