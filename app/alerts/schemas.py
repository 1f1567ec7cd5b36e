"""Alerts and episodes as the API and the events show them."""

from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from app.alerts.rules import Category, Check, Priority, Rule
from app.alerts.stored_notices import NoticesBesideTexts
from app.patients.schemas import Current, Result
from siglasso.notices import Notice
from siglasso.prediction.schemas import Explanation

AlertStatus = Literal["active", "acknowledged", "resolved"]
Occasion = Literal["new", "worse", "reminder", "moved"]
Ending = Literal[
    "cleared",
    "corrected",
    "withdrawn",
    "superseded",
    "moved",
    "merged",
    "discharged",
    "silence",
    "muted",
    "rule_changed",
    "rule_removed",
    "erased",
]


class Measured(Result):
    """A laboratory result, with the channel and the unit that it was reported in."""

    channel: str
    unit: str | None


class Evidence(BaseModel):
    """What an alert rests on at one moment."""

    value: float | None = Field(description="The number that the rule watches, such as a result, a fall or a chance.")
    measurement: Measured | None = Field(description="The result that it rests on, in its own channel's unit.")


class EarlierAcknowledgement(BaseModel):
    """An acknowledgement that stopped covering its alert when the alert got worse."""

    acknowledged_at: datetime
    acknowledged_by: str | None
    note: str | None


class AlertDetails(NoticesBesideTexts):
    """The part of an alert that is stored as JSON: its rule, its message and its evidence."""

    target: str
    definition: Rule | Check
    message: str
    notice: Notice = Field(description="The same as `message`, with a stable code and typed values.")
    current: Current | None = Field(description="The estimate when it was raised or got worse; null if there was none.")
    explanation: Explanation | None
    occasion: Occasion = Field("new", description="Why it was last sent.")
    raised_by: Evidence | None = None
    latest: Evidence | None = None
    earlier_acknowledgements: list[EarlierAcknowledgement] = Field([], description="Those given before it got worse.")


class Alert(AlertDetails):
    """One rule's or check's warning about a patient or the site, from when it is raised until it is resolved."""

    id: str
    patient_id: str = Field(description="Empty for a technical alert about the whole site.")
    model: str
    version: int | None
    rule: str
    status: AlertStatus
    episode_id: str
    category: Category
    priority: Priority
    raised_at: datetime
    alerted_at: datetime = Field(description="When it was raised, or last got worse.")
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str | None
    resolved_at: datetime | None
    ending: Ending | None = Field(description="Why it was resolved. Only `cleared` says that anything is better.")
    resolution: str | None = Field(description="Why it was resolved, in words.")
    resolution_notice: Notice | None = Field(description="The same as `resolution`, with typed values.")


class AlertBrief(NoticesBesideTexts):
    """An alert without its estimate and explanation, as an episode or a ward entry lists it."""

    id: str
    rule: str
    kind: str = Field("", description="The kind of its rule or check.")
    threshold: float | None = Field(None, description="Its rule's `below` or `above`.")
    side: Literal["below", "above"] = "below"
    value: float | None = Field(None, description="The number that the rule watches, as it is now.")
    status: AlertStatus
    message: str
    notice: Notice = Field(description="The same as `message`, with a stable code and typed values.")
    episode_id: str
    category: Category
    priority: Priority
    alerted_at: datetime
    ending: Ending | None
    resolution: str | None
    resolution_notice: Notice | None = Field(description="The same as `resolution`, with typed values.")


class Episode(NoticesBesideTexts):
    """A patient's clinical alerts, or technical ones, from the first raised until none is open."""

    id: str
    patient_id: str = Field(description="Empty for the whole site.")
    category: Category
    priority: Priority = Field(description="The highest of its open alerts, or of all once it is resolved.")
    status: AlertStatus = Field(description="`active` while any of its alerts is.")
    message: str = Field(description="The message of the alert which most needs attention.")
    notice: Notice = Field(description="The same as `message`, with a stable code and typed values.")
    occasion: Occasion = Field(description="Why it was last sent. `worse` includes a further rule's alert.")
    raised_at: datetime
    alerted_at: datetime
    resolved_at: datetime | None
    alerts: list[AlertBrief] = Field(description="Its alerts, with those that most need attention first.")


class Acknowledgement(BaseModel):
    """What someone may add when they acknowledge an alert or an episode."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"note": "Blood count ordered."}]})

    note: str | None = Field(None, max_length=2000)
    seen: AwareDatetime | None = Field(
        None, description="The newest `alerted_at` that was shown. Whatever has alerted since stays active."
    )
