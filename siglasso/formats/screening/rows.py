"""Screens candidates row by row: what each lacks, then its value, then whether it stands."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np

from siglasso.arrays import Ints
from siglasso.clinical.channels import KNOWN_CHANNELS, LABORATORY_CHANNELS, Channel
from siglasso.clinical.screening import MISSING_CODES, plain_range
from siglasso.formats.amendments.statements import VALUELESS
from siglasso.formats.candidates import COLUMNS, Candidate, Candidates
from siglasso.formats.options import ReaderOptions
from siglasso.formats.people import MAX_NAME_LENGTH, can_be_stored
from siglasso.formats.readings import (
    MAX_BOUNDS_LISTED,
    MAX_CHANNEL_UNIT_PAIRS,
    MAX_SKIPPED_LISTED,
    Readings,
    Skipped,
    reported_bound,
)
from siglasso.formats.screening.settling import Systems, is_named, settle
from siglasso.formats.screening.values import Pair, ScreenedValues, screen_values, warn_of_absent
from siglasso.formats.times import TimeKind
from siglasso.notices import Notice, about_patients, notice
from siglasso.notices.reasons import IS_A_BOUND, NO_TIME, NOT_A_NUMBER

Where = Callable[[int], str]
"""Puts a candidate's `place` into words."""

_NO_PATIENT = notice("skipped_no_patient", "patient_id is empty")
_NO_CHANNEL = notice("skipped_other", "channel is empty")
_NOT_FINITE = notice("skipped_value", "value is NaN or infinite")
_UNSTORABLE = {
    name: notice(code, "{name} has a NUL or more than {limit} characters", name=name, limit=MAX_NAME_LENGTH)
    for name, code in {
        "patient_id": "skipped_patient",
        "channel": "skipped_other",
        "unit": "skipped_unit",
        "source": "skipped_other",
    }.items()
}


