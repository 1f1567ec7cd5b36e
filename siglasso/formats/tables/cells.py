"""Tidies the text in a table's cells, and reads the numbers in it."""

from collections.abc import Callable, Sequence

import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.tables.table import Context, Origin
from siglasso.notices import notice, remedy, values
from siglasso.quoting import quoted

MISSING = ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "none", "missing", "\\n"]
MISSING += ["-", "--", "---", "–", "—", ".", "?"]

_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+|[ '\u2019]\d{3})*\.?|[.,]\d+)(?:[eE][+-]?\d{1,3})?"
_UNIT = r"(?:[\p{L}%°℃℉/\u00d7]|10[\^*³⁶⁹]).*"
_MEASUREMENT = rf"^(?P<bound><=|>=|[<>≤≥=])? ?(?P<number>{_NUMBER}) ?(?P<unit>{_UNIT})?$"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(?:[{0} '\u2019]\d{{3}})+(?:[{1}]\d+)?$"
# The minus sign, and the full-width forms of East Asian keyboards.
_LOOK_ALIKES = {"−": "-"} | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-<>%"}
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
"""A number such as 1,250, whose mark may be a decimal one or a thousands separator."""


def tidy(text: pl.Expr) -> pl.Expr:
    """Strip stray spaces, and the ="007" and '007 with which spreadsheets keep text as text. Empty text is null."""
    text = text.str.strip_chars().str.strip_chars("\u200b\ufeff")
    return text.str.replace(r"""^="(.*)"$|^'([\d+-][^']*)$""", "${1}${2}").replace("", None)


def tidy_or_missing(text: pl.Expr) -> pl.Expr:
    """Tidy the text, and make it null if it is a word for no value, such as NA."""
    return pl.when(~tidy(text).str.to_lowercase().is_in(MISSING)).then(tidy(text))


def without_point_zero(text: pl.Expr) -> pl.Expr:
    """Turn the text 10.0 into 10, since pandas writes the whole numbers of a column with gaps that way."""
    return text.str.replace(r"^(\d+)\.0+$", "${1}")


def per_distinct(column: pl.Series, change: Callable[[pl.Expr], pl.Expr]) -> pl.Series:
    """Give a column with `change` applied to each cell that is not null, worked out once for each different text."""
    pairs = column.unique().drop_nulls().to_frame("old").with_columns(new=change(pl.col("old")))
    pairs = pairs.filter(pl.col("old").ne_missing(pl.col("new")))
    return column.replace(pairs["old"], pairs["new"]) if len(pairs) else column


def as_text(column: pl.Series, header: str) -> pl.Series:
    """Cast a column of text or whole numbers to text, and refuse any other. `header` names it in the refusal."""
    if column.dtype.is_float():
        column = column.fill_nan(None)
        if ((column == column.floor()) & (column.abs() < 2**53)).all():
            column = column.cast(pl.Int64)
    if column.dtype != pl.String and not column.dtype.is_integer():
        raise wrong_type(column, header, "text or whole numbers")
    return column.cast(pl.String)


def wrong_type(column: pl.Series, header: str, expected: str) -> InvalidInputError:
    """Make the refusal for a column that is stored with a type that cannot be used."""
    return InvalidInputError(
        notice(
            "wrong_column_type",
            "The column {column} has the type {type}. Store {expected}.",
            column=values.header(header),
            type=quoted(str(column.dtype)),
            expected=expected,
        )
    )


def split_measurements(text: pl.Series) -> pl.DataFrame:
    """Split each text such as "<5 g/dL" into `bound`, `number` and `unit`, as written; all null with no number."""
    plain = text.str.replace_all(r"\s+", " ").str.replace_many(_LOOK_ALIKES)
    return plain.str.extract_groups(_MEASUREMENT).struct.unnest()


class NumberReader:
    """Reads a table's numbers, with a decimal point or a decimal comma.

    One like 1,250 follows the rest of the table, and is refused if that is no guide.
    """

    def __init__(self, columns: Sequence[pl.Series], origin: Origin, context: Context) -> None:
        self._context, self._origin = context, origin
        self._mark: str | None = context.options.choices.decimal
        self._texts = [column for column in columns if column.dtype == pl.String]
        self._points_are_decimal = origin == "typed" or self._mark == "point"
        if self._mark is None and origin != "typed":
            self._points_are_decimal = origin == "plain" or not (
                origin == "semicolons" or self._has_decimal_mark(",", ".")
            )

    def plain(self, column: pl.Series) -> pl.Series:
        """Read the cells that are plain numbers, quickly. The rest are null, and need `careful`."""
        numbers = column.cast(pl.Float64, strict=False)
        if self._points_are_decimal or column.dtype != pl.String:
            return numbers
        return pl.select(pl.when(~column.str.contains(".", literal=True)).then(numbers)).to_series()

    def careful(self, written: pl.Series, places: pl.Series) -> pl.Series:
        """Read numbers that may have a decimal comma or thousands separators.

        `written` is the `number` of `split_measurements`, and `places` are for naming a cell in a refusal. The option
        `decimal` decides if it is set. Otherwise one like 1,250 follows the table's other numbers, with a warning, and
        is refused if they are no guide. What cannot be read is null.
        """
        text = pl.col("text")
        mark = self._context.options.choices.decimal
        point, comma = _with_mark(text, ".", ","), _with_mark(text, ",", ".")
        frame = pl.DataFrame({"text": written, "place": places})
        if mark:
            return frame.select(point if mark == "point" else comma).to_series()
        in_doubt = self.in_doubt(written)
        doubtful = frame.filter(in_doubt)
        if len(doubtful):
            self._mark = self._mark or self._infer_mark(*doubtful.row(0))
        return frame.select(
            pl.when(in_doubt).then(comma if self._mark == "comma" else point).otherwise(pl.coalesce(point, comma))
        ).to_series()

    def in_doubt(self, written: pl.Series) -> pl.Series:
        """Mark the numbers, such as 1,250, that could have either a decimal mark or a thousands separator."""
        return written.str.contains(_AMBIGUOUS) & (written.str.contains(",") | (not self._points_are_decimal))

    def _infer_mark(self, example: str, place: int) -> str:
        """Tell "point" or "comma" from the table's other numbers, and warn of it. Refuse if they are no guide."""
        has_commas = self._has_decimal_mark(",", ".")
        has_points = self._origin != "typed" and self._has_decimal_mark(".", ",")
        if has_commas == has_points:
            raise InvalidInputError(
                notice(
                    "ambiguous_number",
                    "In {where}, {number} may have a decimal mark or a thousands separator. {remedy}",
                    where=self._context.where(place),
                    number=quoted(example),
                    remedy=remedy("decimal", "to point or comma"),
                )
            )
        mark = "comma" if has_commas else "point"
        self._context.warn(
            notice(
                "decimal_assumed",
                "Numbers such as {number} were read as in a table with a decimal {mark}, like its other numbers. "
                "{remedy}",
                number=quoted(example),
                mark=mark,
                remedy=remedy("decimal", "if that is wrong"),
            )
        )
        return mark

    def _has_decimal_mark(self, mark: str, other: str) -> bool:
        """Whether any of the table's numbers can only be read with `mark`, and not `other`, as its decimal mark."""
        for column in self._texts:
            marked = column.filter(column.str.contains(mark, literal=True)).unique()
            parts = split_measurements(marked.str.strip_chars()).filter(pl.col("unit").is_null())
            text = pl.col("number")
            if len(parts.filter(_with_mark(text, mark, other).is_not_null() & _with_mark(text, other, mark).is_null())):
                return True
        return False


def _with_mark(text: pl.Expr, mark: str, other: str) -> pl.Expr:
    """Read numbers whose decimal mark is `mark` and whose thousands separator may be `other`; null if they are not."""
    ungrouped = (
        pl.when(text.str.contains(_GROUPED.format(other, mark)))
        .then(text.str.replace_all(f"[{other} '\u2019]", ""))
        .when(~text.str.contains(other, literal=True))
        .then(text)
    )
    return ungrouped.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
