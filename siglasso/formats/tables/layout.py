"""Works out from a table's headers which column holds what."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from siglasso.clinical.names import CONSTANTS, name_key, split_brackets
from siglasso.errors import InvalidInputError
from siglasso.formats.tables.table import Context, Faults
from siglasso.formats.tables.vocabulary import (
    CHOSEN,
    COMMON,
    UNKNOWN,
    HeaderMeaning,
    Vocabulary,
    describes_patients,
    has_time,
    is_of_a_person,
)
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted

MAX_TITLE_ROWS = 50
_BIRTH_ROLES = ("birth_date", "birth_year", "age_year")
_COMPANION = re.compile(r"(.*?\S)[\s_.\-]*(unit|uom|status|comparator|time|date)s?", re.IGNORECASE)
_TITLE_IGNORED = notice(
    "title_ignored", "The rows above the header, which names the columns, were taken as a title and were not read."
)


@dataclass
class TableLayout:
    """Which column of a table holds what. Columns are counted from 0."""

    meanings: list[HeaderMeaning]
    """What each column's header means."""
    roles: dict[str, int]
    """By role, such as time or patient_id, the column that has it."""
    channels: list[int]
    """Columns that are a channel each, if they turn out to hold numbers."""
    companions: dict[int, dict[str, int]]
    """By a channel's column, the columns that have a role for it alone, such as "Hb unit"."""
    unread: list[int]
    has_unwanted: bool = False
    """Whether `keep` has ruled a column out."""

    @property
    def is_timed(self) -> bool:
        """Whether the table has a time or a date column. One without is a table of patients."""
        return bool(self.roles.keys() & {"time", "date"})

    @property
    def is_long(self) -> bool:
        """Whether a column names each row's channel. In a wide table, each channel has a column instead."""
        return "channel" in self.roles


def no_header(rows: Sequence[Sequence[str]], vocabulary: Vocabulary, context: Context) -> InvalidInputError:
    """Make the refusal for a table in which no row is a usable header. It tells what the fullest row lacks."""
    widest = list(max(rows, key=lambda row: sum(bool(cell.strip()) for cell in row), default=[]))
    faults = Faults()
    _find_roles(widest, [vocabulary.header(cell) for cell in widest], context, faults, are_patients=False)
    faults.add(_no_time(widest))
    return faults.error()


def lacks_patient(headers: Sequence[str]) -> Notice:
    """Make the refusal's notice for a table that does not say whose its rows are."""
    return notice(
        "missing_column",
        "The table lacks a patient_id column; it has {columns}. Name one with {option:column}, as in {example}, "
        "or set {option:patient_id} if the table is of one patient.",
        columns=values.headers(headers),
        example=values.option("column", "Bed=patient_id"),
    )


def _no_time(headers: Sequence[str]) -> Notice:
    """Make the refusal's notice for a table with no time column."""
    return notice(
        "missing_column",
        "The table lacks a header with a time column in its first {rows} rows; it has {columns}. Name the columns "
        "patient_id, time, channel and value, or give each channel a column, or map them with {option:column}, "
        "as in {example}. For one outcome a patient, use {option:at_end}.",
        rows=MAX_TITLE_ROWS,
        columns=values.headers(headers),
        example=values.option("column", "Taken=time"),
    )


def title_warnings(rows: Sequence[Sequence[str]]) -> list[Notice]:
    """Give a warning if any of these rows, which stand above the header, has text in it."""
    return [_TITLE_IGNORED] if any(cell.strip() for row in rows for cell in row) else []


