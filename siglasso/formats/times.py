"""The two kinds of time: plain hours, and ISO 8601 timestamps."""

import re
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

TimeKind = Literal["hours", "timestamp"]

MICROSECONDS_PER_HOUR = 3_600_000_000
MAX_HOURS = 1e9
"""The largest time in plain hours. Seconds since 1970 are past this, so they cannot be mistaken for hours."""

EXPECTED_TIME = f"a number of hours within ±{MAX_HOURS:g} or an ISO 8601 timestamp such as 2026-03-01T07:30:00Z"
MIXED_KINDS_REMEDY = "Use one kind of time throughout."

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# Narrower than `fromisoformat`, which would read the number 20260301 as a date.
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d([.,]\d{1,9})?)?(Z|[+-]\d\d(:?[0-5]\d)?)?)?", re.ASCII)


class Timestamp(NamedTuple):
    """A moment that was read from ISO 8601 text, and whether the text gave its zone."""

    microseconds: int
    """Microseconds since 1970. A time with no zone is counted as if it were in UTC."""
    has_zone: bool


def parse_timestamp(text: str) -> Timestamp | None:
    """Read an ISO 8601 date, or date and time; None if the text is neither.

    Only the form with hyphens and colons counts, so 20260301 is None. A bare date is its midnight.
    """
    if not _TIMESTAMP.fullmatch(text):
        return None
    try:
        moment = datetime.fromisoformat(text)
        in_utc = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    return Timestamp(to_microseconds(in_utc), moment.tzinfo is not None)


def to_microseconds(moment: datetime) -> int:
    """A moment that has a zone, as microseconds since 1970."""
    return (moment - _EPOCH) // _MICROSECOND


def from_microseconds(microseconds: float) -> datetime:
    """The moment in UTC that is this many microseconds after the start of 1970."""
    return _EPOCH + int(microseconds) * _MICROSECOND


def format_timestamp(microseconds: int) -> str:
    """Write microseconds since 1970 in ISO 8601, such as 2026-03-01T07:30:00Z."""
    return as_iso(from_microseconds(microseconds))


def as_iso(moment: datetime, timespec: str = "auto") -> str:
    """Write a moment in ISO 8601, in UTC and ending in Z."""
    return moment.astimezone(UTC).isoformat(timespec=timespec).replace("+00:00", "Z")
