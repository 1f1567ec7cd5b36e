"""Reads the times in FHIR resources. When an Observation was reported never stands in for when it was made."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from siglasso.formats.collector import Collector
from siglasso.formats.fhir.documents import BundleEntry
from siglasso.formats.fhir.elements import (
    Element,
    UnusableError,
    child,
    children,
    choice,
    is_later_version,
    items,
    text,
)
from siglasso.formats.fhir.references import Index
from siglasso.formats.times import parse_timestamp, to_microseconds
from siglasso.notices import notice
from siglasso.notices.reasons import NO_TIME

MAX_PERIOD = timedelta(hours=1)
MAX_AMOUNT_PERIOD = timedelta(hours=6)
"""The longest period of an amount. A transfusion runs for hours, but a shift's total would repeat its parts."""
YEARS = range(1900, 2200)
"""The years of real readings. Outside these, a date is a system's placeholder for none, such as 0001-01-01."""

_PARTIAL_DATE = re.compile(r"\d{4}(-\d\d)?")
_LEAP_SECOND = re.compile(r"(?<=T\d\d:\d\d:)60")
_ONE_END_ONLY = notice(
    "time_assumed", "Some periods have only a start or only an end, which was taken as the time of the reading."
)
_AT_MIDNIGHT = notice(
    "midnight_assumed",
    "Some readings have a date but no time, and were placed at the midnight that starts it. "
    "They may be up to a day early, and so out of order.",
)


def observed_at(
    observation: BundleEntry, reports: Sequence[BundleEntry], index: Index, collector: Collector, *, is_amount: bool
) -> datetime:
    """When an Observation was made: its own time, or else its specimen's, its panel's or its report's.

    A period counts at its end, and may span an hour, or six if `is_amount`. It raises `UnusableError` if there is no
    time, or if the first of those to give one is faulty or gives several.
    """
    try:
        return _first_time(observation, reports, index, collector, is_amount)
    except UnusableError as fault:
        raise UnusableError(fault.reason_under("skipped_time")) from None


def _first_time(
    observation: BundleEntry, reports: Sequence[BundleEntry], index: Index, collector: Collector, is_amount: bool
) -> datetime:
    """Do the work of `observed_at`, which gives its faults their code."""
    specimens = [
        specimen
        for reference in children(observation.resource, "specimen")[:1]
        for specimen in index.resolve(reference, observation)
    ]
    for stem, holders in (
        ("effective", [observation.resource]),
        ("collected", [child(specimen.resource, "collection") for specimen in specimens]),
        ("effective", [panel.resource for panel in index.panels(observation)]),
        ("effective", [report.resource for report in reports]),
    ):
        times = {
            time for holder in holders if (time := _read_choice(holder, stem, observation.where, collector, is_amount))
        }
        if len(times) > 1:
            raise UnusableError("it has no time, and its reports or specimens give different ones")
        if times:
            return times.pop()
    raise UnusableError(NO_TIME)


def issued_at(observation: BundleEntry, reports: Sequence[BundleEntry]) -> datetime | None:
    """When a resource was stated: its `issued`, or else its last update, or else a report's `issued`, or else None.

    For a version after the first, the last update comes first. The time only puts amendments in order, so one with no
    zone is taken as UTC.
    """
    stated = [text(observation.resource, "issued"), text(child(observation.resource, "meta"), "lastUpdated")]
    if is_later_version(observation.resource):
        stated.reverse()  # A later version often keeps the first one's `issued`.
    for written in (*stated, *(text(report.resource, "issued") for report in reports)):
        if moment := _parse_datetime(written):
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None


def updated_at(entry: BundleEntry) -> int | None:
    """A resource's `meta.lastUpdated`, in microseconds since 1970; None if it has none that can be read."""
    stamp = parse_timestamp(text(child(entry.resource, "meta"), "lastUpdated"))
    return stamp.microseconds if stamp else None


def time_in(element: Element, name: str, where: str, collector: Collector) -> int | None:
    """The dateTime under this name, in microseconds since 1970; None if it is absent.

    It raises `UnusableError` for one that cannot be read. One with no zone is put in the chosen zone, with a warning.
    """
    return to_microseconds(_read_time(text(element, name), where, collector)) if text(element, name) else None


def _read_choice(holder: Element, stem: str, where: str, collector: Collector, is_amount: bool) -> datetime | None:
    """The one moment that an element such as `effective[x]` gives, whatever its type; None if it is absent.

    `stem` is the name without [x]. It raises `UnusableError` for a schedule, a type that is not known, or a faulty
    time.
    """
    name = choice(holder, stem)
    if name is None:
        return None
    kind = name.removeprefix(stem)
    if kind in ("DateTime", "Instant"):
        return _read_time(text(holder, name), where, collector)
    if kind == "Period":
        return _read_period(child(holder, name), where, collector, is_amount)
    if kind != "Timing":
        raise UnusableError(
            notice("skipped_time", "its {element}[x] is of a type that FHIR R4 does not have", element=stem)
        )
    timing = child(holder, name)
    events, repeat = items(timing, "event"), child(timing, "repeat")
    if len(events) == 1 and not repeat:
        return _read_time(str(events[0]), where, collector)
    if not events and repeat.keys() == {"boundsPeriod"}:
        return _read_period(child(repeat, "boundsPeriod"), where, collector, is_amount)
    raise UnusableError("its time is a schedule, not one moment")


def _read_period(period: Element, where: str, collector: Collector, is_amount: bool) -> datetime:
    """The time of a reading that spans a Period: its end, so that no estimate uses it before it could be known.

    With one end only, that is used, with a warning. It raises `UnusableError` for a period that is empty, runs
    backwards, or is over an hour long (six if `is_amount`).
    """
    ends = [
        _read_time(text(period, name), where, collector) for name in ("start", "end") if period.get(name) is not None
    ]
    if not ends:
        raise UnusableError("its period has neither start nor end")
    if ends[-1] < ends[0]:
        raise UnusableError("its period ends before it starts")
    if is_amount and ends[-1] - ends[0] > MAX_AMOUNT_PERIOD:
        raise UnusableError("its period is over six hours long, so it may be a total of other amounts")
    if not is_amount and ends[-1] - ends[0] > MAX_PERIOD:
        raise UnusableError("its period is over an hour long, so it is not a reading at one time")
    if len(ends) == 1:
        collector.warn(_ONE_END_ONLY)
    return ends[-1]


def _read_time(written: str, where: str, collector: Collector) -> datetime:
    """Read a FHIR dateTime as a moment with a zone. Raise `UnusableError` unless it gives at least a real day.

    A bare date is midnight, and a time with no zone is in the chosen zone, each with a warning.
    """
    if _PARTIAL_DATE.fullmatch(written):
        raise UnusableError("its time is only a year or a month")
    moment = _parse_datetime(written)
    if moment is None:
        raise UnusableError("its time is not a FHIR dateTime, such as 2026-03-01T07:30:00Z")
    if moment.year not in YEARS:
        raise UnusableError(
            notice("skipped_other", "its time is not in the years {first} to {last}", first=YEARS[0], last=YEARS[-1])
        )
    if ":" not in written:
        collector.warn(_AT_MIDNIGHT)
    return moment if moment.tzinfo else collector.instant(moment, where)


def _parse_datetime(written: str) -> datetime | None:
    """A dateTime as it is written, with or without a zone; None if it is not one.

    A bare date is its midnight, with no zone. A leap second is read as 59.
    """
    written = _LEAP_SECOND.sub("59", written)
    return datetime.fromisoformat(written) if parse_timestamp(written) else None
