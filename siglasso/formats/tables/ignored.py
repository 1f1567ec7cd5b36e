"""Checks the columns that are not read. One that would change what the others mean is not ignored."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from siglasso.clinical.channels import LABORATORY_CHANNELS
from siglasso.clinical.names import common_meaning, name_key, split_brackets
from siglasso.clinical.units import CONVERSIONS, EVERYDAY_WORDS
from siglasso.formats.tables.layout import TableLayout
from siglasso.formats.tables.measurements import CANCELLED, REWRITTEN
from siglasso.formats.tables.table import Context, Faults, Table
from siglasso.notices import notice, values

_KNOWN_UNITS = sorted({unit for units in CONVERSIONS.values() for unit in units if len(unit) > 1} - EVERYDAY_WORDS)
# Concentrations, rates and counts are units even where they are not known, so that their readings are not misread.
_LIKE_A_UNIT = r"^(%$|[mµuk]?(gm?|mol)/|(ml|cc|units?)/|l/(h|min)|.?10.+/.?l$)"
_SAMPLE = 1000
_SPECIMEN = re.compile(r"(?i)(specimen|sample|fluid)([ _]?(type|source))?")
_NOT_BLOOD = r"(?i)urine|csf|cerebrospinal|pleural|ascit|periton|synovial|joint|stool|body fluid|drain"
_OWN_COMPARATOR = re.compile(r"(?i)(.*?\S)[\s_.\-]*(?:op|operator|sign|modifier|qualifier)")
_CODED_ROLES = {
    "unit": re.compile(r"(?i)(unit|uom).?(concept|code)"),
    "comparator": re.compile(r"(?i)operator.?concept"),
}


def is_unit(text: pl.Series, channels: Iterable[str]) -> pl.Series:
    """Mark the texts that look like units. An everyday word counts only if it is a unit of one of these channels."""
    word_units = [unit for channel in channels for unit in EVERYDAY_WORDS if unit in CONVERSIONS.get(channel, ())]
    words = text.str.to_lowercase().str.replace_all(" ", "")
    return words.is_in(_KNOWN_UNITS + word_units) | words.str.contains(_LIKE_A_UNIT)


def unit_column(table: Table, layout: TableLayout) -> int | None:
    """Find the unit column of a long table that has none by a usual name, or give None.

    It is one named after the value column, such as amountuom, or else the only one that is named and filled as units.
    """
    value = name_key(table.headers[layout.roles["value"]])
    if named_after_value := [i for i in layout.unread if name_key(table.headers[i]) in (f"{value}uom", f"{value}unit")]:
        return named_after_value[0]
    filled_with_units = [
        i
        for i in layout.unread
        if re.search(r"(?i)(uom|units?)$", table.headers[i])
        and not re.search(r"(?i)rate|ref|range|total|orig", table.headers[i])
        and table.columns[i].dtype == pl.String
        and is_unit(table.columns[i].unique(), ["red_cells"]).any()
    ]
    return filled_with_units[0] if len(filled_with_units) == 1 else None


def own_comparators(table: Table, layout: TableLayout, channels: Sequence[int]) -> dict[int, int]:
    """Map each channel's column to the column of its comparators, if it has one such as `trop_op`.

    That must hold signs, since `hb_op` may be a result in theatre.
    """
    owners = {name_key(split_brackets(table.headers[i])[0]): i for i in channels}
    return {
        owners[name_key(match[1])]: index
        for index, column in enumerate(table.columns)
        if (match := _OWN_COMPARATOR.fullmatch(table.headers[index][:200]))
        and name_key(match[1]) in owners
        and column.dtype == pl.String
        and _role_by_cells(column, layout, may_be_long=False) == "comparator"
    }


def check_unread(
    table: Table, layout: TableLayout, unread: Sequence[int], context: Context, faults: Faults, *, may_be_long: bool
) -> None:
    """Warn of the unread columns, and add a fault for any that seems to hold units, statuses or the like.

    `may_be_long` is for a wide table in which no channel is known, so that a column may hold the channels' names. A
    second table beside the first is a fault too. Empty columns are not mentioned.
    """
    unread = [i for i in unread if table.columns[i].null_count() < len(table.places)]
    if layout.is_timed:
        for index in unread:
            header, column = table.headers[index], table.columns[index]
            role = next(
                (role for role, named in _CODED_ROLES.items() if named.search(header) and role not in layout.roles),
                None,
            )
            if role is None and column.dtype == pl.String:
                role = _role_by_cells(column, layout, may_be_long)
            if role:
                faults.add(
                    notice(
                        "ambiguous_column",
                        "Column {number}, {column}, seems to hold the readings' {role}. "
                        "Map it with {option:column}, to {role} or to ignore.",
                        number=index + 1,
                        column=values.header(header),
                        role=role,
                    )
                )
    if _has_second_table(table, layout, unread):
        faults.add(
            notice(
                "second_table", "A second table seems to stand beside the first. Give each its own file or worksheet."
            )
        )
    if unread:
        names = values.headers(table.headers[i] or f"column {i + 1}" for i in unread)
        context.warn(
            notice(
                "columns_ignored",
                "These columns were ignored: {columns}. "
                "Use one with {option:column}, or choose rows by it with {option:where}.",
                columns=names,
            )
        )


def without_other_fluids(frame: pl.DataFrame, table: Table, unread: Sequence[int], context: Context) -> pl.DataFrame:
    """Rule out a long table's laboratory results whose specimen is not blood, since the known ones all are.

    It goes by an unread column with a header such as "Specimen", whose cell names a fluid such as urine or CSF.
    """
    for index in (i for i in unread if _SPECIMEN.fullmatch(table.headers[i]) and table.columns[i].dtype == pl.String):
        is_other = pl.col("channel").is_in(LABORATORY_CHANNELS) & table.columns[index].str.contains(_NOT_BLOOD)
        reason = notice(
            "skipped_other",
            "its specimen, by the column {column}, is not blood",
            column=values.header(table.headers[index]),
        )
        frame = context.rule_out(frame, is_other, reason)
    return frame


def _has_second_table(table: Table, layout: TableLayout, unread: Sequence[int]) -> bool:
    """Whether some columns stand before a gap, and some after it, with a patient and a time on each side."""
    gaps = [i for i, header in enumerate(table.headers) if not header and not (i in unread or i == 0)]
    times = [i for i, meaning in enumerate(layout.meanings) if meaning.role in ("time", "date")]
    patients = [i for i, meaning in enumerate(layout.meanings) if meaning.role == "patient_id"]
    return any(all(indexes and indexes[0] < gap < indexes[-1] for indexes in (times, patients)) for gap in gaps)


def _role_by_cells(column: pl.Series, layout: TableLayout, may_be_long: bool) -> str | None:
    """Guess from a column's cells that it holds the status, comparator, channel or unit; else give None.

    They are tried in that order. The channel is considered only if `may_be_long`, and the unit only if not, and only in
    a table with no unit column.
    """
    words = column.unique().drop_nulls().str.strip_chars()
    short = words.filter(words.str.len_bytes() < 40)
    if short.str.to_lowercase().str.replace_all(r"[\s_-]", "").is_in([*CANCELLED, REWRITTEN]).any():
        return "status"
    if short.is_in(["<", ">", "<=", ">=", "≤", "≥", "LT", "GT"]).any():
        return "comparator"
    if may_be_long:
        return "channel" if any(map(common_meaning, short.sort().head(_SAMPLE))) else None
    has_units = short.str.contains(r"(?i)^(gm?/d?l|mmol/l|mg/dl|kpa|°f)$").any()
    return "unit" if has_units and "unit" not in layout.roles else None
