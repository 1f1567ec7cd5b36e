"""Parses CSV and its like: text with commas, semicolons, tabs or pipes between its cells."""

import csv
import re
from collections.abc import Iterator
from functools import lru_cache
from io import BytesIO, StringIO
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl
from polars.exceptions import PolarsError

from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.text import marked_encoding, to_utf8
from siglasso.formats.tables.known.recognising import is_known_table
from siglasso.formats.tables.layout import MAX_TITLE_ROWS, no_header, title_warnings
from siglasso.formats.tables.table import FILE, MAX_COLUMNS, ROW, Context, Origin, Table, require_within, row_places
from siglasso.formats.tables.vocabulary import Vocabulary
from siglasso.notices import notice

SEPARATORS = ",;\t|"
MAX_HEAD_BYTES = 2**18
_HEAD_BYTES = 4096
_BLOCK = 2**18
_SHORT_ROWS = notice(
    "short_rows",
    "Some rows have fewer cells than the header. Their last cells were taken as empty: check that they are.",
)


class Header(NamedTuple):
    """A delimited file's header row, and the separator that it was split at."""

    cells: tuple[str, ...]
    separator: str


class Body(NamedTuple):
    """The rows of a delimited file below its header, not yet parsed."""

    file: int
    first_row: int
    whole: bytes
    """The file, with its header."""
    start: int
    """The byte at which the rows begin."""
    lines: int

    @property
    def text(self) -> bytes:
        """A copy of the rows' bytes, in whole lines."""
        return self.whole[self.start :]


