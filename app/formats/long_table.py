"""A table with one reading in each row."""

from collections.abc import Sequence

import polars as pl

from app.errors import InvalidInputError, quoted, quoted_list
from app.formats import times
from app.formats.options import ReadOptions
from app.formats.readings import COLUMNS, Readings, screen_candidates

MAX_NAME_LENGTH = 200
_INSTANT = pl.Datetime("us", "UTC")


def choose_columns(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns to read, and a warning about any others."""
    if missing := [name for name in COLUMNS if name not in names]:
        raise InvalidInputError(
            f"The table lacks the columns {quoted_list(missing)}; it has {quoted_list(names)}. "
            "Send a table with the columns patient_id, time, channel, value and optionally unit."
        )
    chosen = [name for name in names if name in (*COLUMNS, "unit")]
    if repeated := [name for name in dict.fromkeys(chosen) if chosen.count(name) > 1]:
        raise InvalidInputError(f"The table has more than one column named {quoted_list(repeated)}. Keep one.")
    others = [name for name in names if name not in chosen]
    return chosen, [f"These columns were ignored: {quoted_list(others)}."] if others else []


def read_long_table(table: pl.DataFrame, first_row: int, warnings: list[str]) -> Readings:
    """`first_row` is the number that the user sees on the first row of data."""
    table = table.with_row_index("place", first_row).filter(pl.any_horizontal(pl.exclude("place").is_not_null()))
    time, time_warnings = _read_times(table["time"], table["place"])
    candidates = table.select("place").with_columns(
        patient_id=_read_text(table["patient_id"]),
        time=time,
        channel=_read_text(table["channel"]),
        value=_read_numbers(table["value"]),
        unit=_read_text(table["unit"]) if "unit" in table.columns else pl.lit(None, pl.String),
    )
    faults = {
        "patient_id is empty": pl.col("patient_id").is_null(),
        "channel is empty": pl.col("channel").is_null(),
        **{
            f"{name} has a NUL or more than {MAX_NAME_LENGTH} characters": _is_unfit_name(pl.col(name))
            for name in ("patient_id", "channel", "unit")
        },
        f"time is not {times.EXPECTED_TIME}": pl.col("time").is_null(),
        "value is empty or not a number": pl.col("value").is_null(),
        "value is NaN or infinite": ~pl.col("value").is_finite(),
    }
    reason = pl.coalesce(pl.when(fault).then(pl.lit(words)) for words, fault in faults.items())
    return screen_candidates(
        candidates.with_columns(reason=reason), "row {}".format, warnings + time_warnings, ReadOptions()
    )


def _is_unfit_name(text: pl.Expr) -> pl.Expr:
    return (text.str.len_chars() > MAX_NAME_LENGTH) | text.str.contains("\0", literal=True)


def _is_text(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.String | pl.Categorical | pl.Enum | pl.Null)


def _wrong_type(column: pl.Series, expected: str) -> InvalidInputError:
    return InvalidInputError(f"The column {column.name} has the type {quoted(str(column.dtype))}. Store {expected}.")


def _read_text(column: pl.Series) -> pl.Series:
    if column.null_count() == len(column):
        return pl.repeat(None, len(column), dtype=pl.String, eager=True)
    if not _is_text(column) and not column.dtype.is_integer():
        raise _wrong_type(column, "text or whole numbers")
    return column.cast(pl.String).str.strip_chars().replace("", None)


def _read_numbers(column: pl.Series) -> pl.Series:
    if _is_text(column):
        return _read_text(column).cast(pl.Float64, strict=False)
    if not column.dtype.is_numeric():
        raise _wrong_type(column, "numbers")
    return column.cast(pl.Float64)


def _read_times(column: pl.Series, places: pl.Series) -> tuple[pl.Series, list[str]]:
    """Hours or instants, null where unreadable, and warnings."""
    if isinstance(column.dtype, pl.Datetime | pl.Date):
        has_zone = isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone is not None
        return column.cast(_INSTANT, strict=False), [] if has_zone else [times.NO_ZONE_WARNING]
    if not _is_text(column) and not column.dtype.is_numeric():
        raise _wrong_type(column, "numbers of hours or timestamps")
    numbers = _read_numbers(column)
    hours = pl.select(pl.when(numbers.abs() <= times.MAX_HOURS).then(numbers)).to_series()
    if column.dtype.is_numeric() or not numbers.has_nulls():
        return hours, []

    text = _read_text(column)
    distinct = text.filter(numbers.is_null()).drop_nulls().unique()
    parsed = [(written, *stamp) for written in distinct if (stamp := times.parse_timestamp(written))]
    if not parsed:
        return hours, []
    lookup = pl.DataFrame(parsed, {"text": pl.String, "instant": pl.Int64, "has_zone": pl.Boolean}, orient="row")
    stamps = text.to_frame("text").join(lookup, on="text", how="left", maintain_order="left")
    zoned = stamps["has_zone"]
    if numbers.is_finite().any():
        raise InvalidInputError(
            f"The kinds of time are mixed: row {places.filter(numbers.is_finite())[0]} has a number of hours and "
            f"row {places.filter(zoned.is_not_null())[0]} a timestamp. {times.MIXED_KINDS_REMEDY}"
        )
    if zoned.any() and not zoned.all():
        raise InvalidInputError(
            f"The timestamp in row {places.filter(zoned)[0]} has a zone and the one in "
            f"row {places.filter(~zoned)[0]} has none. {times.MIXED_ZONES_REMEDY}"
        )
    return stamps["instant"].cast(_INSTANT), [] if zoned.any() else [times.NO_ZONE_WARNING]
