"""The ward's entries and its patients as the API shows them."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, Field

from app.alerts.schemas import AlertBrief, Measured
from app.alerts.stored_notices import NoticesBesideTexts
from app.patients.schemas import Current, IdentifierOut, Location, PatientBrief, PlacementOut, Result, StayOut, VisitOut
from app.ward.config.monitoring import Overrides
from siglasso.notices import Notice


class Change(BaseModel):
    """How far a target's newest measurement is from the one before, and when that one was drawn."""

    amount: float = Field(description="In the target's unit.")
    since: datetime


class Given(BaseModel):
    """The total of the red cells that a patient was given, and when the last were."""

    millilitres: float
    last_at: datetime


class Snapshot(NoticesBesideTexts):
    """One patient's estimate, result and vitals for one model and target, as the last update left them."""

    patient_id: str
    model: str
    target: str
    current: Current | None = Field(description="Null if the model cannot be used.")
    problem: str | None = Field(description="Why there is no estimate.")
    problem_notice: Notice | None = Field(description="The same as `problem`, with a stable code and typed values.")
    last_measurement: Measured | None = Field(None, description="The newest result or haematocrit. It needs no model.")
    change: Change | None = Field(None, description="From the result before to the newest, unless either is a bound.")
    vitals: dict[str, Result] = Field({}, description="The newest pulse and pressures, by channel.")
    red_cells: Given | None = Field(None, description="The red cells given in this stay.")
    vitals_time: datetime | None = Field(description="The time of the newest vital that the model reads.")
    stale_after_hours: float
    updated_at: datetime


class WardEntry(Snapshot):
    """A line of the ward list: a patient's estimate for one model and target, its age and the open alerts."""

    name: str | None = Field(description="Only at a site that stores names.")
    location: Location | None = Field(description="Where the patient is now, if that is known.")
    last_result_age_hours: float | None
    vitals_age_hours: float | None
    stale: bool = Field(description="True if vitals are old or absent, or the estimate is overdue: do not trust it.")
    behind: bool = Field(description="True if a result has arrived that this entry does not show yet.")
    muted_until: datetime | None = Field(description="Set while the patient's own settings keep a rule from alerting.")
    alerts: list[AlertBrief] = Field(description="Those not resolved, with what most needs attention first.")


class Unwatched(BaseModel):
    """A patient who is present but has no entry in the ward list, and the reason."""

    patient_id: str
    name: str | None
    location: Location | None
    last_measurement: Measured | None = Field(description="The newest haemoglobin, if the stay is open.")
    reason: str


class PatientOut(PatientBrief):
    """A stored patient: who and where they are, their stays, their own settings and their ward entries."""

    identifiers: list[IdentifierOut]
    merged_ids: list[str] = Field(description="The records that were merged into this one. Their ids still lead here.")
    name: str | None
    birth_date: date | None
    age: float | None = Field(description="In years, today.")
    sex: Literal["female", "male"] | None
    location: Location | None
    placements: list[PlacementOut] = Field(description="Where the patient has been, the latest first.")
    visits: list[VisitOut]
    stays: list[StayOut] = Field(description="The latest first.")
    monitoring: Overrides = Field(description="They end with the stay.")
    muted_until: datetime | None = Field(description="When they stop, or stopped, keeping any rule from alerting.")
    ward: list[WardEntry]
