"""The requests and answers of the routes for live patients."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from siglasso.formats.amendments.statements import Status
from siglasso.formats.left_out import LeftOut
from siglasso.formats.times import TimeKind
from siglasso.notices.answers import WithNotices
from siglasso.prediction.schemas import Time


class NotAlerted(BaseModel):
    """A critical result that was stored but raises no alert, and why."""

    patient_id: str
    time: float | str
    channel: str
    value: float
    bound: str | None
    reason: str


class PatientChange(BaseModel):
    """Something new that a message said of who a patient is, or where."""

    patient_id: str
    kind: str = Field(description="Such as `admit`, `transfer`, `discharge`, `cancel_discharge`, `update` or `merge`.")
    merged_id: str | None = Field(None, description="The record that was merged into this patient.")


class Receipt(LeftOut):
    """What the sender of a message is told: what was stored, what was left out, and why."""

    stored: int = Field(description="Statements that were new.")
    repeated: int = Field(description="Those that were stored already.")
    discharges: int
    in_the_future: int = Field(description="Readings and discharges not stored for that reason.")
    patients: list[str]
    not_alerted: list[NotAlerted] = Field([], description="The first 100 critical results that raise no alert.")
    not_alerted_total: int = 0
    unmatched: int = Field(0, description="Corrections and withdrawals that name no stored result.")
    changes: list[PatientChange] = Field([], description="What was new of who the patients are, and where.")


class Result(BaseModel):
    """A measured result."""

    time: datetime
    value: float
    bound: str | None = Field(description='"<" or ">" if the true value is only known to be past `value`.')


class Current(WithNotices):
    """An estimate at the moment of an update."""

    version: int
    unit: str | None
    time: datetime
    estimate: float
    lower: float
    upper: float
    cold: bool = Field(description="Whether it has no result to start from.")
    trend_per_hour: float | None = Field(description="Over the last hour, and since the last result.")
    recent: list[float] = Field(description="Half-hourly estimates over up to six hours, ending with this one.")
    probability_below: dict[str, float] = Field(description="By threshold: the channel's own and the rules'.")
    probability_of_fall: dict[str, float] = Field({}, description="By the rules' sizes: of a fall since the result.")
    last_result: Result | None = Field(description="Of results that disagree at one time, the worse.")
    assumption: str | None = Field(None, description="What the estimate assumes of transfusions.")


Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f]*$")]
Name = Annotated[Text, Field(min_length=1)]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{}]})


class OfVisit(_Request):
    """Which of a patient's visits is meant."""

    visit: Text = Field("", description="The visit's number. Without one it is whichever the patient has.")


class DischargeRequest(OfVisit):
    """When a patient left, and from which visit."""

    time: Time | None = Field(None, description="By default now, or the last reading if that is later or in hours.")


class Location(BaseModel):
    """A place in a hospital."""

    ward: Text = ""
    room: Text = ""
    bed: Text = ""
    facility: Text = ""


class MoveRequest(Location, OfVisit):
    """Where and when a patient is admitted or transferred."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"ward": "ICU", "bed": "4"}]})

    time: AwareDatetime | None = Field(None, description="By default now.")
    patient_class: Literal["", "I", "O", "E", "P", "R", "B"] = Field("", description="As in HL7: I is an inpatient.")


class IdentifierOut(BaseModel):
    """A number by which an authority knows a patient."""

    system: Name = Field(description="Who assigned it: an HL7 authority's name, or a URI such as urn:oid:1.2.3.")
    value: Name
    type: Text = ""


class Description(_Request):
    """What to set of a patient's details. A field that is left out stays as it is."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"birth_date": "1956-01-01", "sex": "female"}]})

    birth_date: date | None = None
    sex: Literal["female", "male"] | None = None
    name: Name | None = Field(None, description="Refused unless SIGLASSO_STORE_NAMES is on.")
    identifiers: list[IdentifierOut] = Field([], max_length=10, description="To add.")


class MergeRequest(_Request):
    """The patient that a record is merged into, or its new id."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"into": "bed-5"}]})

    into: Name = Field(description="The id that the patient goes on under.")


class PlacementOut(Location):
    """Where a patient was, from one time until another."""

    since: datetime
    until: datetime | None


class VisitOut(BaseModel):
    """A visit that the hospital has given a number."""

    number: str
    patient_class: str
    since: datetime | None
    until: datetime | None


class StayOut(BaseModel):
    """A run of a patient's readings with no discharge or long silence in it."""

    start: float | str
    last_reading: float | str
    discharged: float | str | None
    ended: bool = Field(description="By discharge, by a later stay or by silence.")


class PatientBrief(BaseModel):
    """A stored patient, as the list of them shows one."""

    model_config = ConfigDict(from_attributes=True)

    id: str
    time_kind: TimeKind
    received_at: datetime = Field(description="When something new last arrived.")


class StoredReading(BaseModel):
    """A reading as it is on record, whether or not it still stands."""

    id: str = Field(description="Names it among the patient's, to correct or withdraw it.")
    time: float | str
    channel: str
    value: float | None
    unit: str | None
    bound: str | None
    status: Status
    stands: bool = Field(description="False if it was replaced or withdrawn, and is only kept on record.")
    received_at: str
    author: str | None = Field(description="Who entered it, if that was by hand.")


class StaysRequest(BaseModel):
    """Which stored stays to copy into a data set."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"ended_only": False}]})

    ended_only: bool = Field(False, description="Leave out stays that are still going on.")
    patient_id_prefix: str = Field("", max_length=200)
