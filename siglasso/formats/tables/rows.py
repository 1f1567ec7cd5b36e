"""Chooses which rows of a table are read, and checks that they are all rows of one table."""

import re
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from siglasso.clinical.names import name_key
from siglasso.errors import InvalidInputError
from siglasso.formats.tables.cells import per_distinct, tidy_or_missing
from siglasso.formats.tables.table import Context, Table
from siglasso.formats.tables.vocabulary import CHOSEN, UNKNOWN, Vocabulary, has_time
from siglasso.notices import notice, values
from siglasso.quoting import quoted

_CONDITION = re.compile(r"(.+?)(!?=)(.*)", re.DOTALL)
_YES, _NO = ["1", "1.0", "true", "t", "yes", "y", "x"], ["0", "0.0", "false", "f", "no", "n"]
_ROWS_LOOKED_AT = 1000


class _Condition(NamedTuple):
    """One entry of the option `where`: HEADER=VALUE if `is_wanted`, and else HEADER!=VALUE."""

    header: str
    is_wanted: bool
    value: str


class RowFilter:
    """Applies the option `where` to tables. Of several values for one header, a row needs any.

    A row must also have none of those given with !=. A malformed entry is refused when the filter is made.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._conditions: list[_Condition] = []
        self._used_keys: set[str] = set()
        for written in context.options.choices.where:
            if not (match := _CONDITION.fullmatch(written)):
                raise InvalidInputError(
                    notice(
                        "invalid_option",
                        "{option:where} is {written}. Write HEADER=VALUE or HEADER!=VALUE.",
                        written=quoted(written),
                    )
                )
            self._conditions.append(_Condition(match[1].strip(), match[2] == "=", match[3].strip()))

    def applied(self, table: Table) -> Table:
        """Keep the rows that meet every condition on a column that this table has."""
        if not self._conditions:
            return table
        for index, key in enumerate(map(name_key, table.headers)):
            for is_wanted in (True, False):
                cells = [
                    condition.value
                    for condition in self._conditions
                    if (name_key(condition.header), condition.is_wanted) == (key, is_wanted)
                ]
                if cells:
                    self._used_keys.add(key)
                    table = table.only(is_among(table.columns[index], cells) == is_wanted)
                    if table.places.is_empty():
                        self._context.warn(
                            notice(
                                "rows_left_out",
                                "{option:where} leaves no row of a table with the column {column}.",
                                column=values.header(table.headers[index]),
                            )
                        )
        return table

    def require_used(self) -> None:
        """Refuse a condition whose header was in none of the tables. Call it after the last of them."""
        if unused := [
            condition.header for condition in self._conditions if name_key(condition.header) not in self._used_keys
        ]:
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "{option:where} names {columns}, which is no table's header. Correct it.",
                    columns=values.headers(unused),
                )
            )


def words_of(column: pl.Series) -> pl.Series:
    """Give any column's cells as tidy text in lower case, with null where there is nothing.

    A word for no value, such as NA, is null too, and so is every cell of a nested, binary or duration column.
    """
    is_plain = not column.dtype.is_nested() and column.dtype not in (pl.Binary, pl.Duration, pl.Object)
    text = column.cast(pl.String) if is_plain else pl.repeat(None, len(column), dtype=pl.String, eager=True)
    return per_distinct(text, lambda cell: tidy_or_missing(cell).str.to_lowercase())


def is_among(column: pl.Series, wanted: list[str]) -> pl.Series:
    """Mark the cells that equal any of these, in any letter case. Among numbers 0 is 0.0; in text 007 is not 7.

    An empty text in `wanted` matches the null cells.
    """
    if column.dtype.is_numeric():
        numbers = pl.Series(wanted, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
        return column.cast(pl.Float64).is_in(numbers.to_list()).fill_null("" in wanted)
    spellings = [value.lower() + tail for value in wanted for tail in ("", ".0")]
    text = column.str.strip_chars().str.to_lowercase() if column.dtype == pl.String else words_of(column)
    return text.is_in(spellings).fill_null("" in wanted)


def without_empty_rows(table: Table) -> Table:
    """Drop the rows in which every cell is null or only spaces."""
    empty = pl.repeat(True, len(table.places), eager=True)
    for column in table.columns:
        # Cheap first: only a cell that sorts before "!" can be made of spaces.
        empty &= (column < "!").fill_null(True) if column.dtype == pl.String else column.is_null()
        if not empty.any():
            return table
    for column in (column for column in table.columns if column.dtype == pl.String):
        empty &= column.str.strip_chars().fill_null("") == ""
    return table.only(~empty)


def without_flagged_rows(table: Table, vocabulary: Vocabulary, context: Context) -> Table:
    """Drop the rows that a column such as "error" or "valid" flags as wrong, and blank those columns.

    A column with such a header that holds anything but yes and no is read as an ordinary one, or is refused if `column`
    chose it.
    """
    flag_columns = []
    for index, meaning in enumerate(map(vocabulary.header, table.headers)):
        if meaning.role not in ("error", "valid"):
            continue
        words, header = words_of(table.columns[index]), table.headers[index]
        if len(not_flags := words.filter(~words.is_in(_YES + _NO))):
            if meaning.rank == CHOSEN:
                raise InvalidInputError(
                    notice(
                        "invalid_option",
                        "The column {column} holds {cell}, which is no flag. Choose rows with {option:where}.",
                        column=values.header(header),
                        cell=quoted(not_flags[0]),
                    )
                )
            vocabulary.plain_headers.add(header)
            continue
        flag_columns.append(index)
        if (is_flagged := words.is_in(_YES if meaning.role == "error" else _NO).fill_null(False)).any():
            context.warn(
                notice(
                    "rows_left_out",
                    "Rows that the column {column} flags were left out: {count:,}.",
                    column=values.header(header),
                    count=int(is_flagged.sum()),
                )
            )
            table = table.only(~is_flagged)
    return _blanked(table, flag_columns)


def with_one_time(table: Table, vocabulary: Vocabulary) -> Table:
    """Merge several time columns into one, if no row has different times in them.

    Forms such as REDCap's each have a time column, of which a row fills one. Only the columns whose headers are surest
    take part, and only if they share a type and a unit. The first gets the times, and the others are blanked.
    """
    meanings = {i: meaning for i, meaning in enumerate(map(vocabulary.header, table.headers)) if meaning.role == "time"}
    rank = max((meaning.rank for meaning in meanings.values()), default=CHOSEN)
    rivals = [i for i, meaning in meanings.items() if meaning.rank == rank]
    if len(rivals) < 2 or len({(meanings[i].unit, table.columns[i].dtype) for i in rivals}) > 1:
        return table
    times = pl.DataFrame({str(i): table.columns[i] for i in rivals})
    times = times.select(tidy_or_missing(pl.all()).name.keep()) if times.dtypes[0] == pl.String else times
    merged = times.select(pl.coalesce(pl.all())).to_series()
    if any((column != merged).any() for column in times):
        return table
    columns = [merged if i == rivals[0] else column for i, column in enumerate(table.columns)]
    return _blanked(replace(table, columns=columns), rivals[1:])


def require_one_header(table: Table, untimed: pl.Series, vocabulary: Vocabulary, context: Context) -> None:
    """Refuse a table that has a second, different header among the rows marked `untimed`.

    Such a header would put the values under it in the wrong channels.
    """
    texts = {str(i): column for i, column in enumerate(table.columns) if column.dtype == pl.String}
    if len(texts) < len(table.columns):
        return
    rows = pl.DataFrame(texts | {"place": table.places}).filter(untimed)
    rows = rows.filter(pl.sum_horizontal(pl.col(*texts).str.contains(r"^\s*\pL")) > 1)
    header_keys = [name_key(header) for header in table.headers]
    for *cells, place in rows.unique(list(texts), maintain_order=True).head(_ROWS_LOOKED_AT).iter_rows():
        row = [cell or "" for cell in cells]
        meanings = [vocabulary.header(cell) for cell in row if cell.strip()]
        recognised = [meaning for meaning in meanings if meaning.rank > UNKNOWN]
        is_header = len(recognised) > 1 and (
            has_time(recognised) or any(meaning.role == "reading" for meaning in recognised)
        )
        if is_header and any(
            new and new != old and old for new, old in zip(map(name_key, row), header_keys, strict=True)
        ):
            raise InvalidInputError(
                notice(
                    "second_table",
                    "In {where}, a second, different header begins another table: {columns}. "
                    "Give each table its own file or worksheet.",
                    where=context.where(place),
                    columns=values.headers(filter(None, row)),
                )
            )


def _blanked(table: Table, indexes: list[int]) -> Table:
    """Empty these columns and their headers. They keep their places, by which a cell is named."""
    if not indexes:
        return table
    nothing = pl.repeat(None, len(table.places), dtype=pl.String, eager=True)
    return replace(
        table,
        headers=["" if i in indexes else header for i, header in enumerate(table.headers)],
        columns=[nothing if i in indexes else column for i, column in enumerate(table.columns)],
    )