def find_layout(headers: list[str], vocabulary: Vocabulary, context: Context) -> TableLayout:
    """Work out from a table's headers which column holds what, and refuse headers that are lacking or ambiguous.

    Channels that the option `keep` does not name are left out.
    """
    meanings = _with_red_cell_units(headers, [vocabulary.header(header) for header in headers])
    faults = Faults()
    are_patients = describes_patients(meanings)
    roles = _find_roles(headers, meanings, context, faults, are_patients=are_patients)
    readings = [i for i, meaning in enumerate(meanings) if meaning.role == "reading" and meaning.channel]
    companions: dict[int, dict[str, int]] = {}
    if "channel" in roles:
        channels = [i for i in readings if meanings[i].rank == CHOSEN or meanings[i].channel in CONSTANTS]
    else:
        companions = _find_companions(headers, meanings, readings, vocabulary)
        taken = {i for roles_of_channel in companions.values() for i in roles_of_channel.values()}
        taken |= _channels_timed_apart(headers, meanings, companions, context, faults)
        channels = [i for i in readings if i not in taken and (is_of_a_person(meanings[i]) or not are_patients)]
    unwanted = {i for i in channels if not context.options.keeps(meanings[i].channel)}
    counts = Counter(headers[i] for i in channels)
    channels = [i for i in channels if i not in unwanted and (counts[headers[i]] == 1 or meanings[i].rank > UNKNOWN)]
    red_cell_columns = [
        headers[i] for i in channels if meanings[i].channel == "red_cells" and meanings[i].rank == COMMON
    ]
    if repeated := dict.fromkeys(headers[i] for i in channels if counts[headers[i]] > 1):
        faults.add(
            notice(
                "duplicate_columns",
                "The table has more than one column named {columns}. Rename or drop one.",
                columns=values.headers(repeated),
            )
        )
    elif len(red_cell_columns) > 1:
        faults.add(
            notice(
                "duplicate_columns",
                "The columns {columns} all name red cells, so a transfusion may be counted twice. "
                "With {option:column}, map all but one to ignore, or each to red_cells "
                "if they are different transfusions.",
                columns=values.headers(red_cell_columns),
            )
        )
    faults.refuse()
    read = {
        *roles.values(),
        *channels,
        *unwanted,
        *(i for roles_of_channel in companions.values() for i in roles_of_channel.values()),
    }
    unread = [i for i, meaning in enumerate(meanings) if i not in read and meaning.role != "ignore"]
    return TableLayout(meanings, roles, channels, companions, unread, has_unwanted=bool(unwanted))


def surest_roles(headers: Sequence[str], vocabulary: Vocabulary) -> dict[str, int]:
    """Map each role to the column that most surely has it, with no checks: for a table that has been read already."""
    meanings = [vocabulary.header(header) for header in headers]
    return {meanings[i].role: i for i in sorted(range(len(meanings)), key=lambda i: (meanings[i].rank, -i))}


def _with_red_cell_units(headers: list[str], meanings: list[HeaderMeaning]) -> list[HeaderMeaning]:
    """Stop a header such as "PRBC units" from being a channel when it stands beside "PRBC".

    Alone, it counts bags. Beside "PRBC" it holds that column's unit, and so is marked as unknown, for
    `_find_companions` to attach.
    """
    if not any(meaning.channel == "red_cells" and not meaning.unit for meaning in meanings):
        return meanings
    return [
        HeaderMeaning("reading", UNKNOWN, header)
        if meaning.channel == "red_cells" and meaning.rank == COMMON and _COMPANION.fullmatch(header)
        else meaning
        for header, meaning in zip(headers, meanings, strict=True)
    ]


