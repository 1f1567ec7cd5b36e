"""What a stored event has to tell, in the terms that HL7 and FHIR share."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from app.alerts.rules import Category, Priority, rank_of
from app.alerts.schemas import Alert, AlertStatus, Episode
from app.events.schemas import REPORT_KIND
from app.events.tables import EventRow
from app.feeds.outgoing.addressee import Addressee
from app.ward.schemas import Snapshot
from siglasso.model.estimates.intervals import DEFAULT_COVERAGE
from siglasso.prediction.as_fhir import (
    DISCLAIMER,
    NO_ESTIMATE,
    Component,
    chance_part,
    estimate_code,
    interval_parts,
    last_result_part,
)

Phase = Literal["start", "continue", "update", "escalate", "end"]
PRIORITY_CODES = {"high": "PH", "medium": "PM", "low": "PL"}
"""The same in IHE ACM and in FHIR's Flag."""


@dataclass(frozen=True, repr=False)
class AlertNews:
    """What an outgoing message says of an alert or an episode."""

    id: str
    rule: str
    """The rule's name. An episode has that of the alert which most needs attention."""
    category: Category
    priority: Priority
    status: AlertStatus
    phase: Phase
    text: str
    notes: list[str]
    raised_at: datetime
    resolved_at: datetime | None
    ending: str | None


@dataclass(frozen=True, repr=False)
class Estimate:
    """An estimate as it is sent out. Its `parts` are its interval, its chances and the last result."""

    model: str
    version: int
    time: datetime
    value: float
    unit: str | None
    parts: list[Component]


@dataclass(frozen=True, repr=False)
class EstimateNews:
    """What an outgoing message says of a patient's estimate, or of why there is none."""

    code: tuple[str, str]
    estimate: Estimate | None
    problem: str
    """Why there is no estimate, if there is none."""
    notes: list[str]


@dataclass(frozen=True, repr=False)
class Letter:
    """All that one outgoing HL7 or FHIR message is written from: who it is about, and what it tells."""

    id: str
    """The id of the delivery, which is the same at each attempt."""
    time: datetime
    addressee: Addressee | None
    """None for the whole site."""
    news: AlertNews | EstimateNews | None
    """None for a test."""


def news_of(event: EventRow, told_before: EventRow | None) -> AlertNews | EstimateNews:
    """Turn a stored event into what a message says. `told_before` is the receiver's last event of the same alert.

    An episode takes its rule from its first alert that has the episode's status, and its other open alerts become
    notes. Its ending is "cleared" only if that of every alert is.
    """
    if event.kind == REPORT_KIND:
        return _of_estimate(Snapshot.model_validate(event.data))
    shown: Alert | Episode
    if event.kind.startswith("alert"):
        shown = alert = Alert.model_validate(event.data)
        rule, ending, resolution = alert.rule, alert.ending, alert.resolution
        notes = [f"Note: {alert.note}"] if alert.note else []
    else:
        shown = episode = Episode.model_validate(event.data)
        lead = next(member for member in episode.alerts if member.status == episode.status)
        # The episode has cleared only if all of it has, since that ending says that the patient is better.
        last = next((member for member in episode.alerts if member.ending != "cleared"), lead)
        rule, ending, resolution = lead.rule, last.ending, last.resolution
        notes = [member.message for member in episode.alerts if member is not lead and member.status != "resolved"]
    is_over = shown.status == "resolved"
    text = shown.message
    if is_over:
        text = f"Resolved. {resolution or ''}"
        if shown.message != resolution:
            text += f" The alert was: {shown.message}"
    return AlertNews(
        id=shown.id,
        rule=rule,
        category=shown.category,
        priority=shown.priority,
        status=shown.status,
        phase=_phase(shown, told_before),
        text=text,
        notes=notes,
        raised_at=shown.raised_at,
        resolved_at=shown.resolved_at,
        ending=ending if is_over else None,
    )


def _phase(shown: Alert | Episode, told_before: EventRow | None) -> Phase:
    """Choose the IHE ACM phase of a message about an alert, given what the receiver was last told of it.

    A resolved alert is "end" and an acknowledged one "update". An active one is "start" if nothing was told, "escalate"
    if its priority rose, "continue" for a reminder, and otherwise "update". It goes by the status and not the event's
    kind, since an alert can be acknowledged after it was resolved.
    """
    if shown.status != "active":
        return "end" if shown.status == "resolved" else "update"
    if told_before is None:
        return "start"
    if rank_of(shown.priority) < rank_of(told_before.data["priority"]):
        return "escalate"
    return "continue" if shown.occasion == "reminder" else "update"


def _of_estimate(report: Snapshot) -> EstimateNews:
    """Turn a ward entry's snapshot into what a message says of its estimate, or of why there is none.

    The notes always begin with the disclaimer, and go on with the estimate's assumption and warnings.
    """
    code = estimate_code(report.target) if report.target else NO_ESTIMATE
    current = report.current
    if current is None:
        return EstimateNews(code, None, report.problem or "There is no estimate.", [DISCLAIMER])
    unit = current.unit
    parts = interval_parts(current.lower, current.upper, DEFAULT_COVERAGE, unit)
    for direction, chances in (("below", current.probability_below), ("fall", current.probability_of_fall)):
        parts += [chance_part(direction, float(size), share, unit) for size, share in chances.items()]
    if last := current.last_result:
        parts.append(last_result_part(last.value, last.bound, unit))
    cold = "The estimate has no result to start from." if current.cold else None
    notes = [note for note in (DISCLAIMER, cold, current.assumption, *current.warnings) if note]
    estimate = Estimate(report.model, current.version, current.time, current.estimate, unit, parts)
    return EstimateNews(code, estimate, "", notes)
