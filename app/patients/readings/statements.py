"""Stored statements, and which of them stand, worked out without reading a whole stream of vitals."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import bindparam, func, select, union
from sqlalchemy.orm import Session

from app.db.database import in_parts
from app.patients.tables import AMENDS, STATEMENT_FIELDS, ReadingRow
from siglasso.clinical.channels import CHARTED_CHANNELS, KNOWN_CHANNELS
from siglasso.clinical.screening import screen
from siglasso.formats.amendments import repeats
from siglasso.formats.amendments.statements import ORIGINAL, Resolution, Stated, Statement, resolve
from siglasso.notices import Notice


class Stored(NamedTuple):
    """The fields of a `Statement`, and four more."""

    time: float
    value: Any
    """None only in one that takes another away."""
    status: Stated
    issued: int
    source: str
    alias: str
    code: str
    bound: str | None
    unit: str | None
    channel: str
    received: int

    @property
    def statement(self) -> Statement:
        return Statement._make(self[: len(Statement._fields)])


_OWN = ReadingRow.patient_id == bindparam("patient")
_FIELDS = [getattr(ReadingRow, name) for name in STATEMENT_FIELDS]
_IN_SPAN = ReadingRow.time.between(bindparam("start"), bindparam("end"))
_OF_SPAN = select(*_FIELDS).where(_OWN, ReadingRow.channel == bindparam("channel"), _IN_SPAN)
_OF_PATIENTS = select(ReadingRow.patient_id, *_FIELDS).where(
    ReadingRow.patient_id.in_(bindparam("names", expanding=True))
)
_OF_CHANNELS = _OF_PATIENTS.where(ReadingRow.channel.in_(bindparam("channels", expanding=True)))
_AMENDMENTS = _OF_PATIENTS.where(AMENDS, ReadingRow.source != "")
_AMENDED = union(
    *(select(name).where(_OWN, AMENDS, name != "").correlate(None) for name in (ReadingRow.source, ReadingRow.alias))
)
_ORIGINALS = (
    select(ReadingRow.source, ReadingRow.alias, func.min(ReadingRow.time), func.max(ReadingRow.time))
    .where(_OWN, ReadingRow.channel == bindparam("channel"), ReadingRow.status.in_(ORIGINAL))
    .where(ReadingRow.source.in_(_AMENDED) | ReadingRow.alias.in_(_AMENDED))
    .where(ReadingRow.received.not_in(bindparam("except", expanding=True)))
    .group_by(ReadingRow.source, ReadingRow.alias)
)
_NAMES_IN_SPAN = (
    select(ReadingRow.channel, ReadingRow.source, ReadingRow.alias)
    .where(_OWN, _IN_SPAN, ReadingRow.received == bindparam("received"))
    .distinct()
)


def whole_channels(session: Session, patient_id: str, channels: Collection[str]) -> dict[str, list[Stored]]:
    """By channel, every statement of one patient, in order of time."""
    return whole_channels_of_each(session, [patient_id], channels)[patient_id]


def whole_channels_of_each(
    session: Session, patient_ids: Collection[str], channels: Collection[str]
) -> dict[str, dict[str, list[Stored]]]:
    """By patient and channel, every statement, in order of time."""
    found: dict[str, dict[str, list[Stored]]] = {patient: {name: [] for name in channels} for patient in patient_ids}
    rows = in_parts(session, _OF_CHANNELS, patient_ids, channels=list(channels))
    for patient_id, row in sorted(((row[0], Stored._make(row[1:])) for row in rows), key=_by_time_and_value):
        found[patient_id][row.channel].append(row)
    return found


def amendments_of_levels(session: Session, patient_ids: Collection[str]) -> defaultdict[str, list[Stored]]:
    """By patient, the corrections and withdrawals that name a reading other than a result or an amount."""
    found: defaultdict[str, list[Stored]] = defaultdict(list)
    for patient_id, *fields in in_parts(session, _AMENDMENTS, patient_ids):
        if (row := Stored(*fields)).channel not in CHARTED_CHANNELS:
            found[patient_id].append(row)
    return found


def usable(whole: Sequence[Stored]) -> list[Stored]:
    """Of all of one channel's statements, those that count and have a value, in order of time."""
    if not whole:
        return []
    counted = (
        row._replace(time=time) if time != row.time else row for row, time in _counted(whole) if time is not None
    )
    return sorted(counted, key=lambda row: row.time)


def implausible_bounds(whole: Sequence[Stored]) -> list[tuple[Stored, str]]:
    """Of all of one channel's statements, the bounds that stand but do not count, each with the reason."""
    if not any(row.bound for row in whole):
        return []
    return [(row, reason.message) for row in _standing(whole) if (reason := _fault_of_bound(row))]