class DelimitedFiles:
    """Gathers delimited files with `add`, and parses them with `tables`.

    Files with the same header are parsed as one, since an archive may hold many thousands.
    """

    def __init__(self, context: Context, vocabulary: Vocabulary) -> None:
        self._context, self._vocabulary = context, vocabulary
        self._headers_by_first_line: dict[bytes, Header] = {}
        self._bodies: dict[Header, list[Body]] = {}

    def add(self, file: int, content: bytes) -> None:
        """Decode a file, find its header and count it against the limits. Its rows are parsed later."""
        text, notices = to_utf8(content, self._context.options.choices.encoding)
        self._context.warn(*notices)
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not text.endswith(b"\n"):
            text = text.removesuffix(b"\x1a").removesuffix(b"\n") + b"\n"
        start = text.index(b"\n") + 1
        header, row = self._headers_by_first_line.get(text[:start]), 1
        if header is None:
            header, row, end = self._find_header(text)
            if end == start:
                self._headers_by_first_line[text[:start]] = header
            start = end
        body = Body(file, row + 1, text, start, _count(text, "\n", start))
        self._context.admit(body.lines, len(header.cells))
        self._bodies.setdefault(header, []).append(body)

    def tables(self) -> Iterator[Table]:
        """Parse the files that were added into one table for each different header, letting go of their bytes."""
        while self._bodies:
            header = next(iter(self._bodies))
            bodies = self._bodies.pop(header)
            # A large file is parsed where it lies, since copying it takes half as long as parsing it.
            text, start = bodies[0].whole, bodies[0].start
            if len(bodies) > 1 or b'"' in text:
                text, start = b"".join(body.text for body in bodies), 0
            has_quotes = start == 0 and b'"' in text
            cells, places = self._parse_regular(header, bodies, text, start, has_quotes) or self._parse_each(
                header, bodies
            )
            origin: Origin = "plain"
            if header.separator == ";":
                origin = "semicolons"
            elif (has_quotes or header.separator != ",") and text.find(b",", start) >= 0:
                origin = "text"
            first_file = bodies[0].file
            del text, bodies
            yield Table(list(header.cells), cells.get_columns(), places, origin, first_file)

    def _find_header(self, text: bytes) -> tuple[Header, int, int]:
        """Find the row and separator that look most like a header. Give it, its row number and the byte after it.

        It looks at the first `MAX_TITLE_ROWS` lines, warns of any title above the header, and refuses a file with no
        header.
        """
        lines = list(islice(BytesIO(text[:MAX_HEAD_BYTES]), MAX_TITLE_ROWS))
        best_score, best, seen_rows = 0, None, []
        for separator in SEPARATORS:
            reader = csv.reader(
                (line.decode(errors="ignore") for line in lines), delimiter=separator, skipinitialspace=True
            )
            rows: list[list[str]] = []
            try:
                for row in reader:
                    require_within(len(row), MAX_COLUMNS, "columns")
                    if len(row) > 1 and (score := self._vocabulary.header_score(row)) > best_score:
                        header = Header(tuple(cell.strip() for cell in row), separator)
                        end = sum(map(len, lines[: reader.line_num]))
                        best_score, best = score, (header, rows.copy(), end)
                    rows.append(row)
            except csv.Error:
                pass  # If the header came first, the fault is reported with its row when the body is read.
            seen_rows += rows
        if best is None or text[best[2] - 1] != ord("\n"):
            raise no_header(seen_rows, self._vocabulary, self._context)
        header, titles, end = best
        self._context.warn(*title_warnings(titles))
        return header, len(titles) + 1, end

    def _parse_regular(
        self, header: Header, bodies: list[Body], text: bytes, start: int, has_quotes: bool
    ) -> tuple[pl.DataFrame, pl.Series] | None:
        """Parse quickly into cells and places if every line is empty or of the header's width; else give None."""
        width = len(header.cells)
        lines = np.array([body.lines for body in bodies])
        separators = _count(text, header.separator, start)
        if has_quotes:
            whole = pl.Series([text]).cast(pl.String)
            cell = f'(?:"(?:[^"\n]|"")*"|[^"\n{header.separator}]*)'
            if not whole.str.contains(f"^(?:{cell}[\n{header.separator}])*$").item():
                return None
        try:
            cells = pl.read_csv(
                text,
                has_header=False,
                separator=header.separator,
                schema=_schema(width),
                skip_lines=text.count(b"\n", 0, start),
            )
        except PolarsError:
            return None
        if has_quotes:
            separators -= sum(int(column.str.count_matches(header.separator, literal=True).sum()) for column in cells)
        if len(cells) != lines.sum():
            return None
        if separators != len(cells) * (width - 1):
            empty = sum(len(re.findall(rb"(?m)^\n", body.text)) for body in bodies)
            if separators != (len(cells) - empty) * (width - 1):
                return None
        starts = np.array([body.file * FILE + body.first_row * ROW for body in bodies]) - (lines.cumsum() - lines) * ROW
        return cells, pl.Series(np.repeat(starts, lines) + np.arange(0, len(cells) * ROW, ROW))

    def _parse_each(self, header: Header, bodies: list[Body]) -> tuple[pl.DataFrame, pl.Series]:
        """Parse row by row into cells and places, which copes with short rows and with line breaks in quotes."""
        frames = [pl.DataFrame(schema=_schema(len(header.cells)))]
        places: list[pl.Series] = []
        rows = self._rows(header, bodies, places)
        while batch := list(islice(rows, 50_000)):
            frames.append(pl.DataFrame(batch, frames[0].schema, orient="row"))
        return pl.concat(frames), pl.concat(places)

    def _rows(self, header: Header, bodies: list[Body], places: list[pl.Series]) -> Iterator[list[str | None]]:
        """Yield each row at the header's width, and refuse a malformed one. The rows' places are added to `places`.

        A short row is padded, with a warning. Extra cells are allowed only if they are empty and the separator is no
        comma.
        """
        width, separator = len(header.cells), header.separator
        for body in bodies:
            text = re.sub(f'" +(?=[\n{separator}])', '"', body.text.decode())
            count = 0
            try:
                for row in csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True, strict=True):
                    if any(cell.strip() for cell in row):
                        # Even an extra empty cell may mean that a decimal comma has split a number in two.
                        if len(row) > width and (separator == "," or any(cell.strip() for cell in row[width:])):
                            raise csv.Error(f"it has {len(row)} fields and the header has {width}")
                        if len(row) < width:
                            self._context.warn(_SHORT_ROWS)
                    yield [cell or None for cell in row[:width]] + [None] * (width - len(row))
                    count += 1
            except csv.Error as error:
                where = self._context.where_in_words(body.file * FILE + (body.first_row + count) * ROW)
                raise InvalidInputError(
                    f"The file cannot be read as CSV: in {where}, {error}. Give every row the header's number of "
                    "cells, quote any cell that holds the separator, and close every quote."
                ) from None
            places.append(row_places(body.file, body.first_row, count))


def _count(text: bytes, character: str, start: int = 0) -> int:
    """Count a character from `start` on, several times faster than `bytes.count` does in a large file."""
    codes = np.frombuffer(text, np.uint8)
    return sum(int(np.count_nonzero(codes[i : i + _BLOCK] == ord(character))) for i in range(start, len(codes), _BLOCK))


def _schema(width: int) -> dict[str, type[pl.String]]:
    return {str(index): pl.String for index in range(width)}


def likely_header(content: bytes) -> tuple[str, ...]:
    """Guess a file's header cells from its first bytes.

    That is enough to tell a known layout's tables from the rest, which are then not parsed.
    """
    head = content[:_HEAD_BYTES]
    encoding = marked_encoding(head)
    lines = head.decode(encoding, errors="ignore").encode() if encoding else head
    first: tuple[str, ...] = ()
    for line in islice(re.finditer(rb"[^\r\n]+", lines), MAX_TITLE_ROWS):
        cells = _cells_of(line[0])
        if is_known_table(cells):
            return cells
        first = first or cells
        if sum(map(bool, cells)) > max(2, len(cells) // 2):  # It is no title.
            return cells
    return first


@lru_cache(maxsize=64)
def _cells_of(line: bytes) -> tuple[str, ...]:
    """Split a line at any separator, with no regard to quoting."""
    text = line.decode(errors="ignore")
    return tuple(cell.strip(' "\ufeff') for cell in re.split(f"[{SEPARATORS}]", text))
