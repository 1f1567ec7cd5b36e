"""`Readings`, which every reader gives, whatever the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl
from pydantic import BaseModel, Field, computed_field, model_validator

from siglasso.clinical.channels import Channel
from siglasso.formats.bytes.hl7_message import Message
from siglasso.formats.candidates import Candidates
from siglasso.formats.people import Merge, Movement, Person
from siglasso.formats.times import TimeKind
from siglasso.notices import Notice, messages_of, notice, text_only, values
from siglasso.notices.reasons import IS_A_BOUND

MAX_CHANNEL_UNIT_PAIRS = 2000
MAX_SKIPPED_LISTED = 100
MAX_BOUNDS_LISTED = 10
MAX_REASONS_LISTED = 20
MAX_UNKNOWN_CODES = 200


class Skipped(BaseModel):
    """A reading that was left out."""

    where: str = Field(description="Its place in what was sent.")
    notice: Notice = Field(description="The same as `reason`, with a stable code.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def reason(self) -> str:
        """Why it was left out."""
        return self.notice.message

    @model_validator(mode="before")
    @classmethod
    def _from_stored_reason(cls, data: Any) -> Any:
        """Accept an entry that an earlier release stored with words alone."""
        is_text_only = isinstance(data, dict) and "notice" not in data and "reason" in data
        return data | {"notice": text_only(data["reason"])} if is_text_only else data


class UnknownCode(BaseModel):
    system: str
    code: str
    display: str
    count: int


@dataclass(frozen=True)
class Readings:
    """All that was read from one file or message: its usable readings, what was left out and why, and warnings."""

    standing: Candidates
    """The numbers that stand, in each channel's own unit."""
    bounded: Candidates
    """The results that stand but are only known to be past a limit."""
    statements: Candidates
    """All that a store must keep: readings, bounds, and what amends or was amended."""
    unusable: Candidates
    """What names a patient and a channel but could not be used, as it was sent."""
    channels: dict[str, Channel]
    skipped: list[Skipped]
    """The first `MAX_SKIPPED_LISTED` readings that were left out."""
    skipped_by_reason: dict[Notice, int]
    """How many were left out for each reason, the commonest first."""
    notices: list[Notice]
    unknown_codes: list[UnknownCode] = field(default_factory=list)
    layout: str | None = None
    """The known layout that the tables are of."""
    people: dict[str, Person] = field(default_factory=dict)
    """By the id that the readings have, those whom HL7 or FHIR names."""
    movements: list[Movement] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    application: str = ""
    """The system that an HL7 file says it is from."""
    unmatched: int = 0
    """How many amendments name no result in the file."""
    ownerless: frozenset[str] = frozenset()
    """The channels of readings that were left out for want of a patient."""
    message: Message | None = None
    """The file as it was parsed, if it is one HL7 message."""
    persons: dict[str, str] = field(default_factory=dict)
    """By the id of a patient who is one stay, the id of the person whose stay it is."""

    @property
    def warnings(self) -> list[str]:
        """The messages of `notices`."""
        return messages_of(self.notices)

    @property
    def time_kind(self) -> TimeKind:
        return self.standing.time_kind

    @property
    def frame(self) -> pl.DataFrame:
        """The `COLUMNS` of the numbers that stand. Times are hours, or instants in UTC."""
        return self.standing.frame

    @property
    def bounds(self) -> pl.DataFrame:
        """The `COLUMNS` and `bound` of the results that stand but are only known to be past a limit."""
        return self.bounded.frame

    @property
    def patients(self) -> pl.Series:
        """The ids of the patients who have a number or a bound, in the order in which they first appear."""
        return pl.concat([self.frame["patient_id"], self.bounds["patient_id"]]).unique(maintain_order=True)

    def with_bounds_taken(self) -> "Readings":
        """A copy in which bounds such as <5 are not listed or counted as left out, for a caller that uses them."""
        bound_reasons = IS_A_BOUND.values()
        counts = {reason: count for reason, count in self.skipped_by_reason.items() if reason not in bound_reasons}
        return replace(
            self,
            skipped=[skipped for skipped in self.skipped if skipped.notice not in bound_reasons],
            skipped_by_reason=counts,
        )

    def left_out_notices(self) -> list[Notice]:
        """Make a warning for each of the commonest reasons for leaving readings out, with its count."""
        return [
            notice("readings_left_out", "{count:,} left out: {reason}.", count=count, reason=reason)
            for reason, count in list(self.skipped_by_reason.items())[:MAX_REASONS_LISTED]
        ]

    def why_empty(self) -> Notice:
        """Make the refusal's notice for a file in which no reading can be used."""
        if not self.skipped:
            return notice("no_readings", "The file has no rows of readings. A table has them below its header.")
        first = self.skipped[0]
        example = notice(first.notice.code, "In {where}, {reason}.", where=first.where, reason=first.notice)
        causes = values.listed((cause.as_value() for cause in (example, *self.notices[:3])), " ")
        return notice(
            "no_readings",
            "No reading in the file can be used. {causes} Correct the file and send it again.",
            causes=causes,
        )


def with_persons(frame: pl.DataFrame, persons: Mapping[str, str]) -> pl.DataFrame:
    """Add the column `person_id` to a frame, if `persons` says whose stay any patient is.

    `persons` maps the id of a stay to its person. A patient who is not in it is their own person.
    """
    return frame.with_columns(person_id=pl.col("patient_id").replace(persons)) if persons else frame


def reported_bound(channel: str, bound: str, value: float, unit: str | None) -> Notice:
    """Make the sentence which says that a result is a bound, to go inside a warning."""
    level = values.quantity(channel, value, unit, bound=bound)
    return notice("result_is_bound", "{channel} was reported as {level}.", channel=values.channel(channel), level=level)