def _fault_of_bound(row: Stored) -> Notice | None:
    """Why a stored bound does not count, if it does not. Earlier releases stored ones such as >200 g/dL."""
    if not row.bound or row.channel not in KNOWN_CHANNELS:
        return None
    channel = KNOWN_CHANNELS[row.channel]
    return screen(row.channel, channel, np.array([row.value]), channel.unit, row.bound == "<").reason


def resolved_between(
    session: Session, patient_id: str, channel: str, start: float, end: float
) -> tuple[list[Stored], Resolution]:
    """At least the channel's statements between two times, and what became of each."""
    if channel in CHARTED_CHANNELS:
        rows = whole_channels(session, patient_id, [channel])[channel]
        found, repeated = (
            resolve([row.statement for row in rows]),
            {row for row, time in _counted(rows) if time is None},
        )
        return rows, found._replace(
            stands=[stands and row not in repeated for row, stands in zip(rows, found.stands, strict=True)]
        )
    span = {"patient": patient_id, "channel": channel, "start": start, "end": end}
    rows = list(map(Stored._make, session.connection().execute(_OF_SPAN, span).all()))
    return rows, _resolve_span(session, patient_id, rows, amendments_of_levels(session, [patient_id])[patient_id])


def standing_in_span(
    session: Session, patient_id: str, rows: Sequence[Stored], amendments: Sequence[Stored]
) -> Iterable[Stored]:
    """Those of the rows that stand. They are all of their channels' statements in one span of time."""
    if not amendments and all(row.status == "final" for row in rows):
        return rows
    by_channel: defaultdict[str, list[Stored]] = defaultdict(list)
    for row in rows:
        by_channel[row.channel].append(row)
    return [
        row
        for own in by_channel.values()
        for row, stands in zip(own, _resolve_span(session, patient_id, own, amendments).stands, strict=False)
        if stands
    ]


def linked_times(
    session: Session,
    patient_id: str,
    arrivals: Sequence[tuple[int, float | None, float | None]],
    amendments: Sequence[Stored],
) -> Iterator[float]:
    """The other times at which arrivals may have changed what stands, since they share a name with an amendment.

    Each arrival is when it was received, and the span of its readings.
    """
    stamps = {received for received, _, _ in arrivals}
    new = {(row.channel, name) for row in amendments if row.received in stamps for name in row.statement.names}
    for received, start, end in arrivals:
        span = {"patient": patient_id, "start": start, "end": end, "received": received}
        new |= {
            (channel, name) for channel, *names in session.connection().execute(_NAMES_IN_SPAN, span) for name in names
        }
    touched = [(row, name) for row in amendments for name in row.statement.names if (row.channel, name) in new]
    originals = {name: _originals(session, patient_id, name, stamps) for name in {row.channel for row, _ in touched}}
    for row, name in touched:
        if len(times := {one.time for one in originals[row.channel] if name in one.names}) <= 1:
            yield from (row.time, *times)


def _standing(whole: Sequence[Stored]) -> list[Stored]:
    stands = resolve([row.statement for row in whole]).stands
    return [row for row, stand in zip(whole, stands, strict=True) if stand and row.value is not None]


def _counted(whole: Sequence[Stored]) -> Iterable[tuple[Stored, float | None]]:
    rows = [row for row in _standing(whole) if not _fault_of_bound(row)]
    if rows and rows[0].channel == repeats.CHANNEL:
        return zip(rows, repeats.counted_times([row.statement for row in rows]), strict=True)
    return ((row, row.time) for row in rows)


def _resolve_span(
    session: Session, patient_id: str, rows: Sequence[Stored], amendments: Sequence[Stored]
) -> Resolution:
    """For one channel. Only an amendment that shares a name reaches in from outside the span."""
    own = [row.statement for row in rows]
    names = {name for statement in own for name in statement.names}
    linked = [
        row.statement for row in amendments if rows and row.channel == rows[0].channel and row.statement.names & names
    ]
    if linked:
        start, end = min(one.time for one in own), max(one.time for one in own)
        outside = (*linked, *_originals(session, patient_id, rows[0].channel))
        own += [one for one in outside if not start <= one.time <= end]
    found = resolve(own)
    return found._replace(stands=found.stands[: len(rows)])


def _by_time_and_value(of_patient: tuple[str, Stored]) -> tuple[float, float]:
    return of_patient[1].time, of_patient[1].value or 0.0


def _originals(session: Session, patient_id: str, channel: str, but_received: Collection[int] = ()) -> list[Statement]:
    """For each name of an amendment, the first and last time of its originals, as statements that replace none."""
    asked = {"patient": patient_id, "channel": channel, "except": list(but_received)}
    rows = session.connection().execute(_ORIGINALS, asked)
    return [
        Statement(time, None, "preliminary", -1, source, alias) for source, alias, *times in rows for time in set(times)
    ]
