"""What every reader gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl
from pydantic import BaseModel, Field

from siglasso.clinical.channels import Channel
from siglasso.errors import quoted
from siglasso.formats.bytes.hl7_message import Message
from siglasso.formats.candidates import Candidates
from siglasso.formats.people import Merge, Movement, Person
from siglasso.formats.times import TimeKind
from siglasso.reasons import IS_A_BOUND

MAX_CHANNEL_UNIT_PAIRS = 2000
MAX_SKIPPED_LISTED = 100
MAX_BOUNDS_LISTED = 10
MAX_REASONS_LISTED = 20
MAX_UNKNOWN_CODES = 200


class Skipped(BaseModel):
    """A reading that was left out."""

    where: str = Field(description="Its place in what was sent.")
    reason: str


class UnknownCode(BaseModel):
    system: str
    code: str
    display: str
    count: int


@dataclass(frozen=True)
class Readings:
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
    """The first `MAX_SKIPPED_LISTED`."""
    skipped_by_reason: dict[str, int]
    """Counts of them all, the commonest first. `cause_of` gives each reason's cause."""
    warnings: list[str]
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
    """Amendments that name no result in the file."""
    ownerless: frozenset[str] = frozenset()
    """The channels of readings that were left out for want of a patient."""
    message: Message | None = None
    """The file as it was parsed, if it is one HL7 message."""
    persons: dict[str, str] = field(default_factory=dict)
    """By the id of a patient who is one stay, the id of the person whose stay it is."""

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
        """In the order in which they first appear."""
        return pl.concat([self.frame["patient_id"], self.bounds["patient_id"]]).unique(maintain_order=True)

    def with_bounds_taken(self) -> "Readings":
        """For a use in which bounds are not left out."""
        reasons = IS_A_BOUND.values()
        counts = {reason: count for reason, count in self.skipped_by_reason.items() if reason not in reasons}
        return replace(
            self, skipped=[one for one in self.skipped if one.reason not in reasons], skipped_by_reason=counts
        )

    def left_out_in_words(self) -> list[str]:
        counts = [f"{count:,} left out: {reason}." for reason, count in self.skipped_by_reason.items()]
        return counts[:MAX_REASONS_LISTED]

    def why_empty(self) -> str:
        if not self.skipped:
            return "The file has no rows of readings. A table has them below its header."
        first = self.skipped[0]
        sentences = [f"No reading in the file can be used. In {first.where}, {first.reason}.", *self.warnings[:3]]
        return " ".join([*sentences, "Correct the file and send it again."])


def with_persons(frame: pl.DataFrame, persons: Mapping[str, str]) -> pl.DataFrame:
    """With a column `person_id`, if `persons` says whose stay any patient is."""
    return frame.with_columns(person_id=pl.col("patient_id").replace(persons)) if persons else frame


def bound_in_words(channel: str, bound: str, value: float, unit: str | None) -> str:
    return f"{quoted(channel)} was reported as {bound}{value:g}{f' {unit}' if unit else ''}."
