"""Which row is the header, and which column is which."""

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
_OF_BIRTH = ("birth_date", "birth_year", "age_year")
_COMPANION = re.compile(r"(.*?\S)[\s_.\-]*(unit|uom|status|comparator|time|date)s?", re.IGNORECASE)
_TITLE_IGNORED = notice(
    "title_ignored", "The rows above the header, which names the columns, were taken as a title and were not read."
)


@dataclass
class TableLayout:
    """Columns are counted from 0."""

    terms: list[HeaderMeaning]
    roles: dict[str, int]
    channels: list[int]
    """Columns that are a channel each, if they turn out to hold numbers."""
    companions: dict[int, dict[str, int]]
    """The roles that a channel's column has to itself, such as "Hb unit"."""
    unread: list[int]
    has_unwanted: bool = False
    """Whether `keep` has ruled a column out."""

    @property
    def is_timed(self) -> bool:
        return bool(self.roles.keys() & {"time", "date"})

    @property
    def is_long(self) -> bool:
        return "channel" in self.roles


def no_header(rows: Sequence[Sequence[str]], vocabulary: Vocabulary, context: Context) -> InvalidInputError:
    widest = list(max(rows, key=lambda row: sum(bool(cell.strip()) for cell in row), default=[]))
    faults = Faults()
    _find_roles(widest, [vocabulary.header(cell) for cell in widest], context, faults, are_patients=False)
    faults.add(_no_time(widest))
    return faults.error()


def lacks_patient(headers: Sequence[str]) -> Notice:
    return notice(
        "missing_column",
        "The table lacks a patient_id column; it has {columns}. Name one with {option:column}, as in {example}, "
        "or set {option:patient_id} if the table is of one patient.",
        columns=values.headers(headers),
        example=values.option("column", "Bed=patient_id"),
    )


def _no_time(headers: Sequence[str]) -> Notice:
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
    return [_TITLE_IGNORED] if any(cell.strip() for row in rows for cell in row) else []


def find_layout(headers: list[str], vocabulary: Vocabulary, context: Context) -> TableLayout:
    terms, faults = _with_red_cell_units(headers, [vocabulary.header(header) for header in headers]), Faults()
    are_patients = describes_patients(terms)
    roles = _find_roles(headers, terms, context, faults, are_patients=are_patients)
    readings = [i for i, term in enumerate(terms) if term.role == "reading" and term.channel]
    companions: dict[int, dict[str, int]] = {}
    if "channel" in roles:
        channels = [i for i in readings if terms[i].rank == CHOSEN or terms[i].channel in CONSTANTS]
    else:
        companions = _find_companions(headers, terms, readings, vocabulary)
        taken = {i for own in companions.values() for i in own.values()}
        taken |= _timed_apart(headers, terms, companions, context, faults)
        channels = [i for i in readings if i not in taken and (is_of_a_person(terms[i]) or not are_patients)]
    unwanted = {i for i in channels if not context.options.keeps(terms[i].channel)}
    counts = Counter(headers[i] for i in channels)
    channels = [i for i in channels if i not in unwanted and (counts[headers[i]] == 1 or terms[i].rank > UNKNOWN)]
    if repeated := dict.fromkeys(headers[i] for i in channels if counts[headers[i]] > 1):
        faults.add(
            notice(
                "duplicate_columns",
                "The table has more than one column named {columns}. Rename or drop one.",
                columns=values.headers(repeated),
            )
        )
    elif (
        len(twice := [headers[i] for i in channels if terms[i].channel == "red_cells" and terms[i].rank == COMMON]) > 1
    ):
        faults.add(
            notice(
                "duplicate_columns",
                "The columns {columns} all name red cells, so a transfusion may be counted twice. "
                "With {option:column}, map all but one to ignore, or each to red_cells "
                "if they are different transfusions.",
                columns=values.headers(twice),
            )
        )
    faults.refuse()
    read = {*roles.values(), *channels, *unwanted, *(i for own in companions.values() for i in own.values())}
    unread = [i for i, term in enumerate(terms) if i not in read and term.role != "ignore"]
    return TableLayout(terms, roles, channels, companions, unread, has_unwanted=bool(unwanted))


def surest_roles(headers: Sequence[str], vocabulary: Vocabulary) -> dict[str, int]:
    """For a table that has been read already, and so needs no checks."""
    terms = [vocabulary.header(header) for header in headers]
    return {terms[i].role: i for i in sorted(range(len(terms)), key=lambda i: (terms[i].rank, -i))}


def _with_red_cell_units(headers: list[str], terms: list[HeaderMeaning]) -> list[HeaderMeaning]:
    """Alone, "PRBC units" counts bags. Beside "PRBC", it holds that column's unit."""
    if not any(term.channel == "red_cells" and not term.unit for term in terms):
        return terms
    return [
        HeaderMeaning("reading", UNKNOWN, header)
        if term.channel == "red_cells" and term.rank == COMMON and _COMPANION.fullmatch(header)
        else term
        for header, term in zip(headers, terms, strict=True)
    ]


def _find_roles(
    headers: list[str], terms: list[HeaderMeaning], context: Context, faults: Faults, *, are_patients: bool
) -> dict[str, int]:
    roles = {}
    read_elsewhere = {"reading", "ignore", "bookkeeping", "error", "valid", "stay", "person_id"}
    for role in sorted({term.role for term in terms} - read_elsewhere):
        ranks = {i: term.rank for i, term in enumerate(terms) if term.role == role}
        first, *rivals = (i for i, rank in ranks.items() if rank == max(ranks.values()))
        if (role in _OF_BIRTH) != are_patients and role != "patient_id" and ranks[first] != CHOSEN:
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
    if "patient_id" in roles and (person := _person_column(terms, roles["patient_id"])) is not None:
        roles["person_id"] = person
    if not are_patients and not has_time(terms):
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


def _person_column(terms: list[HeaderMeaning], patient: int) -> int | None:
    """The column that says whose stay each patient is: its own, or the patient's that `column` has set aside."""
    named = [i for i, term in enumerate(terms) if term.role == "person_id"]
    if not named and terms[patient].rank == CHOSEN:
        named = [i for i, term in enumerate(terms) if term.role == "patient_id" and COMMON <= term.rank < CHOSEN]
    return max(named, key=lambda i: terms[i].rank, default=None)


def _find_companions(
    headers: list[str], terms: list[HeaderMeaning], readings: list[int], vocabulary: Vocabulary
) -> dict[int, dict[str, int]]:
    owners = {name_key(terms[i].channel): i for i in readings}
    owners |= {name_key(split_brackets(headers[i])[0]): i for i in readings if terms[i].rank != UNKNOWN}
    companions: dict[int, dict[str, int]] = {}
    for i in readings:
        if terms[i].rank != UNKNOWN or not (found := _COMPANION.fullmatch(headers[i][:200])):
            continue
        owner = owners.get(name_key(found[1]), owners.get(name_key(vocabulary.channel(found[1]).channel)))
        if owner is None:
            continue
        companions.setdefault(owner, {})[found[2].casefold().replace("uom", "unit")] = i
    return companions


def _timed_apart(
    headers: list[str],
    terms: list[HeaderMeaning],
    companions: dict[int, dict[str, int]],
    context: Context,
    faults: Faults,
) -> set[int]:
    """The channels that have a time of their own, and so cannot be read. Only one that is needed refuses the file."""
    times = {owner: own[role] for owner, own in companions.items() for role in ("date", "time") if role in own}
    for owner, time in times.items():
        if not context.options.keeps(terms[owner].channel):
            continue
        is_left_out = terms[owner].rank == UNKNOWN and not context.options.choices.keep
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
