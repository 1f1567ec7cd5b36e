from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from app.alerts.rules import Category, Check, Priority, Rule
from app.patients.schemas import Current, Result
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
    channel: str
    unit: str | None


class Evidence(BaseModel):
    value: float | None = Field(description="The number that the rule watches, such as a result, a fall or a chance.")
    measurement: Measured | None = Field(description="The result that it rests on, in its own channel's unit.")


class EarlierAcknowledgement(BaseModel):
    acknowledged_at: datetime
    acknowledged_by: str | None
    note: str | None


class AlertDetails(BaseModel):
    target: str
    definition: Rule | Check
    message: str
    current: Current | None = Field(description="The estimate when it was raised or got worse; null if there was none.")
    explanation: Explanation | None
    occasion: Occasion = Field("new", description="Why it was last sent.")
    raised_by: Evidence | None = None
    latest: Evidence | None = None
    earlier_acknowledgements: list[EarlierAcknowledgement] = Field([], description="From before it got worse.")


class Alert(AlertDetails):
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
    resolution: str | None = Field(description="The same in words.")


class AlertBrief(BaseModel):
    id: str
    rule: str
    kind: str = Field("", description="That of its rule or check.")
    threshold: float | None = Field(None, description="Its rule's `below` or `above`.")
    side: Literal["below", "above"] = "below"
    value: float | None = Field(None, description="The number that the rule watches, as it is now.")
    status: AlertStatus
    message: str
    episode_id: str
    category: Category
    priority: Priority
    alerted_at: datetime
    ending: Ending | None
    resolution: str | None


class Episode(BaseModel):
    """A patient's clinical alerts, or technical ones, from the first raised until none is open."""

    id: str
    patient_id: str = Field(description="Empty for the whole site.")
    category: Category
    priority: Priority = Field(description="The highest of its open alerts, or of all once it is resolved.")
    status: AlertStatus = Field(description="`active` while any of its alerts is.")
    message: str = Field(description="That of the alert which most needs attention.")
    occasion: Occasion = Field(description="Why it was last sent. `worse` includes a further rule's alert.")
    raised_at: datetime
    alerted_at: datetime
    resolved_at: datetime | None
    alerts: list[AlertBrief] = Field(description="Those that most need attention first.")


class Acknowledgement(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"note": "Blood count ordered."}]})

    note: str | None = Field(None, max_length=2000)
    seen: AwareDatetime | None = Field(
        None, description="The newest `alerted_at` that was shown. Whatever has alerted since stays active."
    )
