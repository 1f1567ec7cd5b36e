"""The JSON of a request for a prediction, and of its answer."""

from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, computed_field, model_validator
from pydantic_core import core_schema

from siglasso.formats.readings import MAX_SKIPPED_LISTED, Skipped
from siglasso.formats.times import EXPECTED_TIME, MAX_HOURS
from siglasso.model.estimates.explanation import PartKind
from siglasso.model.settings import Treatments
from siglasso.notices import Notice, messages_of, text_only
from siglasso.notices.answers import WithNotices

MAX_PATIENTS = 10_000

# Spelt out so that a bad time gives one plain fault, and not one for each kind of time that it might have been.
_TIME = core_schema.union_schema(
    [
        core_schema.float_schema(strict=True, allow_inf_nan=False, ge=-MAX_HOURS, le=MAX_HOURS),
        core_schema.str_schema(strict=True),
    ],
    mode="left_to_right",
    custom_error_type="time",
    custom_error_message=f"Give {EXPECTED_TIME}",
)
Time = Annotated[float | str, GetPydanticSchema(lambda _source, _handler: _TIME)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Unit = Annotated[str | None, Field(max_length=200, description="By default the channel's own unit.")]
Comparator = Literal["<", ">"]


class _Strict(BaseModel):
    """A part of a request that refuses a misspelt field or a wrong type, since ignoring it could change an estimate."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Series(_Strict):
    """One channel's readings, as lists of equal length."""

    time: list[Time] = Field(fail_fast=True)
    value: list[float] = Field(fail_fast=True)
    unit: Unit = None
    comparator: list[Comparator | None] | None = Field(
        None, fail_fast=True, description="For each value, its sign if it is a bound such as <5."
    )

    @model_validator(mode="after")
    def _lengths_match(self) -> Self:
        if len(self.time) != len(self.value):
            raise ValueError(
                f"The lengths differ: {len(self.time)} in `time` and {len(self.value)} in `value`. "
                "Give one time for each value"
            )
        if self.comparator is not None and len(self.comparator) != len(self.value):
            raise ValueError("Give one `comparator` for each value, with null for those that are not bounds")
        return self


class Reading(_Strict):
    """One value of one channel at one time."""

    time: Time
    channel: Name
    value: float
    unit: Unit = None
    comparator: Comparator | None = Field(None, description="For a bound such as <5.")


class Patient(_Strict):
    """One patient's readings, and the times to estimate at."""

    id: Name
    series: dict[Name, Series] | None = Field(None, description="The readings, by channel.")
    readings: list[Reading] | None = Field(None, fail_fast=True, description="Instead of `series`.")
    at: list[Time] | None = Field(
        None, fail_fast=True, description="The times to estimate at; by default each distinct time of a feature."
    )

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.series is None) == (self.readings is None):
            raise ValueError("Give exactly one of `series` and `readings`")
        return self


class PredictionRequest(_Strict):
    """The patients to estimate for."""

    patients: list[Patient] = Field(min_length=1, max_length=MAX_PATIENTS, fail_fast=True)


def _is_none(value: object) -> bool:
    return value is None


class Probability(BaseModel):
    """The probability that the target is below or above a threshold, or has fallen by so much."""

    direction: Literal["below", "above", "fall"]
    threshold: float = Field(description="For a fall, its size.")
    probability: list[float | None] = Field(
        description="At each time. Only that of a fall can be null, before the first result."
    )

    @property
    def column(self) -> str:
        """The name of its column in a table, such as probability_below_7."""
        return f"probability_{self.direction}_{self.threshold:g}"


class Contribution(BaseModel):
    """One named part of an estimate, such as what one channel adds to it."""

    kind: PartKind
    channel: str | None
    label: str
    contribution: list[float] = Field(description="In the target's unit, at each time.")


class Explanation(BaseModel):
    """An estimate split into named parts, and put into words."""

    text: str = Field(description="The estimate at the latest time, in words.")
    parts: list[Contribution] = Field(description="They sum to the estimate at each time.")


class TargetEstimates(BaseModel):
    """One target's estimates and intervals, with an entry for each of the patient's times."""

    unit: str | None
    estimate: list[float]
    lower: list[float]
    upper: list[float]
    last_result: list[float | None] = Field(
        [], description="The newest result at or before each time, if there is one."
    )
    last_result_comparator: list[Comparator | None] | None = Field(
        None, exclude_if=_is_none, description="Present if any of those is a bound such as <5."
    )
    probabilities: list[Probability] | None = Field(
        None, exclude_if=_is_none, description="With `below`, `above` or `fall`."
    )
    explanation: Explanation | None = Field(None, exclude_if=_is_none, description="With `explain`.")


class PatientTrajectory(WithNotices):
    """One patient's estimates over time, with that patient's own warnings."""

    id: str
    time: list[float] | list[str] = Field(description="Of the kind that was sent; timestamps are in UTC.")
    targets: dict[str, TargetEstimates]
    lost_results: list[str] = Field(
        [], exclude_if=not_, description="Those of `warnings` that tell of a target's result left out, or only a bound."
    )
    skipped: list[Skipped] = Field(description=f"Up to {MAX_SKIPPED_LISTED} of the readings that were left out.")


class Prediction(WithNotices):
    """Each patient's trajectory. Its own `warnings` are about a file as a whole, or any of its patients."""

    model: str
    version: int
    retrospective: bool = Field(description="Whether an estimate may use readings from after its own time.")
    coverage: float = Field(description="The share of true values that the intervals are meant to hold.")
    treatments: Treatments | None = Field(None, description="How transfusions were taken; null if they do not apply.")
    assumption: str | None = Field(None, description="The same in words, to show with the estimates.")
    patients: list[PatientTrajectory]
    common_notices: list[Notice] = Field([], description="The same as `common_warnings`, each with a stable code.")
    skipped: list[Skipped] = Field([], description=f"Up to {MAX_SKIPPED_LISTED} readings left out of a file.")

    @computed_field(json_schema_extra={"default": []})  # type: ignore[prop-decorator]
    @property
    def common_warnings(self) -> list[str]:
        """What a file's warnings say that is no one patient's, to show beside each patient's own."""
        return messages_of(self.common_notices)

    @model_validator(mode="before")
    @classmethod
    def _from_common_warnings(cls, data: Any) -> Any:
        """Accept the answer of an earlier release, which has the words and no notices."""
        if isinstance(data, dict) and "common_warnings" in data and "common_notices" not in data:
            return data | {"common_notices": list(map(text_only, data["common_warnings"]))}
        return data
