"""What an answer tells of the readings that were left out of a file."""

from typing import Any

from pydantic import BaseModel, Field, computed_field, model_validator

from siglasso.formats.readings import MAX_SKIPPED_LISTED, Readings, Skipped, UnknownCode
from siglasso.notices import Notice, text_only
from siglasso.notices.answers import WithNotices


class SkippedCount(BaseModel):
    """How many readings were left out for one reason."""

    notice: Notice
    count: int


class WithSkipped(WithNotices):
    """An answer that lists and counts the readings that were left out."""

    skipped: list[Skipped] = Field(description=f"The first {MAX_SKIPPED_LISTED} readings left out.")
    skipped_total: int = Field(description="The number of readings left out.")
    skipped_counts: list[SkippedCount] = Field(description="The same as `skipped_by_reason`, with stable codes.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def skipped_by_reason(self) -> dict[str, int]:
        """How many were left out for each reason."""
        return {counted.notice.message: counted.count for counted in self.skipped_counts}

    @model_validator(mode="before")
    @classmethod
    def _from_stored_counts(cls, data: Any) -> Any:
        """Accept an answer that an earlier release stored, whose reasons are words alone."""
        if isinstance(data, dict) and "skipped_counts" not in data and "skipped_by_reason" in data:
            reasons = {text_only(message): count for message, count in data["skipped_by_reason"].items()}
            return data | {"skipped_counts": skipped_counts_of(reasons)}
        return data


class LeftOut(WithSkipped):
    """What was left out of a file, and the codes in it that are not known."""

    unknown_codes: list[UnknownCode] = Field(description="Map those that you need with PUT /v1/site/codes.")

    @staticmethod
    def of(readings: Readings) -> "LeftOut":
        """Summarise what was left out of these readings, with their warnings."""
        return LeftOut(
            skipped=readings.skipped,
            skipped_total=sum(readings.skipped_by_reason.values()),
            skipped_counts=skipped_counts_of(readings.skipped_by_reason),
            unknown_codes=readings.unknown_codes,
            notices=readings.notices,
        )


def skipped_counts_of(by_reason: dict[Notice, int]) -> list[SkippedCount]:
    """One `SkippedCount` for each reason, in the order given."""
    return [SkippedCount(notice=reason, count=count) for reason, count in by_reason.items()]