def _find_roles(
    headers: list[str], meanings: list[HeaderMeaning], context: Context, faults: Faults, *, are_patients: bool
) -> dict[str, int]:
    """Map each role to its surest column, and add a fault for a role that is missing or has rival columns.

    `are_patients` is for a table of patients, which needs no time and is the only kind that births are read from.
    """
    roles = {}
    read_elsewhere = {"reading", "ignore", "bookkeeping", "error", "valid", "stay", "person_id"}
    for role in sorted({meaning.role for meaning in meanings} - read_elsewhere):
        ranks = {i: meaning.rank for i, meaning in enumerate(meanings) if meaning.role == role}
        first, *rivals = (i for i, rank in ranks.items() if rank == max(ranks.values()))
        if (role in _BIRTH_ROLES) != are_patients and role != "patient_id" and ranks[first] != CHOSEN:
            continue
        if rivals:
            faults.add(
                notice(
                    "duplicate_columns",
                    "The table has more than one column for {role}: {columns}. "
                    "Keep one, or choose with {option:column}, as in {example}.",
                    role=role,
                    columns=values.headers(headers[i] for i in (first, *rivals)),
                    example=quoted(f"{headers[first]}={role}"),
                )
            )
        roles[role] = first
    if "patient_id" in roles and (person := _person_column(meanings, roles["patient_id"])) is not None:
        roles["person_id"] = person
    if not are_patients and not has_time(meanings):
        faults.add(_no_time(headers))
    for has, lacks in (("channel", "value"), ("value", "channel")):
        if has in roles and lacks not in roles:
            faults.add(
                notice(
                    "missing_column",
                    "The table has a {has} column, {column}, but lacks a {lacks} column; it has {columns}. Name one "
                    "with {option:column}, as in {example}, or map {column} to a channel or to ignore.",
                    has=has,
                    column=values.header(headers[roles[has]]),
                    lacks=lacks,
                    columns=values.headers(headers),
                    example=values.option("column", f"HEADER={lacks}"),
                )
            )
    may_be_named = "patient_id" in roles or context.options.choices.patient_id or context.files[0]
    if faults and not may_be_named and len(headers) > 1:
        faults.add(lacks_patient(headers))
    return roles


def _person_column(meanings: list[HeaderMeaning], patient: int) -> int | None:
    """Find the column that says whose stay each patient is, or give None.

    It is a person_id column, or else the usual patient's column if `column` has chosen another in its place.
    """
    named = [i for i, meaning in enumerate(meanings) if meaning.role == "person_id"]
    if not named and meanings[patient].rank == CHOSEN:
        named = [
            i for i, meaning in enumerate(meanings) if meaning.role == "patient_id" and COMMON <= meaning.rank < CHOSEN
        ]
    return max(named, key=lambda i: meanings[i].rank, default=None)


def _find_companions(
    headers: list[str], meanings: list[HeaderMeaning], readings: list[int], vocabulary: Vocabulary
) -> dict[int, dict[str, int]]:
    """Map each channel's column to the columns, by role, that are named after it, such as "Hb unit" or "Hb time".

    `readings` are the indexes of the columns that may be channels. Only a header that is not known can be attached.
    """
    owners = {name_key(meanings[i].channel): i for i in readings}
    owners |= {name_key(split_brackets(headers[i])[0]): i for i in readings if meanings[i].rank != UNKNOWN}
    companions: dict[int, dict[str, int]] = {}
    for i in readings:
        if meanings[i].rank != UNKNOWN or not (match := _COMPANION.fullmatch(headers[i][:200])):
            continue
        owner = owners.get(name_key(match[1]), owners.get(name_key(vocabulary.channel(match[1]).channel)))
        if owner is None:
            continue
        companions.setdefault(owner, {})[match[2].casefold().replace("uom", "unit")] = i
    return companions


def _channels_timed_apart(
    headers: list[str],
    meanings: list[HeaderMeaning],
    companions: dict[int, dict[str, int]],
    context: Context,
    faults: Faults,
) -> set[int]:
    """Find the channels' columns that have a time column of their own, and so cannot be read.

    One of a known channel, or that `keep` names, is a fault, which refuses the file. An unknown one is left out with a
    warning, and one that `keep` rules out is left out in silence.
    """
    times = {owner: roles[role] for owner, roles in companions.items() for role in ("date", "time") if role in roles}
    for owner, time in times.items():
        if not context.options.keeps(meanings[owner].channel):
            continue
        is_left_out = meanings[owner].rank == UNKNOWN and not context.options.choices.keep
        fault = notice(
            "separate_time_column",
            "The column {time} seems to give {column} a time of its own{outcome}. "
            "Send a long table, or map the time to time or to ignore with {option:column}.",
            time=values.header(headers[time]),
            column=values.header(headers[owner]),
            outcome=", so both were left out" if is_left_out else "",
        )
        if is_left_out:
            context.warn(fault)
        else:
            faults.add(fault)
    return set(times)
