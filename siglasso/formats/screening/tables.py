"""A table's way through the screen. Its ordinary rows stay in the data frame, and its doubtful ones go row by row."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

import polars as pl

from siglasso.clinical.channels import LABORATORY_CHANNELS
from siglasso.clinical.screening import MISSING_CODES
from siglasso.formats.amendments import VALUELESS
from siglasso.formats.candidates import Candidate, Candidates, rows_of
from siglasso.formats.distinct import distinct_texts
from siglasso.formats.options import ReadOptions
from siglasso.formats.people import can_be_stored
from siglasso.formats.readings import MAX_SKIPPED_LISTED, Readings
from siglasso.formats.screening.rows import Where, commonest_first, readings_of, with_fault
from siglasso.formats.screening.values import ScreenedValues, screen_values, warn_of_absent
from siglasso.formats.times import TimeKind
from siglasso.reasons import NOT_A_NUMBER

_IS_USABLE = pl.col("reason").is_null()


def screen_table(
    table: pl.DataFrame, where: Where, warnings: list[str], options: ReadOptions, reasons: Iterable[str] = ()
) -> Readings:
    """Turn a table's candidates into readings.

    It has a `Candidate`'s columns up to `unit`, and `reason`, and may have `bound` and `status`. A column holds only
    words, so the reader gives its `reasons` too, for their causes.
    """
    if options.choices.keep:
        table = _of_channels(table, options.kept)
        warnings = [*warnings, *warn_of_absent(set(table["channel"].unique()), options)]
    places = table["place"]
    table = table.select(name for name in Candidate._fields[1:] if name in table.columns).with_row_index("place")
    table, screened = _with_values_screened(table.with_columns(is_doubtful=_is_incomplete(table)), options)
    table = table if screened.only is None else _of_channels(table, screened.only)
    can_amend = "status" in table.columns or "bound" in table.columns
    doubtful, usable, lost = _sorted_out(table, can_amend=can_amend)

    with_cause = {reason: reason for reason in (*reasons, *filter(None, screened.reasons), NOT_A_NUMBER)}
    rows = [
        row._replace(reason=with_cause.get(row.reason, row.reason)) if row.reason else with_fault(row)
        for row in rows_of(doubtful)
    ]
    time_kind: TimeKind = "hours" if table["time"].dtype.is_numeric() else "timestamp"
    warnings = [*warnings, *screened.warnings]
    readings = readings_of(rows, time_kind, screened.channels, lambda place: where(places[place]), warnings, {})
    counts = Counter(readings.skipped_by_reason)
    counts.update({with_cause.get(reason, reason): count for reason, count in lost.group_by("reason").len().rows()})
    present = {*readings.channels, *usable["channel"].unique()} if counts else screened.channels
    is_unusable = (pl.col("channel") != "") & ~pl.col("value").is_in(MISSING_CODES).fill_null(False)
    return replace(
        readings,
        standing=replace(readings.standing, bulk=usable),
        statements=Candidates(readings.statements.rows if can_amend else [], time_kind, bulk=usable),
        unusable=replace(readings.unusable, bulk=lost.filter(is_unusable)),
        channels={name: screened.channels[name] for name in sorted(present)},
        skipped_by_reason=commonest_first(counts),
    )


def _of_channels(table: pl.DataFrame, names: Collection[str]) -> pl.DataFrame:
    return table.filter(pl.col("channel").is_in(list(names)).fill_null(True))


def _is_incomplete(table: pl.DataFrame) -> pl.Expr:
    """Marks the rows that may have a fault other than an empty value."""
    unfit = {
        name: [text for text in distinct_texts(table[name]) if not can_be_stored(text)]
        for name in ("patient_id", "channel", "unit")
    }
    lacks = pl.col("channel").is_null() | pl.col("time").is_null() | ~pl.col("value").is_finite().fill_null(True)
    return pl.any_horizontal(
        (pl.col("patient_id") == "").fill_null(True),
        _IS_USABLE & lacks,
        *(pl.col(name).is_in(texts).fill_null(False) for name, texts in unfit.items() if texts),
    )


def _with_values_screened(table: pl.DataFrame, options: ReadOptions) -> tuple[pl.DataFrame, ScreenedValues]:
    """Put values in each channel's own unit, and give a reason to those that are empty or not plausible there."""
    is_whole = _IS_USABLE & ~pl.col("is_doubtful")
    if table["value"].has_nulls():
        needs_value = ~pl.col("status").is_in(VALUELESS) if "status" in table.columns else True
        is_empty = is_whole & pl.col("value").is_null() & needs_value
        table = table.with_columns(reason=pl.when(is_empty).then(pl.lit(str(NOT_A_NUMBER))).otherwise("reason"))
    has_number = table.select(is_whole & pl.col("value").is_not_null()).to_series()
    numbers = table.select("channel", "unit", row=pl.int_range(pl.len()))
    numbers = numbers if has_number.all() else numbers.filter(has_number)
    if table["unit"].null_count() == len(table):
        groups = numbers.group_by("channel").agg("row").with_columns(unit=None)
    else:
        groups = numbers.group_by("channel", "unit").agg("row")
    screened = screen_values(
        table["value"].to_numpy(),
        (table["bound"] == "<").fill_null(False).to_numpy() if "bound" in table.columns else None,
        {(name, unit): rows.to_numpy() for name, unit, rows in zip(*groups["channel", "unit", "row"], strict=True)},
        lambda rows: table["patient_id"].gather(rows).unique(),
        options,
    )
    # NumPy has no null, and a NaN that was sent must keep its own fault.
    table = table.with_columns(value=pl.when(pl.col("value").is_not_null()).then(pl.Series(screened.values)))
    if len(screened.reasons) > 1:
        words = pl.Series(screened.reasons, dtype=pl.String)
        table = table.with_columns(reason=pl.coalesce("reason", words.gather(screened.faults)))
    return table, screened


def _sorted_out(table: pl.DataFrame, *, can_amend: bool) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The doubtful rows, and of the rest those that can be used and those that are left out."""
    is_doubtful = pl.col("is_doubtful")
    if has_lost := table["reason"].null_count() < len(table):
        is_doubtful |= ~_IS_USABLE & ((~_IS_USABLE).cum_sum() <= MAX_SKIPPED_LISTED)
        is_doubtful |= ~_IS_USABLE & pl.col("channel").is_in(LABORATORY_CHANNELS).fill_null(False) & can_amend
    if "bound" in table.columns:
        is_doubtful |= pl.col("bound").is_not_null()
    if "status" in table.columns and (table["status"] != "final").any():
        is_doubtful |= (pl.col("status") != "final").any().over("patient_id", "channel")
    marks = table.select(is_doubtful).to_series()
    if not has_lost and not marks.any():
        return table.clear(), table, table.clear()
    return table.filter(marks), table.filter(~marks & _IS_USABLE), table.filter(~marks & ~_IS_USABLE)
