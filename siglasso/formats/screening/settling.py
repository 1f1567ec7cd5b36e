"""Which of a file's own statements stand."""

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

Grouped = dict[tuple[str, str], list[Statement]]
"""By patient and channel."""
Systems = Mapping[str, Collection[str]]
"""By patient, those of the identifiers that they go by."""

_NO_READING = {"withdrawn": WITHDRAWN, "confirmed": CONFIRMS}


class Settled(NamedTuple):
    statements: list[Candidate]
    """What a store must keep. One that only takes another away has no value."""
    rows: list[Candidate]
    """With a reason on each that does not stand."""
    unmatched: int


def settle(rows: Sequence[Candidate], systems: Systems) -> Settled:
    """Apply the corrections, withdrawals and repeated transfusions among screened rows."""
    statements = {
        index: row._replace(value=None, bound=None, time=row.time or 0) if row.reason else row
        for index, row in enumerate(rows)
        if not row.reason or _amends(row)
    }
    members = _contested(statements)
    grouped: Grouped = {key: [statements[index].statement for index in indexes] for key, indexes in members.items()}
    left, settled, unmatched = moves_among(grouped, systems), list(rows), 0
    for key, stated in grouped.items():
        stands, nameless, _ = resolve([*stated, *left.get(key, [])])
        unmatched += len(nameless)
        for index, row_stands in zip(members[key], stands, strict=False):
            if not row_stands and not rows[index].reason:
                settled[index] = rows[index]._replace(reason=_NO_READING.get(rows[index].status, REPLACED))
        if key[1] == repeats.CHANNEL:
            given = [index for index in members[key] if not settled[index].reason and rows[index].value]
            for index, time in zip(given, repeats.counted_times([rows[i].statement for i in given]), strict=True):
                settled[index] = (
                    rows[index]._replace(reason=REPEATS) if time is None else rows[index]._replace(time=time)
                )
    return Settled(list(statements.values()), settled, unmatched)


def is_named(row: Candidate) -> bool:
    """Whether it names a patient and a channel that could be stored."""
    return all(name and can_be_stored(name) for name in (row.patient_id, row.channel))


def _amends(row: Candidate) -> bool:
    """Whether a row that cannot be used still takes another away, as a laboratory's final "haemolysed" does."""
    if row.status not in AMENDING and (row.status != "final" or row.channel not in LABORATORY_CHANNELS):
        return False
    # A withdrawal may have no time, if its source says which result it means.
    is_placed = row.time is not None or (row.status in VALUELESS and row.source != "")
    return is_placed and is_named(row) and can_be_stored(row.source)


def _contested(statements: Mapping[int, Candidate]) -> dict[tuple[str, str], list[int]]:
    """By patient and channel, the statements that may bear on one another. Final readings alone cannot."""
    amended = {(row.patient_id, row.channel) for row in statements.values() if row.status != "final"}
    restated = {row.channel for row in statements.values() if row.status in RESTATING}
    channels = {repeats.CHANNEL, *restated.intersection(CHARTED_CHANNELS)}
    members: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for index, row in statements.items():
        if row.channel in channels or (row.patient_id, row.channel) in amended:
            members[row.patient_id, row.channel].append(index)
    return members


def moves_among(grouped: Grouped, systems: Systems) -> Grouped:
    """The withdrawals that follow for those whose results have been moved to someone else."""
    restated: defaultdict[tuple[str, float, str], list[tuple[str, Statement]]] = defaultdict(list)
    for (patient, channel), own in grouped.items():
        for new in (one for one in own if one.status in RESTATING and channel in CHARTED_CHANNELS):
            for name in new.names:
                restated[channel, new.time, name].append((patient, new))
    left: Grouped = defaultdict(list)
    for (patient, channel), own in grouped.items() if restated else ():
        for old in own:
            for other, new in (pair for name in old.names for pair in restated.get((channel, old.time, name), ())):
                is_elsewhere = are_of_two_sites(systems.get(patient, ()), systems.get(other, ()))
                if other != patient and not is_elsewhere and has_moved(old, new, own, grouped[other, channel]):
                    left[patient, channel].append(withdrawal_for(old, new))
    return left
