"""One patient's times: to hours for the model, and back to the kind that was sent."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.errors import InvalidInputError
from siglasso.formats import times
from siglasso.formats.options import ReaderOptions
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted

Place = Callable[[int], str]
"""Says where in the request an item of a list was."""


class RequestClock:
    """Converts one patient's times to hours and back. It refuses a mix of kinds of time, or of zone and no zone."""

    def __init__(self, options: ReaderOptions) -> None:
        self._options = options
        self._first_place_of_kind: dict[times.TimeKind, str] = {}
        self._first_place_by_zone: dict[bool, str] = {}
        # Hours are too coarse to give a timestamp back exactly.
        self._instant_by_hours: dict[float, int] = {}
        self._unlisted_instants: list[Ints | Floats] = []

    @property
    def notices(self) -> list[Notice]:
        """The warning that a zone was assumed, if any timestamp had none."""
        return [self._options.zone_warning] if False in self._first_place_by_zone else []

    def to_hours(self, sent: Sequence[float | str], place: Place) -> Floats:
        """Convert a request's times, which are numbers of hours or timestamps, to hours.

        A timestamp becomes hours since 1970, and is in the chosen zone, or UTC, if it has none. Text that is no
        timestamp is refused. `place` names an item by its index, for a refusal.
        """
        if str in set(map(type, sent)):
            return np.array([self._hours_of(time, place, index) for index, time in enumerate(sent)], dtype=np.float64)
        if sent:
            self._note_kind("hours", place, 0)
        return np.array(sent, dtype=np.float64)

    def of_instants(self, microseconds: Ints | Floats) -> Floats:
        """Convert microseconds since 1970 to hours, for times that a reader has already put in UTC."""
        self._first_place_of_kind["timestamp"] = ""
        self._unlisted_instants.append(microseconds)
        return microseconds / times.MICROSECONDS_PER_HOUR

    @property
    def _microseconds(self) -> dict[float, int]:
        """The exact instant of each time in hours. It is filled on demand, as that costs more than a live estimate."""
        while self._unlisted_instants:
            instants = self._unlisted_instants.pop(0)
            hours = instants / times.MICROSECONDS_PER_HOUR
            self._instant_by_hours.update(zip(hours.tolist(), instants.astype(np.int64).tolist(), strict=True))
        return self._instant_by_hours

    def as_sent(self, hours: Floats) -> list[float] | list[str]:
        """Convert hours back to the kind of time that was sent. They must be among those that this clock gave."""
        numbers: list[float] = hours.tolist()
        if "timestamp" not in self._first_place_of_kind:
            return numbers
        instants = self._microseconds
        return [times.format_timestamp(instants[number]) for number in numbers]

    def second_after(self, hour: float) -> float:
        """The time one second later, in hours, which `as_sent` can then give back."""
        if "timestamp" not in self._first_place_of_kind:
            return hour + 1 / 3600
        return float(self.of_instants(np.array([self._microseconds[hour] + 1_000_000]))[0])

    def notice_value(self, hour: float) -> values.Value:
        """A time as it goes into a notice: its timestamp, or words such as "hour 3"."""
        if "timestamp" in self._first_place_of_kind:
            return values.instant(times.format_timestamp(self._microseconds[hour]))
        return hour_value(hour)

    def _hours_of(self, time: float | str, place: Place, index: int) -> float:
        """Convert one of a request's times to hours, and remember the exact instant of a timestamp."""
        if not isinstance(time, str):
            self._note_kind("hours", place, index)
            return time
        stamp = times.parse_timestamp(time)
        if stamp is None:
            raise InvalidInputError(
                f"{place(index)}: the text {quoted(time)} is not a timestamp. Give {times.EXPECTED_TIME}."
            )
        self._note_kind("timestamp", place, index)
        self._note_zone(stamp.has_zone, place, index)
        microseconds = stamp.microseconds
        if not stamp.has_zone and self._options.choices.timezone:
            microseconds = times.to_microseconds(self._options.instant(datetime.fromisoformat(time), place(index)))
        hours = microseconds / times.MICROSECONDS_PER_HOUR
        self._instant_by_hours[hours] = microseconds
        return hours

    def _note_kind(self, kind: times.TimeKind, place: Place, index: int) -> None:
        """Remember where this kind of time first came, and refuse a patient who has both kinds."""
        first = self._first_place_of_kind
        if kind not in first:
            first[kind] = place(index)
        if len(first) > 1:
            raise InvalidInputError(
                notice(
                    "mixed_time_kinds",
                    "The kinds of time are mixed: {first} has a number of hours and {second} a timestamp. {advice}",
                    first=first["hours"],
                    second=first["timestamp"],
                    advice=times.MIXED_KINDS_REMEDY,
                )
            )

    def _note_zone(self, has_zone: bool, place: Place, index: int) -> None:
        """Remember where a timestamp with or without a zone first came, and refuse a patient who has both."""
        first = self._first_place_by_zone
        if has_zone not in first:
            first[has_zone] = place(index)
        if len(first) > 1:
            raise InvalidInputError(
                f"The timestamp at {first[True]} has a zone and the one at {first[False]} has none. "
                "Give every timestamp a zone, such as Z or +01:00."
            )


def hour_value(hour: float) -> values.Value:
    """A time in plain hours as it goes into a notice, such as "hour 3"."""
    return values.number(hour, "g") | {"text": f"hour {hour:g}"}
