"""Decides which of a file's own statements stand, once its corrections and withdrawals are applied."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from siglasso.clinical.channels import CHARTED_CHANNELS, LABORATORY_CHANNELS
from siglasso.formats.amendments import repeats
from siglasso.formats.amendments.statements import (
    AMENDING,
    RESTATING,
    VALUELESS,
    Statement,
    has_moved,
    resolve,
    withdrawal_for,
)
from siglasso.formats.candidates import Candidate
from siglasso.formats.identifiers import are_of_two_sites
from siglasso.formats.people import can_be_stored
from siglasso.notices.reasons import CONFIRMS, REPEATS, REPLACED, WITHDRAWN

StatementsByChannel = dict[tuple[str, str], list[Statement]]
"""Statements, by patient and channel."""
Systems = Mapping[str, Collection[str]]
"""By patient, the systems of the identifiers that they go by."""

_REASON_BY_STATUS = {"withdrawn": WITHDRAWN, "confirmed": CONFIRMS}


class Settled(NamedTuple):
    """A file's rows after its own corrections and withdrawals have been applied."""

    statements: list[Candidate]
    """What a store must keep. One that only takes another away has no value."""
    rows: list[Candidate]
    """All the rows, with a reason on each that does not stand."""
    unmatched: int
    """How many amendments name no result among the rows."""


def settle(rows: Sequence[Candidate], systems: Systems) -> Settled:
    """Apply the corrections, withdrawals and repeated transfusions among screened rows.

    A correction may move a result to another patient, unless `systems`, the issuers of each patient's identifiers, show
    that the two are of different hospitals.
    """
    statements = {
        index: row._replace(value=None, bound=None, time=row.time or 0) if row.reason else row
        for index, row in enumerate(rows)
        if not row.reason or _amends(row)
    }
    members = _contested(statements)
    grouped: StatementsByChannel = {
        key: [statements[index].statement for index in indexes] for key, indexes in members.items()
    }
    withdrawals = moves_among(grouped, systems)
    settled = list(rows)
    unmatched = 0
    for key, stated in grouped.items():
        stands, nameless, _ = resolve([*stated, *withdrawals.get(key, [])])
        unmatched += len(nameless)
        for index, row_stands in zip(members[key], stands, strict=False):
            if not row_stands and not rows[index].reason:
                settled[index] = rows[index]._replace(reason=_REASON_BY_STATUS.get(rows[index].status, REPLACED))
        if key[1] == repeats.CHANNEL:
            given = [index for index in members[key] if not settled[index].reason and rows[index].value]
            for index, time in zip(given, repeats.counted_times([rows[i].statement for i in given]), strict=True):
                settled[index] = (
                    rows[index]._replace(reason=REPEATS) if time is None else rows[index]._replace(time=time)
                )
    return Settled(list(statements.values()), settled, unmatched)


def is_named(row: Candidate) -> bool:
    """Whether a row names a patient and a channel that could be stored."""
    return all(name and can_be_stored(name) for name in (row.patient_id, row.channel))


def _amends(row: Candidate) -> bool:
    """Whether a row that cannot be used still takes another away, as a laboratory's final "haemolysed" does."""
    if row.status not in AMENDING and (row.status != "final" or row.channel not in LABORATORY_CHANNELS):
        return False
    # A withdrawal may have no time, if its source says which result it means.
    is_placed = row.time is not None or (row.status in VALUELESS and row.source != "")
    return is_placed and is_named(row) and can_be_stored(row.source)


def _contested(statements: Mapping[int, Candidate]) -> dict[tuple[str, str], list[int]]:
    """Group by patient and channel the indexes of statements that may bear on one another.

    Those are all transfusions, which may be reported twice, and any patient's channel with a status other than final. A
    correction of a result or an amount brings in that channel for every patient, since it may move the result.
    """
    amended = {(row.patient_id, row.channel) for row in statements.values() if row.status != "final"}
    restated = {row.channel for row in statements.values() if row.status in RESTATING}
    channels = {repeats.CHANNEL, *restated.intersection(CHARTED_CHANNELS)}
    members: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for index, row in statements.items():
        if row.channel in channels or (row.patient_id, row.channel) in amended:
            members[row.patient_id, row.channel].append(index)
    return members


def moves_among(grouped: StatementsByChannel, systems: Systems) -> StatementsByChannel:
    """Find results that a correction has moved to another patient, and make withdrawals for those whom they leave.

    Both the argument and the result are by patient and channel. Only laboratory results and amounts move, and never
    between patients whose `systems`, the issuers of their identifiers, show different hospitals.
    """
    restated: defaultdict[tuple[str, float, str], list[tuple[str, Statement]]] = defaultdict(list)
    for (patient, channel), statements in grouped.items():
        for new in (
            statement for statement in statements if statement.status in RESTATING and channel in CHARTED_CHANNELS
        ):
            for name in new.names:
                restated[channel, new.time, name].append((patient, new))
    withdrawals: StatementsByChannel = defaultdict(list)
    if not restated:
        return withdrawals
    for (patient, channel), statements in grouped.items():
        for old in statements:
            for other, new in (pair for name in old.names for pair in restated.get((channel, old.time, name), ())):
                is_elsewhere = are_of_two_sites(systems.get(patient, ()), systems.get(other, ()))
                if other != patient and not is_elsewhere and has_moved(old, new, statements, grouped[other, channel]):
                    withdrawals[patient, channel].append(withdrawal_for(old, new))
    return withdrawals
