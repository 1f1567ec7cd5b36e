"""Times as HL7 v2 writes them, and the zone that each is in."""

import re
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from siglasso.formats.bytes.hl7_message import Message
from siglasso.formats.collector import Collector
from siglasso.notices import Notice, notice

_TIME = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d{1,9}))?)?)?)?(?:([+-])([01]\d):?([0-5]\d)|(Z))?", re.ASCII
)
_LONGEST = len("20260301073000.123456789+01:00")
# Outside these years a time is a placeholder, such as 00010101 or 99991231.
_YEARS = range(1901, 9000)
_GIVEN_HEADERS_OFFSET = notice("zone_assumed", "Times with no zone were given the offset in their message's MSH-7.")


class TimeField(NamedTuple):
    """A field that may hold a time, as the message wrote it."""

    place: str
    """The field's name, such as OBX-14."""
    text: str


class ParsedTime(NamedTuple):
    """A time from a message, with a zone only if it gave an offset, and whether it gave a time of day."""

    moment: datetime
    has_clock: bool


def parse_time(text: str) -> ParsedTime | None:
    """Read an HL7 v2 time such as 202603010730+0100; None if it is not one, or is a placeholder."""
    return _parsed(text) if 0 < len(text) <= _LONGEST else None


@lru_cache(maxsize=16)  # The results of a message mostly share one time.
def _parsed(text: str) -> ParsedTime | None:
    """Do the work of `parse_time`, for a text that is short enough to cache."""
    match = _TIME.fullmatch(text)
    if match is None or int(match[1]) not in _YEARS:
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    zone = UTC if match[11] else None
    if match[8]:
        zone = timezone(timedelta(hours=int(match[8] + match[9]), minutes=int(match[8] + match[10])))
    microsecond = int((match[7] or "").ljust(6, "0")[:6])
    try:
        return ParsedTime(datetime(year, month, day, hour, minute, second, microsecond, zone), match[4] is not None)
    except ValueError:
        return None


class MessageClock:
    """Reads the times of one message, and gives a zone to those that have none."""

    def __init__(self, message: Message, collector: Collector) -> None:
        self._collector = collector
        self._sent = parse_time(message.header.text(7))
        is_overruled = collector.options.choices.zone_from == "timezone"
        self._offset = self._sent.moment.tzinfo if self._sent and not is_overruled else None

    def first_of(self, fields: list[TimeField], where: str) -> datetime | Notice:
        """The time in the first of these fields that is filled, or the reason why there is none.

        A faulty one is never passed over. A bare date takes its time of day from a later field of the same day. Failing
        that it is midnight. A time with no zone gets the offset in MSH-7, unless `zone_from` overrules that, or else
        the chosen zone. Midnight and the zone are each warned of.
        """
        filled = [field for field in fields if field.text]
        if not filled:
            return notice(
                "skipped_time", "it has no time in {fields}", fields=", ".join(field.place for field in fields)
            )
        time = parse_time(filled[0].text)
        if time is None:
            return notice("skipped_time", "{field} is not a time such as 202603010730", field=filled[0].place)
        if not time.has_clock:
            others = (parse_time(field.text) for field in filled[1:])
            day = time.moment.date()
            time = next((other for other in others if other and other.has_clock and other.moment.date() == day), time)
        if not time.has_clock:
            self._collector.warn(
                notice(
                    "midnight_assumed",
                    "Dates with no time of day in {field} were taken as midnight.",
                    field=filled[0].place,
                )
            )
        if time.moment.tzinfo:
            return time.moment
        if self._offset:
            self._collector.warn(_GIVEN_HEADERS_OFFSET)
            zone = self._collector.options.choices.timezone
            if zone and ZoneInfo(zone).utcoffset(time.moment) != self._offset.utcoffset(None):
                self._collector.warn(
                    notice(
                        "zones_disagree",
                        "That offset disagrees with {zone}. If an engine restamps MSH-7, "
                        "set {option:zone_from} to timezone.",
                        zone=zone,
                    )
                )
            return time.moment.replace(tzinfo=self._offset)
        return self._collector.instant(time.moment, where)

    def issued(self, reported: str) -> datetime | None:
        """When something was stated: the time `reported` if it has a time of day, or else that in MSH-7.

        That only orders amendments, so a doubtful zone is no cause for refusal. It is None if neither is a time.
        """
        time = parse_time(reported)
        if time is None or not time.has_clock:
            time = self._sent
        if time is None:
            return None
        choices = self._collector.options.choices
        zone = time.moment.tzinfo or self._offset or ZoneInfo(choices.timezone or "UTC")
        return time.moment.replace(tzinfo=zone, fold=int(choices.repeated_hour == "second"))