def screen_rows(
    rows: Sequence[Candidate],
    time_kind: TimeKind,
    where: Where,
    notices: list[Notice],
    options: ReaderOptions,
    systems: Systems,
) -> Readings:
    """Screen the candidates that a reader found, and turn them into readings.

    It drops channels that the option `keep` does not name, converts units, leaves out what is faulty or implausible,
    and applies amendments. A row that the reader has ruled out already has a `reason`. `where` puts a row's `place`
    into words, and `notices` are the reader's own warnings. `systems` gives, by patient, who issued their identifiers,
    so that no correction moves a result between hospitals.
    """
    if options.choices.keep:
        rows = of_channels(rows, options.kept)
        notices = [*notices, *warn_of_absent({row.channel for row in rows}, options)]
    rows = [with_fault(row) for row in rows]
    groups: defaultdict[Pair, list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        if row.reason is None and row.value is not None:
            groups[row.channel, row.unit].append(index)
    channels = {name: KNOWN_CHANNELS[name] for name, _ in groups if name in KNOWN_CHANNELS}
    # NumPy costs a message more than the rest of the screen, so it gets only what may need converting or leaving out.
    doubtful = {
        pair: np.array(indexes)
        for pair, indexes in groups.items()
        if len(groups) > MAX_CHANNEL_UNIT_PAIRS or not _are_plain([rows[index] for index in indexes], options)
    }
    if doubtful:
        rows, screened = _with_values_screened(rows, doubtful, options)
        channels |= screened.channels
        notices = [*notices, *screened.notices]
    return readings_of(rows, time_kind, channels, where, notices, systems)


def of_channels(rows: Sequence[Candidate], names: Collection[str]) -> list[Candidate]:
    """Keep the rows of these channels. One that names no channel may be of any of them, and so stays."""
    return [row for row in rows if row.channel is None or row.channel in names]


def with_fault(row: Candidate) -> Candidate:
    """Give a row a reason if it has none and lacks something that every reading needs."""
    fault = None if row.reason else _fault_of(row)
    return row._replace(reason=fault) if fault else row


def readings_of(
    rows: Sequence[Candidate],
    time_kind: TimeKind,
    channels: Mapping[str, Channel],
    where: Where,
    notices: list[Notice],
    systems: Systems,
) -> Readings:
    """Sort rows whose faults and values have been screened into those that stand, bounds, and those left out.

    It first applies corrections, withdrawals and repeated transfusions. A bound such as <5 is also counted as left out.
    `where`, `notices` and `systems` are as in `screen_rows`.
    """
    unusable = [
        row
        for row in rows
        if row.reason and row.status not in VALUELESS and row.value not in MISSING_CODES and is_named(row)
    ]
    statements, rows, unmatched = settle(rows, systems)
    standing = [row for row in rows if not row.reason and not row.bound]
    bounds = [row for row in rows if not row.reason and row.bound]
    left_out = [(row.place, row.reason or IS_A_BOUND[row.bound or ""]) for row in rows if row.reason or row.bound]
    return Readings(
        standing=Candidates(standing, time_kind),
        bounded=Candidates(bounds, time_kind, (*COLUMNS, "bound")),
        statements=Candidates(statements, time_kind),
        unusable=Candidates(unusable, time_kind, (*COLUMNS, "unit", "reason")),
        channels={name: channels[name] for name in sorted({row.channel for row in standing})},
        skipped=[Skipped(where=where(place), notice=reason) for place, reason in left_out[:MAX_SKIPPED_LISTED]],
        skipped_by_reason=commonest_first(Counter(reason for _, reason in left_out)),
        notices=[*map(about_patients, _bound_warnings(bounds, channels, where)), *notices],
        unmatched=unmatched,
    )


def commonest_first(counts: Mapping[Notice, int]) -> dict[Notice, int]:
    """Sort counts of reasons from the highest down, and equal ones by their message."""
    return dict(sorted(counts.items(), key=lambda counted: (-counted[1], counted[0])))


def _are_plain(rows: Sequence[Candidate], options: ReaderOptions) -> bool:
    """Whether the values of one channel and unit can all be used just as they are.

    That needs a built-in channel, its own unit, and every value within the plausible range.
    """
    name, unit = rows[0].channel, rows[0].unit
    limits = _known_range(name, options.codes.default_units.get(name) if unit is None else unit)
    return limits is not None and all(limits[0] <= row.value <= limits[1] for row in rows)


@lru_cache(maxsize=256)
def _known_range(name: str, unit: str | None) -> tuple[float, float] | None:
    """The range in which a known channel's values in this unit need no screening, or None if they all need it."""
    return plain_range(name, KNOWN_CHANNELS[name], unit) if name in KNOWN_CHANNELS else None


def _with_values_screened(
    rows: Sequence[Candidate], groups: Mapping[Pair, Ints], options: ReaderOptions
) -> tuple[list[Candidate], ScreenedValues]:
    """Put the values at the indexes in `groups` into their channels' own units, or give their rows a reason.

    If the file has too many channels, the rows of those that nobody asked for are dropped.
    """
    screened = screen_values(
        np.array([row.value or 0.0 for row in rows], dtype=np.float64),
        np.array([row.bound == "<" for row in rows]) if any(row.bound for row in rows) else None,
        groups,
        lambda indexes: (rows[index].patient_id for index in indexes),
        options,
    )
    screened_rows = list(rows)
    for index, (value, fault) in enumerate(zip(screened.values.tolist(), screened.faults.tolist(), strict=True)):
        if fault:
            screened_rows[index] = rows[index]._replace(reason=screened.reasons[fault])
        elif rows[index].reason is None and rows[index].value not in (None, value):
            screened_rows[index] = rows[index]._replace(value=value)
    return screened_rows if screened.only is None else of_channels(screened_rows, screened.only), screened


def _fault_of(row: Candidate) -> Notice | None:
    """Find the first thing that a row lacks to be a reading, as a reason, or give None."""
    if not row.patient_id:
        return _NO_PATIENT
    if row.channel is None:
        return _NO_CHANNEL
    if not can_be_stored(f"{row.patient_id}{row.channel}{row.unit}{row.source}"):  # If all can together, each can.
        for name, reason in _UNSTORABLE.items():
            if not can_be_stored(getattr(row, name) or ""):
                return reason
    if row.time is None:
        return NO_TIME
    if row.value is None:
        return None if row.status in VALUELESS else NOT_A_NUMBER
    return None if math.isfinite(row.value) else _NOT_FINITE


def _bound_warnings(bounds: Sequence[Candidate], channels: Mapping[str, Channel], where: Where) -> list[Notice]:
    """Make a warning for each of the first results that are bounds such as <5, and one that counts the rest."""
    # Laboratory results first: a bound on one is a patient too ill for the analyser's range.
    listed = sorted(bounds, key=lambda row: row.channel not in LABORATORY_CHANNELS)[:MAX_BOUNDS_LISTED]
    warnings = [
        notice(
            "result_is_bound",
            "In {where}, {reported} That is a bound: the true value may be well beyond it.",
            where=where(row.place),
            reported=reported_bound(row.channel, row.bound or "", row.value, channels[row.channel].unit),
        )
        for row in listed
    ]
    if len(bounds) > len(listed):
        warnings.append(
            notice("result_is_bound", "There are {count:,} more such bounds.", count=len(bounds) - len(listed))
        )
    return warnings
