"""Stored statements, and which of them stand, worked out without reading a whole stream of vitals."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import bindparam, func, select, union
from sqlalchemy.orm import Session

from app.db.database import fetch_in_parts
from app.patients.tables import AMENDS, STATEMENT_FIELDS, ReadingRow
from siglasso.clinical.channels import CHARTED_CHANNELS, KNOWN_CHANNELS
from siglasso.clinical.screening import screen
from siglasso.formats.amendments import repeats
from siglasso.formats.amendments.statements import ORIGINAL, Resolution, Stated, Statement, resolve
from siglasso.notices import Notice


class StoredStatement(NamedTuple):
    """A statement as it is read back from the readings: the fields of a `Statement`, and four more."""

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


_OF_PATIENT = ReadingRow.patient_id == bindparam("patient")
_FIELDS = [getattr(ReadingRow, name) for name in STATEMENT_FIELDS]
_IN_SPAN = ReadingRow.time.between(bindparam("start"), bindparam("end"))
_OF_SPAN = select(*_FIELDS).where(_OF_PATIENT, ReadingRow.channel == bindparam("channel"), _IN_SPAN)
_OF_PATIENTS = select(ReadingRow.patient_id, *_FIELDS).where(
    ReadingRow.patient_id.in_(bindparam("names", expanding=True))
)
_OF_CHANNELS = _OF_PATIENTS.where(ReadingRow.channel.in_(bindparam("channels", expanding=True)))
_AMENDMENTS = _OF_PATIENTS.where(AMENDS, ReadingRow.source != "")
_AMENDED = union(
    *(
        select(name).where(_OF_PATIENT, AMENDS, name != "").correlate(None)
        for name in (ReadingRow.source, ReadingRow.alias)
    )
)
_ORIGINALS = (
    select(ReadingRow.source, ReadingRow.alias, func.min(ReadingRow.time), func.max(ReadingRow.time))
    .where(_OF_PATIENT, ReadingRow.channel == bindparam("channel"), ReadingRow.status.in_(ORIGINAL))
    .where(ReadingRow.source.in_(_AMENDED) | ReadingRow.alias.in_(_AMENDED))
    .where(ReadingRow.received.not_in(bindparam("except", expanding=True)))
    .group_by(ReadingRow.source, ReadingRow.alias)
)
_NAMES_IN_SPAN = (
    select(ReadingRow.channel, ReadingRow.source, ReadingRow.alias)
    .where(_OF_PATIENT, _IN_SPAN, ReadingRow.received == bindparam("received"))
    .distinct()
)


def whole_channels(session: Session, patient_id: str, channels: Collection[str]) -> dict[str, list[StoredStatement]]:
    """By channel, every statement of one patient, in order of time."""
    return whole_channels_of_each(session, [patient_id], channels)[patient_id]


def whole_channels_of_each(
    session: Session, patient_ids: Collection[str], channels: Collection[str]
) -> dict[str, dict[str, list[StoredStatement]]]:
    """Read every stored statement of these channels, by patient and channel, in order of time.

    A channel that has none has an empty list.
    """
    by_patient: dict[str, dict[str, list[StoredStatement]]] = {
        patient: {name: [] for name in channels} for patient in patient_ids
    }
    rows = fetch_in_parts(session, _OF_CHANNELS, patient_ids, channels=list(channels))
    for patient_id, row in sorted(((row[0], StoredStatement._make(row[1:])) for row in rows), key=_by_time_and_value):
        by_patient[patient_id][row.channel].append(row)
    return by_patient


def amendments_of_levels(session: Session, patient_ids: Collection[str]) -> defaultdict[str, list[StoredStatement]]:
    """By patient, the corrections and withdrawals of levels that carry their sender's name for the reading.

    A level is any reading other than a result or an amount, such as a vital sign.
    """
    by_patient: defaultdict[str, list[StoredStatement]] = defaultdict(list)
    for patient_id, *fields in fetch_in_parts(session, _AMENDMENTS, patient_ids):
        if (row := StoredStatement(*fields)).channel not in CHARTED_CHANNELS:
            by_patient[patient_id].append(row)
    return by_patient


def usable(whole: Sequence[StoredStatement]) -> list[StoredStatement]:
    """Of all of one channel's statements, those that count and have a value, in order of time.

    That leaves out what was replaced or withdrawn, implausible bounds, and repeated reports of one transfusion. A
    transfusion has the time at which it counts, which may not be its own.
    """
    if not whole:
        return []
    counted = (
        row._replace(time=time) if time != row.time else row for row, time in _counted(whole) if time is not None
    )
    return sorted(counted, key=lambda row: row.time)


def implausible_bounds(whole: Sequence[StoredStatement]) -> list[tuple[StoredStatement, str]]:
    """Of all of one channel's statements, the bounds that stand but do not count, each with the reason."""
    if not any(row.bound for row in whole):
        return []
    return [(row, reason.message) for row in _standing(whole) if (reason := _fault_of_bound(row))]


def _fault_of_bound(row: StoredStatement) -> Notice | None:
    """Why a stored bound does not count, if it does not. Earlier releases stored ones such as >200 g/dL."""
    if not row.bound or row.channel not in KNOWN_CHANNELS:
        return None
    channel = KNOWN_CHANNELS[row.channel]
    return screen(row.channel, channel, np.array([row.value]), channel.unit, row.bound == "<").reason


