"""A table's cells before they are understood, and the context and faults that a request's tables share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import polars as pl
from polars.exceptions import PanicException, PolarsError

from siglasso.errors import InvalidInputError, RefusalError, TooLargeError
from siglasso.formats.options import ReaderOptions
from siglasso.notices import Notice, notice, values
from siglasso.notices.values import Value
from siglasso.quoting import quoted

MAX_COLUMNS = 2000
MAX_CAUSE_LENGTH = 200
MAX_FAULTS_LISTED = 10
# A place is one sortable number: the file, the row, then the column counted from 1, or 0 for the whole row.
ROW = 2**12
FILE = ROW * 2**32

Origin = Literal["typed", "plain", "semicolons", "text"]
"""What a table's source says about its numbers.

They are stored as numbers (typed), cannot hold a comma (plain), probably do (semicolons), or may (text).
"""


@dataclass
class Table:
    """The headers and cells of one file, or of several with the same header."""

    headers: list[str]
    columns: list[pl.Series]
    places: pl.Series
    """Each row's file and row number, as one sortable number."""
    origin: Origin
    first_file: int

    def only(self, rows: pl.Series) -> "Table":
        """A copy of the table with only the marked rows."""
        return replace(self, columns=[column.filter(rows) for column in self.columns], places=self.places.filter(rows))


class StayColumn(NamedTuple):
    """A column that says which stay each row is of, kept until all the tables have been read."""

    header: str
    places: pl.Series
    cells: pl.Series
    splits: bool
    """Whether each stay is to be read as a patient."""


