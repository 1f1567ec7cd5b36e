"""`ParsedMessage`, the second stage of a message: its readings as rows, ready to be stored in chunks."""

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
"""The most readings in one transaction, which a live result may have to wait for."""
CLOCK_ALLOWANCE = timedelta(minutes=5)
"""How far ahead a sender's clock may run."""
IN_THE_FUTURE = notice("skipped_future", "it is dated in the future")

_RESULTS = frozenset(LABORATORY_CHANNELS)


class ParsedMessage:
    """A message that has been read and screened, but not yet stored.

    Its patients go by the message's own ids until `file_patients` has found their records.
    """

    def __init__(self, raw: RawMessage, readings: Readings, history_hours: float, watched: Collection[str]) -> None:
        """`watched` are the channels that measure a target. A reading older than `history_hours` is not urgent.

        Whatever is dated in the future is left out. Over `MAX_STATEMENTS` readings raise `TooLargeError`.
        """
        if len(readings.statements) > MAX_STATEMENTS:
            raise TooLargeError(f"There are over {MAX_STATEMENTS:,} readings. Send them in parts, or as a data set.")
        self.raw = raw._replace(parsed=readings.message)
        self.readings = readings
        self._watched = watched
        self._has_timestamps = readings.time_kind == "timestamp"
        self.received = to_microseconds(moment := now())
        self._future_after = to_microseconds(moment + CLOCK_ALLOWANCE)
        self._history_before = self.received - history_hours * MICROSECONDS_PER_HOUR
        self.future_items: list[str] = []
        """In words, each reading or movement that is left out for being dated in the future."""
        self._unusable: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        self._rows: defaultdict[str, list[NewReading]] = defaultdict(list)
        self.merges = readings.merges
        self.movements = [movement for movement in readings.movements if not self._note_if_future(movement)]
        self._take_statements()
        self._take_unusable()
        self.row_count = sum(map(len, self._rows.values()))
        self.is_large = self.row_count + len(readings.people) + len(self._unusable) > CHUNK_ROWS
        self.pending_updates = {patient: self._pending_update(patient) for patient in {*self._rows, *self._unusable}}
        patients = {*self.pending_updates, *(movement.patient_id for movement in self.movements), *chain(*self.merges)}
        # One who is only named beside what was left out gets no record.
        patients |= {patient for patient, person in readings.people.items() if person.is_described}
        self.people = {patient: person for patient, person in readings.people.items() if patient in patients}
        self.time_kinds: dict[str, TimeKind] = dict.fromkeys(patients, readings.time_kind)

    @property
    def loses_result(self) -> bool:
        """Whether a result of a target was left out for want of a patient."""
        return not self.readings.ownerless.isdisjoint(self._watched)

    def chunks(self) -> Iterator[Chunk]:
        """Split the message into chunks of at most `CHUNK_ROWS` readings, the most urgent patients first.

        In a large message each patient's results and amounts come before the vitals. There is always at least one
        chunk.
        """
        rows: list[NewReading] = []
        completed: list[str] = []
        for patient in sorted(
            self.pending_updates, key=lambda patient: (self.pending_updates[patient].priority, patient)
        ):
            patient_rows = self._rows.get(patient, [])
            if self.is_large:
                patient_rows = sorted(patient_rows, key=lambda row: row.channel not in CHARTED_CHANNELS)
            for row in patient_rows:
                if len(rows) == CHUNK_ROWS:
                    yield self._chunk(rows, completed)
                    rows, completed = [], []
                rows.append(row)
            completed.append(patient)
        yield self._chunk(rows, completed)

    def left_out(self) -> LeftOut:
        """What the reader left out of the message, with whatever was dated in the future."""
        left_out = LeftOut.of(self.readings)
        if self.future_items:
            add_skipped(left_out, IN_THE_FUTURE, self.future_items)
            warning = notice(
                "dated_in_future",
                "{count} dated in the future were not stored. Check the sender's clock and {option:timezone}.",
                count=len(self.future_items),
            )
            left_out.notices = [warning, *left_out.notices]
        return left_out

    def _chunk(self, rows: list[NewReading], completed: list[str]) -> Chunk:
        """A chunk of these rows. It carries the pending updates of the `completed` patients, whose rows end in it."""
        patients = {*completed, *(row.patient_id for row in rows)}
        # Each chunk of a bed's readings may be of other patients.
        to_update = [*completed, *(patient for patient in patients - {*completed} if bed_of(patient))]
        unusable = [row for patient in completed for row in self._unusable.get(patient, [])]
        return Chunk(
            self.received,
            {patient: self.time_kinds[patient] for patient in patients},
            rows,
            unusable,
            [self.pending_updates[patient] for patient in to_update],
        )

    def _take_statements(self) -> None:
        """Make each statement a row of its patient, unless it is dated in the future.

        One that is goes into `future_items`, and a watched result among those is noted as unusable too.
        """
        units = {name: spec.unit for name, spec in self.readings.channels.items() if name not in KNOWN_CHANNELS}
        for candidate in self.readings.statements:
            _, patient, time, channel, value, *_ = candidate
            row = reading_of(patient, channel, candidate.statement, self.received, units.get(channel), candidate.bound)
            if not self._has_timestamps or time <= self._future_after:
                self._rows[patient].append(row._replace(author=self.raw.author) if self.raw.author else row)
                continue
            self.future_items.append(f"{quoted(channel)} at {format_timestamp(time)}")
            if row.status not in VALUELESS:
                self._note_unusable(patient, time, channel, value, None, IN_THE_FUTURE.message)

    def _note_if_future(self, movement: Movement) -> bool:
        """Whether a movement is dated in the future.

        If so it is listed in `future_items`, unless it only names a visit.
        """
        is_future = movement.time is not None and movement.time > self._future_after
        if is_future and movement.kind != "seen":
            self.future_items.append(
                f"the {movement.kind.replace('_', ' ')} at {format_timestamp(int(movement.time or 0))}"
            )
        return is_future

    def _take_unusable(self) -> None:
        """Note the results of watched channels that the reader could not use."""
        if self._has_timestamps and self.readings.unusable:
            for row in self.readings.unusable.of_channels(self._watched):
                reason = row.reason.message if row.reason else ""
                self._note_unusable(row.patient_id, row.time, row.channel, row.value, row.unit, reason)

    def _note_unusable(
        self, patient: str, time: int | None, channel: str, value: float | None, unit: str | None, reason: str
    ) -> None:
        """Add an `UnusableRow` for a recent result of a watched channel, so that the ward hears that it was lost.

        `reason` is a notice's message. Its words are stored, and are part of the digest by which a resend is known.
        With no time, or one in the future, the row gets the time of arrival.
        """
        if channel not in self._watched or (time is not None and time < self._history_before):
            return
        is_timed = time is not None and time <= self._future_after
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

    def _pending_update(self, patient: str) -> PendingUpdate:
        """How urgently the ward must update a patient for this message, and which times the message touches.

        A recent critical result is the most urgent, then any other recent result, red cells or an amendment. What is
        left is routine, or history if any of it is old or in plain hours. A large message is at most routine, unless it
        has a critical result.
        """
        rows = self._rows.get(patient, [])
        amends = any(row.value is None or row.status in AMENDING for row in rows)
        # A withdrawal may have no time.
        timed = [row for row in rows if row.time or row.status not in VALUELESS]
        level_times = [row.time for row in timed if row.channel not in CHARTED_CHANNELS]
        fresh = [row for row in timed if row.time >= self._history_before] if self._has_timestamps else []
        channels = {row.channel for row in fresh}
        has_results = (
            not channels.isdisjoint(_RESULTS)
            or patient in self._unusable
            or any(name not in KNOWN_CHANNELS and name in self._watched for name in channels)
        )
        if any(row.value is not None and is_critical(row.channel, row.value, row.bound) for row in fresh):
            priority = Urgency.CRITICAL
        elif self.is_large:
            priority = Urgency.ROUTINE if has_results else Urgency.HISTORY
        elif has_results or amends or "red_cells" in channels:
            priority = Urgency.RESULT
        elif len(fresh) < len(timed):
            priority = Urgency.HISTORY
        else:
            priority = Urgency.ROUTINE
        return PendingUpdate(
            patient,
            int(priority),
            changed_from=ANY_TIME if amends else min((row.time for row in rows), default=None),
            levels_from=min(level_times, default=None),
            levels_until=max(level_times, default=None),
            has_vitals=not channels.isdisjoint(VITAL_CHANNELS),
            has_results=has_results,
        )


def add_skipped(left_out: LeftOut, reason: Notice, places: Sequence[str]) -> None:
    """Add readings that were left out for one reason to the front of `left_out`. `places` say where each was."""
    listed = [Skipped(where=where, notice=reason) for where in places[:MAX_SKIPPED_LISTED]]
    left_out.skipped = [*listed, *left_out.skipped][:MAX_SKIPPED_LISTED]
    left_out.skipped_total += len(places)
    left_out.skipped_counts = [SkippedCount(notice=reason, count=len(places)), *left_out.skipped_counts]
