"""Stored statements, and which of them stand, worked out without reading a whole stream of vitals."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import bindparam, func, select, union
from sqlalchemy.orm import Session

from app.patients.tables import AMENDS, STATEMENT_FIELDS, ReadingRow
from siglasso.clinical.channels import CHARTED_CHANNELS
from siglasso.formats import repeats
from siglasso.formats.amendments import ORIGINAL, Resolution, Stated, Statement, resolve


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
STATEMENTS = select(*(getattr(ReadingRow, name) for name in STATEMENT_FIELDS)).where(_OWN)
_OF_CHANNELS = STATEMENTS.where(ReadingRow.channel.in_(bindparam("channels", expanding=True)))
_IN_SPAN = ReadingRow.time.between(bindparam("start"), bindparam("end"))
_AMENDMENTS = STATEMENTS.where(AMENDS, ReadingRow.source != "")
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
_OF_SPAN = _OF_CHANNELS.where(_IN_SPAN)


def statements_by(session: Session, query: Any, **parameters: Any) -> list[Stored]:
    return list(map(Stored._make, session.connection().execute(query, parameters).all()))


def whole_channels(session: Session, patient_id: str, channels: Collection[str]) -> dict[str, list[Stored]]:
    """Every statement of each, in order of time."""
    found: dict[str, list[Stored]] = {name: [] for name in channels}
    for row in statements_by(session, _OF_CHANNELS, patient=patient_id, channels=list(channels)):
        found[row.channel].append(row)
    return {name: sorted(rows, key=lambda row: (row.time, row.value or 0.0)) for name, rows in found.items()}


def usable(whole: Sequence[Stored]) -> list[Stored]:
    """Of all of one channel's statements, those that count and have a value, in order of time."""
    counted = (
        row._replace(time=time) if time != row.time else row for row, time in _counted(whole) if time is not None
    )
    return sorted(counted, key=lambda row: row.time) if whole else []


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
    rows = statements_by(session, _OF_SPAN, patient=patient_id, channels=[channel], start=start, end=end)
    return rows, _resolve_span(session, patient_id, rows, _amendments(session, patient_id))


def standing_in_span(session: Session, patient_id: str, rows: Sequence[Stored]) -> Iterable[Stored]:
    """`rows` are all of their channels' statements in one span of time."""
    amendments = _amendments(session, patient_id) if any(row.source for row in rows) else []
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
    session: Session, patient_id: str, arrivals: Sequence[tuple[int, float | None, float | None]], but: Collection[str]
) -> Iterator[float]:
    """The other times at which arrivals may have changed what stands, since they share a name with an amendment.

    Each arrival is when it was received, and the span of its readings. The channels in `but` are of no interest.
    """
    amendments = [row for row in _amendments(session, patient_id) if row.channel not in but]
    if not amendments:
        return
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


def _counted(whole: Sequence[Stored]) -> Iterable[tuple[Stored, float | None]]:
    stands = resolve([row.statement for row in whole]).stands
    rows = [row for row, stand in zip(whole, stands, strict=True) if stand and row.value is not None]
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


def _amendments(session: Session, patient_id: str) -> list[Stored]:
    return statements_by(session, _AMENDMENTS, patient=patient_id)


def _originals(session: Session, patient_id: str, channel: str, but_received: Collection[int] = ()) -> list[Statement]:
    """For each name of an amendment, the first and last time of its originals, as statements that replace none."""
    asked = {"patient": patient_id, "channel": channel, "except": list(but_received)}
    rows = session.connection().execute(_ORIGINALS, asked)
    return [
        Statement(time, None, "preliminary", -1, source, alias) for source, alias, *times in rows for time in set(times)
    ]