@dataclass
class Context:
    """What all the tables of one request share: its options, its files, its warnings and its running totals."""

    options: ReaderOptions
    files: list[str]
    """Names within an archive; one empty name for a file sent by itself."""
    headers: dict[int, list[str]] = field(default_factory=dict)
    """By file, to name the column of a place."""
    notices: dict[Notice, None] = field(default_factory=dict)
    """The warnings so far, in order and without repeats."""
    reasons: set[Notice] = field(default_factory=set)
    """Every reason that `rule_out` has been given, since a frame's `reason` column can hold only their messages."""
    rows: int = 0
    cells: int = 0
    sheets: dict[int, str] = field(default_factory=dict)
    """By file number, a worksheet's name. A workbook's further worksheets count as files, after the real ones."""
    stays: list[StayColumn] = field(default_factory=list)
    patients: list[pl.DataFrame] = field(default_factory=list)
    """Whose each timed row is, even if `keep` leaves nothing of it."""
    admissions: list[pl.DataFrame] = field(default_factory=list)
    """Admissions and discharges, as `with_admitted_stays` takes them."""
    persons: dict[str, str] = field(default_factory=dict)
    """By the id of a patient who is one stay, the id of the person whose stay it is."""
    time_unit: str | None = None
    """What the times of the table being read count, if its known layout says."""

    @property
    def real_files(self) -> list[str]:
        """The names of the files that were sent, without the entries that stand for worksheets."""
        return self.files[: len(self.files) - len(self.sheets)]

    def add_sheet(self, file: int, name: str) -> int:
        """Register a worksheet of this file as a file of its own, and give its number."""
        self.sheets[len(self.files)] = name
        self.files.append(self.files[file])
        return len(self.files) - 1

    def _names_of(self, file: int) -> list[Value]:
        """The name of a file in its archive and that of its worksheet, each only if it has one."""
        names = [values.text(quoted(self.files[file]))] if self.files[file] else []
        if sheet := self.sheets.get(file):
            names.append(values.header(sheet))
        return names

    @cached_property
    def files_by_stem(self) -> dict[str, list[str]]:
        """The files' names, grouped by what is left without their folders and endings."""
        names: dict[str, list[str]] = {}
        for name in self.real_files:
            names.setdefault(file_stem(name), []).append(name)
        return names

    def warn(self, *notices: Notice) -> None:
        """Add warnings to the answer. One that has been given already is not repeated."""
        self.notices.update(dict.fromkeys(notices))

    def rule_out(self, frame: pl.DataFrame, is_faulty: pl.Expr | pl.Series, reason: Notice) -> pl.DataFrame:
        """Give the faulty rows this reason for being left out, unless they have one already."""
        self.reasons.add(reason)
        return frame.with_columns(reason=pl.coalesce("reason", pl.when(is_faulty).then(pl.lit(reason.message))))

    def where(self, place: int) -> Value:
        """Describe a place for a notice, as in "'labs.csv', row 4, column 'Hb'"."""
        file, row, column = place // FILE, place % FILE // ROW, place % ROW
        parts = [*self._names_of(file), values.text(f"row {row}")]
        if column:
            parts.append(values.listed([values.text("column"), values.header(self.headers[file][column - 1])], " "))
        return values.listed(parts)

    def where_in_words(self, place: int) -> str:
        """Describe a place as plain text."""
        return str(self.where(place)["text"])

    def admit(self, rows: int, width: int) -> None:
        """Add a table's rows and cells to the request's totals, and refuse it if those or its width pass the limits."""
        self.rows, self.cells = self.rows + rows, self.cells + rows * width
        require_within(width, MAX_COLUMNS, "columns")
        require_within(self.rows, self.options.max_rows, "rows")
        require_within(self.cells, self.options.max_unpacked_bytes // 4, "cells")

    @contextmanager
    def naming(self, file: int) -> Iterator[None]:
        """Put the name of this file or worksheet, if it has one, before any refusal raised in the block."""
        try:
            yield
        except RefusalError as error:
            if not (names := self._names_of(file)):
                raise
            named = notice(error.code, "{file}: {cause}", file=values.listed(names), cause=error.notice)
            raise type(error)(named) from None


class Faults:
    """Gathers what is wrong with a file, so that one refusal lists it all."""

    def __init__(self) -> None:
        self._faults: dict[Notice, None] = {}

    def __bool__(self) -> bool:
        return bool(self._faults)

    def add(self, fault: Notice) -> None:
        """Record a fault, and refuse at once if there are now as many as can be listed."""
        self._faults[fault] = None
        if len(self._faults) >= MAX_FAULTS_LISTED:
            self.refuse()

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Record an `InvalidInputError` from the block as a fault, and carry on after the block."""
        try:
            yield
        except InvalidInputError as error:
            self.add(error.notice)

    def error(self) -> InvalidInputError:
        """Make the one refusal that lists the faults. A lone fault keeps its code."""
        if len(self._faults) == 1:
            return InvalidInputError(next(iter(self._faults)))
        faults = values.listed((fault.as_value() for fault in self._faults), " Also: ")
        return InvalidInputError(notice("several_faults", "{faults}", faults=faults))

    def refuse(self) -> None:
        """Raise the refusal that lists the faults, if there are any."""
        if self._faults:
            raise self.error()


def file_stem(name: str) -> str:
    """A file's name without its folder and endings: "set/p1.csv.gz" gives "p1"."""
    return re.sub(r"(?i)(\.[a-z]{3,7})?(\.(gz|xz|bz2))?$", "", name.rpartition("/")[2], count=1)


def row_places(file: int, first_row: int, count: int) -> pl.Series:
    """Make the places of `count` consecutive rows of a file."""
    start = file * FILE + first_row * ROW
    return pl.int_range(start, start + count * ROW, ROW, dtype=pl.Int64, eager=True)


def require_within(count: int, limit: int, things: str) -> None:
    """Refuse the file as too large if `count` is past `limit`. `things` says what was counted, in the plural."""
    if count > limit:
        raise TooLargeError(f"The file has {count:,} {things}; the limit is {limit:,}. Send fewer at a time.")


@contextmanager
def damage_reported(kind: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn a parser's errors in the block into a refusal which says that the file cannot be read as `kind`."""
    damage: tuple[type[BaseException], ...] = (PolarsError, PanicException, OSError, ValueError, *errors)
    try:
        yield
    except damage as error:
        cause = str(error).partition("\n")[0][:MAX_CAUSE_LENGTH].rstrip(".")
        raise InvalidInputError(
            f"The file cannot be read as {kind}: {cause}. "
            "Save it again with no password, and send it unchanged (curl: --data-binary)."
        ) from None


def typed_table(cells: pl.DataFrame, file: int) -> Table:
    """Make a table of cells that are stored with their types, as in Parquet or a data frame."""
    headers, columns = [name.strip() for name in cells.columns], [with_plain_type(column) for column in cells]
    return Table(headers, columns, row_places(file, 1, len(cells)), "typed", file)


def with_plain_type(column: pl.Series) -> pl.Series:
    """Cast a column of a less usual type, such as a category, a date or a boolean, to text or plain numbers."""
    if column.dtype == pl.Float32:  # By way of text, so that 10.4 does not become 10.399999618.
        return column.cast(pl.String).cast(pl.Float64)
    if isinstance(column.dtype, pl.Categorical | pl.Enum | pl.Null | pl.Date | pl.Time | pl.Decimal):
        return column.cast(pl.String)
    return column.cast(pl.Int8) if column.dtype == pl.Boolean else column
