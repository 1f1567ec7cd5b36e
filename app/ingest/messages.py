"""One request's readings, as rows that are ready to store."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta
from itertools import chain
from typing import Any

from app.db.base import now
from app.inbox.keeping import RawMessage
from app.patients.digests import digest_of
from app.patients.jobs import ANY_TIME, Urgency
from app.patients.readings.chunks import Chunk, NewReading, PendingUpdate, reading_of
from siglasso.clinical.channels import (
    CHARTED_CHANNELS,
    KNOWN_CHANNELS,
    LABORATORY_CHANNELS,
    VITAL_CHANNELS,
    is_critical,
)
from siglasso.errors import TooLargeError
from siglasso.formats.amendments.statements import AMENDING, VALUELESS
from siglasso.formats.left_out import LeftOut, SkippedCount
from siglasso.formats.people import MAX_NAME_LENGTH, Movement, bed_of
from siglasso.formats.readings import MAX_SKIPPED_LISTED, Readings, Skipped
from siglasso.formats.times import MICROSECONDS_PER_HOUR, TimeKind, format_timestamp, to_microseconds
from siglasso.notices import Notice, notice
from siglasso.quoting import quoted

MAX_STATEMENTS = 1_000_000
CHUNK_ROWS = 2000
"""The most in one transaction, which a live result may have to wait for."""
CLOCK_ALLOWANCE = timedelta(minutes=5)
"""How far ahead a sender's clock may run."""
IN_THE_FUTURE = notice("skipped_future", "it is dated in the future")

_RESULTS = frozenset(LABORATORY_CHANNELS)


