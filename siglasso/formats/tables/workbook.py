"""Reads the worksheets of Excel workbooks as tables."""

import zipfile
from contextlib import suppress
from io import BytesIO

import fastexcel
import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.archives import is_zip, too_large, unpack
from siglasso.formats.tables.layout import MAX_TITLE_ROWS, no_header, title_warnings
from siglasso.formats.tables.table import Context, Table, damage_reported, require_within, row_places
from siglasso.formats.tables.vocabulary import VAGUE, Vocabulary, describes_patients
from siglasso.notices import notice, values
from siglasso.quoting import quoted_list

_OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_BYTES_PER_CELL = 32


def is_workbook(content: bytes) -> bool:
    """Whether a file is an Excel workbook, as .xlsx or in the old binary format."""
    if is_zip(content):
        with suppress(zipfile.BadZipFile, ValueError, NotImplementedError):  # Reported when it is unpacked.
            return "xl/workbook.xml" in zipfile.ZipFile(BytesIO(content)).namelist()
    return content.startswith(_OLD_EXCEL)


def read_workbook(content: bytes, file: int, context: Context, vocabulary: Vocabulary) -> list[Table]:
    """Read the worksheets that the option `sheet` names, or else all that hold a table. `file` is its number.

    It refuses a workbook that is damaged or too large, has no table, or lacks a named sheet. With none named, several
    sheets of readings are refused unless each has a clear column for the patient.
    """
    chosen = {name.strip().casefold(): name for name in context.options.choices.sheet}
    # By name, each worksheet that holds a table: its cells, its first rows, and which of those is the header.
    sheets: dict[str, tuple[pl.DataFrame, list[list[str]], int]] = {}
    seen_rows = []
    with damage_reported("Excel", fastexcel.FastExcelError):
        if is_zip(content):
            _require_bounded(content, context.options.max_unpacked_bytes)
        book = fastexcel.read_excel(content)
        names = [name for name in book.sheet_names if not chosen or name.strip().casefold() in chosen]
        if absent := [chosen[key] for key in chosen if key not in {name.strip().casefold() for name in names}]:
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "There is no worksheet {absent}. Set {option:sheet} to one of {sheets}.",
                    absent=quoted_list(absent),
                    sheets=values.headers(book.sheet_names),
                )
            )
        for name in names:
            sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            context.admit(sheet.height, sheet.width)
            cells = sheet.to_polars()
            rows = [[(cell or "").strip() for cell in row] for row in cells.head(MAX_TITLE_ROWS).iter_rows()]
            scores = [vocabulary.header_score(row) for row in rows]
            seen_rows += rows
            if any(scores):
                sheets[name] = cells, rows, scores.index(max(scores))
    if not sheets:
        raise no_header(seen_rows, vocabulary, context)
    meanings = {name: [vocabulary.header(cell) for cell in rows[header]] for name, (_, rows, header) in sheets.items()}
    timed = [name for name in sheets if not describes_patients(meanings[name])]
    # A sheet of the staff has an ID and an age too.
    id_ranks = {
        name: max((meaning.rank for meaning in meanings[name] if meaning.role == "patient_id"), default=0)
        for name in sheets
    }
    is_vague = any(id_ranks[name] == VAGUE for name in timed)
    sheets = {
        name: sheets[name]
        for name in sheets
        if chosen or name in timed or id_ranks[name] > VAGUE or is_vague or not timed
    }
    if of_patients := [name for name in sheets if name not in timed]:
        context.warn(
            notice(
                "patient_sheets_assumed",
                "These worksheets were read as tables of patients: {sheets}.",
                sheets=values.headers(of_patients),
            )
        )
    if len(timed) > 1 and not chosen:
        # With no patient's column, they may be one patient's sheets or a sheet for each.
        if not all(id_ranks[name] > VAGUE for name in timed):
            raise InvalidInputError(
                notice(
                    "ambiguous_sheet",
                    "The worksheets {sheets} each hold a table. Choose with {option:sheet}.",
                    sheets=values.headers(timed),
                )
            )
        context.warn(
            notice(
                "several_sheets_read",
                "The worksheets {sheets} were all read. Choose with {option:sheet} if some are copies.",
                sheets=values.headers(timed),
            )
        )
    if others := [other for other in names if other not in sheets]:
        context.warn(
            notice(
                "sheets_ignored",
                "These worksheets have no table and were ignored: {sheets}.",
                sheets=values.headers(others),
            )
        )
    tables = []
    for name, (cells, rows, header) in sheets.items():
        context.warn(*title_warnings(rows[:header]))
        body = cells.slice(header + 1).select(_durations_restored(name) for name in cells.columns)
        number = file if timed == [name] else context.add_sheet(file, name)
        tables.append(
            Table(rows[header], body.get_columns(), row_places(number, header + 2, len(body)), "typed", number)
        )
    return tables


def _durations_restored(name: str) -> pl.Expr:
    """Turn the named column's times of day and durations back into HH:MM:SS.

    They arrive as moments just after the workbook's day zero, in 1899 or 1904.
    """
    text = pl.col(name)
    moment = pl.when(text.str.contains(r"^(1899-12-31|190[04]-0[12]-\d\d) ")).then(text)
    zero = pl.when(text.str.starts_with("1904")).then(pl.datetime(1904, 1, 1)).otherwise(pl.datetime(1899, 12, 31))
    hours = (moment.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False) - zero).dt.total_hours()
    return pl.coalesce(hours.cast(pl.String) + text.str.slice(13), text).alias(name)


def _require_bounded(content: bytes, limit: int) -> None:
    """Refuse an .xlsx file that would take too much memory, judged from its XML before it is loaded.

    A sheet is laid out in full, each text written out, so a tiny file can ask for any amount of memory.
    """
    longest_text = uses_of_text = 0
    for name, part in unpack(content, limit):
        xml = pl.Series([part.decode(errors="ignore")])
        if name.casefold().endswith("sharedstrings.xml"):
            longest_text = max(xml.str.split("si>").explode().str.len_bytes(), default=0)
        if b"sheetData" not in part:
            continue
        rows = xml.str.split("row>").explode().drop_nulls()
        references = rows.str.extract_all(r"""\sr\s*=\s*["'][A-Za-z]*\d+""").explode().drop_nulls()
        letters = references.str.extract(r"([A-Za-z]+)\d").drop_nulls().str.to_uppercase().unique()
        numbers = references.str.extract(r"(\d+)").cast(pl.Int64).unique()
        width = max([*map(_column_number, letters), *rows.str.count_matches(r"<(\w+:)?c[\s>/]").unique()])
        require_within(max([len(rows), *numbers]) * width, limit // _BYTES_PER_CELL, "cells in a worksheet's range")
        uses_of_text += part.count(b't="s"') + part.count(b"t='s'")
    if longest_text * uses_of_text > 4 * limit:
        raise too_large(limit)


def _column_number(letters: str) -> int:
    """The number of a column from its letters: A is 1, and AA is 27."""
    return int(sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters[:7]))))