def resolved_between(
    session: Session, patient_id: str, channel: str, start: float, end: float
) -> tuple[list[StoredStatement], Resolution]:
    """Read at least a channel's statements between two times, and work out what became of each.

    A channel of results or amounts is read whole, and a repeated transfusion does not stand. The resolution is in the
    order of the rows.
    """
    if channel in CHARTED_CHANNELS:
        rows = whole_channels(session, patient_id, [channel])[channel]
        resolution = resolve([row.statement for row in rows])
        repeated = {row for row, time in _counted(rows) if time is None}
        return rows, resolution._replace(
            stands=[stands and row not in repeated for row, stands in zip(rows, resolution.stands, strict=True)]
        )
    span = {"patient": patient_id, "channel": channel, "start": start, "end": end}
    rows = list(map(StoredStatement._make, session.connection().execute(_OF_SPAN, span).all()))
    return rows, _resolve_span(session, patient_id, rows, amendments_of_levels(session, [patient_id])[patient_id])


def standing_in_span(
    session: Session, patient_id: str, rows: Sequence[StoredStatement], amendments: Sequence[StoredStatement]
) -> Iterable[StoredStatement]:
    """Those of the rows that stand. They are all of their channels' statements in one span of time.

    `amendments` are the patient's from `amendments_of_levels`, which may reach in from outside the span.
    """
    if not amendments and all(row.status == "final" for row in rows):
        return rows
    by_channel: defaultdict[str, list[StoredStatement]] = defaultdict(list)
    for row in rows:
        by_channel[row.channel].append(row)
    return [
        row
        for of_channel in by_channel.values()
        for row, stands in zip(
            of_channel, _resolve_span(session, patient_id, of_channel, amendments).stands, strict=False
        )
        if stands
    ]


def linked_times(
    session: Session,
    patient_id: str,
    arrivals: Sequence[tuple[int, float | None, float | None]],
    amendments: Sequence[StoredStatement],
) -> Iterator[float]:
    """The other times at which new messages may have changed what stands, since they share a name with an amendment.

    Each of `arrivals` is the time at which a message was received, and the span of its readings. It yields the times of
    each such amendment and of its original, unless the name has originals at several times. `amendments` are the
    patient's from `amendments_of_levels`.
    """
    received_times = {received for received, _, _ in arrivals}
    new_names = {
        (row.channel, name) for row in amendments if row.received in received_times for name in row.statement.names
    }
    for received, start, end in arrivals:
        span = {"patient": patient_id, "start": start, "end": end, "received": received}
        new_names |= {
            (channel, name) for channel, *names in session.connection().execute(_NAMES_IN_SPAN, span) for name in names
        }
    touched = [(row, name) for row in amendments for name in row.statement.names if (row.channel, name) in new_names]
    originals = {
        name: _originals(session, patient_id, name, received_times) for name in {row.channel for row, _ in touched}
    }
    for row, name in touched:
        if len(times := {original.time for original in originals[row.channel] if name in original.names}) <= 1:
            yield from (row.time, *times)


def _standing(whole: Sequence[StoredStatement]) -> list[StoredStatement]:
    """Of all of one channel's statements, those that have a value and have not been replaced or withdrawn."""
    stands = resolve([row.statement for row in whole]).stands
    return [row for row, stand in zip(whole, stands, strict=True) if stand and row.value is not None]


def _counted(whole: Sequence[StoredStatement]) -> Iterable[tuple[StoredStatement, float | None]]:
    """Each plausible statement that stands, with the time at which it counts: None for a repeated transfusion."""
    rows = [row for row in _standing(whole) if not _fault_of_bound(row)]
    if rows and rows[0].channel == repeats.CHANNEL:
        return zip(rows, repeats.counted_times([row.statement for row in rows]), strict=True)
    return ((row, row.time) for row in rows)


def _resolve_span(
    session: Session, patient_id: str, rows: Sequence[StoredStatement], amendments: Sequence[StoredStatement]
) -> Resolution:
    """Work out which of one channel's statements in a span of time stand.

    If an amendment shares a name with one of `rows`, it and the channel's originals outside the span count too.
    `stands` has one entry for each of `rows`.
    """
    statements = [row.statement for row in rows]
    names = {name for statement in statements for name in statement.names}
    linked = [
        row.statement for row in amendments if rows and row.channel == rows[0].channel and row.statement.names & names
    ]
    if linked:
        start, end = min(statement.time for statement in statements), max(statement.time for statement in statements)
        outside = (*linked, *_originals(session, patient_id, rows[0].channel))
        statements += [statement for statement in outside if not start <= statement.time <= end]
    resolution = resolve(statements)
    return resolution._replace(stands=resolution.stands[: len(rows)])


def _by_time_and_value(of_patient: tuple[str, StoredStatement]) -> tuple[float, float]:
    return of_patient[1].time, of_patient[1].value or 0.0


def _originals(
    session: Session, patient_id: str, channel: str, except_received: Collection[int] = ()
) -> list[Statement]:
    """For each name of an amendment, the first and last time of its originals, as statements that replace none.

    An original is a reading as first sent. Those of messages received at one of the times `except_received` are left
    out.
    """
    parameters = {"patient": patient_id, "channel": channel, "except": list(except_received)}
    rows = session.connection().execute(_ORIGINALS, parameters)
    return [
        Statement(time, None, "preliminary", -1, source, alias) for source, alias, *times in rows for time in set(times)
    ]