class ParsedMessage:
    def __init__(self, raw: RawMessage, readings: Readings, history_hours: float, watched: Collection[str]) -> None:
        """`watched` are the channels that measure a target."""
        if len(readings.statements) > MAX_STATEMENTS:
            raise TooLargeError(f"There are over {MAX_STATEMENTS:,} readings. Send them in parts, or as a data set.")
        self.readings, self._watched, self._timed = readings, watched, readings.time_kind == "timestamp"
        self.raw = raw._replace(parsed=readings.message)
        self.received = to_microseconds(moment := now())
        self._latest = to_microseconds(moment + CLOCK_ALLOWANCE)
        self._oldest = self.received - history_hours * MICROSECONDS_PER_HOUR
        self.future: list[str] = []
        self._unusable: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        self._rows: defaultdict[str, list[NewReading]] = defaultdict(list)
        self.people, self.merges = readings.people, readings.merges
        self.movements = [movement for movement in readings.movements if not self._is_ahead(movement)]
        self._take_statements()
        self._take_unusable()
        self.size = sum(map(len, self._rows.values()))
        self.is_large = self.size + len(self.people) + len(self._unusable) > CHUNK_ROWS
        self.changes = {name: self._change(name) for name in {*self._rows, *self._unusable}}
        named = {*self.changes, *(movement.patient_id for movement in self.movements), *chain(*self.merges)}
        # One who is only named beside what was left out gets no record.
        named |= {name for name, person in self.people.items() if person.is_described}
        self.people = {name: person for name, person in self.people.items() if name in named}
        self.kinds: dict[str, TimeKind] = dict.fromkeys(named, readings.time_kind)

    @property
    def loses_result(self) -> bool:
        """Whether a result of a target was left out for want of a patient."""
        return not self.readings.ownerless.isdisjoint(self._watched)

    def chunks(self) -> Iterator[Chunk]:
        """The most urgent patients first, and each patient's results before the vitals."""
        rows: list[NewReading] = []
        whole: list[str] = []
        for name in sorted(self.changes, key=lambda name: (self.changes[name].priority, name)):
            own = self._rows.get(name, [])
            for row in sorted(own, key=lambda row: row.channel not in CHARTED_CHANNELS) if self.is_large else own:
                if len(rows) == CHUNK_ROWS:
                    yield self._chunk(rows, whole)
                    rows, whole = [], []
                rows.append(row)
            whole.append(name)
        yield self._chunk(rows, whole)

    def left_out(self) -> LeftOut:
        left_out = LeftOut.of(self.readings)
        if self.future:
            add_skipped(left_out, IN_THE_FUTURE, self.future)
            warning = notice(
                "dated_in_future",
                "{count} dated in the future were not stored. Check the sender's clock and {option:timezone}.",
                count=len(self.future),
            )
            left_out.notices = [warning, *left_out.notices]
        return left_out

    def _chunk(self, rows: list[NewReading], whole: list[str]) -> Chunk:
        names = {*whole, *(row.patient_id for row in rows)}
        # Each piece of a bed's readings may be of other patients.
        marked = [*whole, *(name for name in names - {*whole} if bed_of(name))]
        unusable = [row for name in whole for row in self._unusable.get(name, [])]
        return Chunk(
            self.received,
            {name: self.kinds[name] for name in names},
            rows,
            unusable,
            [self.changes[name] for name in marked],
        )

    def _take_statements(self) -> None:
        units = {name: own.unit for name, own in self.readings.channels.items() if name not in KNOWN_CHANNELS}
        for sent in self.readings.statements:
            _, patient, time, channel, value, *_ = sent
            row = reading_of(patient, channel, sent.statement, self.received, units.get(channel), sent.bound)
            if not self._timed or time <= self._latest:
                self._rows[patient].append(row._replace(author=self.raw.author) if self.raw.author else row)
                continue
            self.future.append(f"{quoted(channel)} at {format_timestamp(time)}")
            if row.status not in VALUELESS:
                self._note_unusable(patient, time, channel, value, None, IN_THE_FUTURE.message)

    def _is_ahead(self, movement: Movement) -> bool:
        is_ahead = movement.time is not None and movement.time > self._latest
        if is_ahead and movement.kind != "seen":
            self.future.append(f"the {movement.kind.replace('_', ' ')} at {format_timestamp(int(movement.time or 0))}")
        return is_ahead

    def _take_unusable(self) -> None:
        if self._timed and self.readings.unusable:
            for row in self.readings.unusable.of_channels(self._watched):
                reason = row.reason.message if row.reason else ""
                self._note_unusable(row.patient_id, row.time, row.channel, row.value, row.unit, reason)

    def _note_unusable(
        self, patient: str, time: int | None, channel: str, value: float | None, unit: str | None, reason: str
    ) -> None:
        if channel not in self._watched or (time is not None and time < self._oldest):
            return
        is_timed = time is not None and time <= self._latest
        self._unusable[patient].append(
            {
                "patient_id": patient,
                "channel": channel,
                "digest": digest_of([time, value, unit, reason]),
                "time": float(time if time is not None and is_timed else self.received),
                "is_timed": is_timed,
                "value": value if value is not None and abs(value) < float("inf") else None,
                "unit": unit and unit[:MAX_NAME_LENGTH].replace("\0", ""),
                "reason": reason,
                "received": self.received,
                "origin": None,
            }
        )

    def _change(self, patient: str) -> PendingUpdate:
        rows = self._rows.get(patient, [])
        amends = any(row.value is None or row.status in AMENDING for row in rows)
        # A withdrawal may have no time.
        timed = [row for row in rows if row.time or row.status not in VALUELESS]
        levels = [row.time for row in timed if row.channel not in CHARTED_CHANNELS]
        fresh = [row for row in timed if row.time >= self._oldest] if self._timed else []
        channels = {row.channel for row in fresh}
        has_results = bool(channels & _RESULTS or patient in self._unusable)
        has_results = has_results or any(name not in KNOWN_CHANNELS and name in self._watched for name in channels)
        priority = Urgency.ROUTINE
        if any(row.value is not None and is_critical(row.channel, row.value, row.bound) for row in fresh):
            priority = Urgency.CRITICAL
        elif has_results or amends or "red_cells" in channels:
            priority = Urgency.RESULT if not self.is_large else Urgency.ROUTINE if has_results else Urgency.HISTORY
        elif self.is_large or len(fresh) < len(timed):
            priority = Urgency.HISTORY
        return PendingUpdate(
            patient,
            int(priority),
            ANY_TIME if amends else min((row.time for row in rows), default=None),
            min(levels, default=None),
            max(levels, default=None),
            not channels.isdisjoint(VITAL_CHANNELS),
            has_results,
        )


def add_skipped(left_out: LeftOut, reason: Notice, places: Sequence[str]) -> None:
    """Add readings that were left out for one reason to the front of `left_out`. `places` say where each was."""
    listed = [Skipped(where=where, notice=reason) for where in places[:MAX_SKIPPED_LISTED]]
    left_out.skipped = [*listed, *left_out.skipped][:MAX_SKIPPED_LISTED]
    left_out.skipped_total += len(places)
    left_out.skipped_counts = [SkippedCount(notice=reason, count=len(places)), *left_out.skipped_counts]
