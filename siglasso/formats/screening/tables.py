"""Screens a table's candidates. Its ordinary rows stay in the data frame, and its doubtful ones go row by row."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

import polars as pl

from siglasso.clinical.channels import LABORATORY_CHANNELS
from siglasso.clinical.screening import MISSING_CODES
from siglasso.formats.amendments.statements import VALUELESS
from siglasso.formats.candidates import Candidate, Candidates, reason_for, rows_of
from siglasso.formats.options import ReaderOptions
from siglasso.formats.people import can_be_stored
from siglasso.formats.readings import MAX_SKIPPED_LISTED, Readings
from siglasso.formats.screening.distinct import distinct_texts
from siglasso.formats.screening.rows import Where, commonest_first, readings_of, with_fault
from siglasso.formats.screening.values import ScreenedValues, screen_values, warn_of_absent
from siglasso.formats.times import TimeKind
from siglasso.notices import Notice, messages_of

_IS_USABLE = pl.col("reason").is_null()


def screen_table(
    table: pl.DataFrame, where: Where, notices: list[Notice], options: ReaderOptions, reasons: Iterable[Notice] = ()
) -> Readings:
    """Screen a table's candidates, and turn them into readings.

    The table has a `Candidate`'s columns up to `unit`, and `reason`, and may have `bound` and `status`. A column holds
    only words, so the reader gives the `reasons` whose messages those are. `notices` are its own warnings. `where` puts
    a row's `place` into words. As in `screen_rows`, it applies `keep`, converts units and applies amendments.
    """
    if options.choices.keep:
        table = _of_channels(table, options.kept)
        notices = [*notices, *warn_of_absent(set(table["channel"].unique()), options)]
    places = table["place"]
    table = table.select(name for name in Candidate._fields[1:] if name in table.columns).with_row_index("place")
    table, faults = _with_faults(table)
    table, screened = _with_values_screened(table, options)
    table = table if screened.only is None else _of_channels(table, screened.only)
    can_amend = "status" in table.columns or "bound" in table.columns
    doubtful, usable, left_out = _sorted_out(table)

    by_message = {reason.message: reason for reason in (*reasons, *faults, *filter(None, screened.reasons))}
    rows = list(rows_of(doubtful, by_message))
    time_kind: TimeKind = "hours" if table["time"].dtype.is_numeric() else "timestamp"
    notices = [*notices, *screened.notices]
    readings = readings_of(rows, time_kind, screened.channels, lambda place: where(places[place]), notices, {})
    counts = Counter(readings.skipped_by_reason)
    counts.update(
        {reason_for(message, by_message): count for message, count in left_out.group_by("reason").len().rows()}
    )
    present = {*readings.channels, *usable["channel"].unique()} if counts else screened.channels
    named = left_out.filter("is_named")
    # In a table that has statuses or bounds, a laboratory's final "haemolysed" takes its preliminary number away.
    valueless = named.filter(pl.col("channel").is_in(LABORATORY_CHANNELS), pl.col("time").is_not_null(), can_amend)
    stated = pl.concat([usable, valueless.with_columns(value=pl.lit(None, pl.Float64))]) if len(valueless) else usable
    return replace(
        readings,
        standing=replace(readings.standing, bulk=usable),
        statements=Candidates(readings.statements.rows if can_amend else [], time_kind, bulk=stated),
        unusable=replace(
            readings.unusable,
            bulk=named.filter(~pl.col("value").is_in(MISSING_CODES).fill_null(False)),
            reasons=by_message,
        ),
        channels={name: screened.channels[name] for name in sorted(present)},
        skipped_by_reason=commonest_first(counts),
    )


def _of_channels(table: pl.DataFrame, names: Collection[str]) -> pl.DataFrame:
    """Keep the rows of these channels, and those that name no channel."""
    return table.filter(pl.col("channel").is_in(list(names)).fill_null(True))


def _with_faults(table: pl.DataFrame) -> tuple[pl.DataFrame, list[Notice]]:
    """Give a reason to each row that lacks something, and mark those that name a patient and a channel.

    Millions of rows may lack the same thing, so the screen is asked about the first of each kind. Return its reasons.
    The marks are in the column `is_named`.
    """
    unfit = {}
    for name in ("patient_id", "channel", "unit"):
        texts = [text for text in distinct_texts(table[name]) if not can_be_stored(text)]
        unfit[name] = pl.col(name).is_in(texts).fill_null(False) if texts else pl.lit(False)
    unnamed = [
        (pl.col("patient_id") == "").fill_null(True),
        unfit["patient_id"],
        pl.col("channel").is_null(),
        unfit["channel"],
    ]
    needs_value = ~pl.col("status").is_in(VALUELESS) if "status" in table.columns else True
    value = pl.col("value")
    lacks = [
        *unnamed,
        unfit["unit"],
        pl.col("time").is_null(),
        value.is_null() & needs_value,
        ~value.is_finite().fill_null(True),
    ]
    is_named = ~pl.any_horizontal(*unnamed, pl.col("channel") == "")
    table = table.with_columns(is_named=is_named, is_lacking=_IS_USABLE & pl.any_horizontal(lacks))
    if not table["is_lacking"].any():
        return table, []
    kind = pl.when("is_lacking").then(pl.sum_horizontal(lack.cast(pl.Int32) * 2**bit for bit, lack in enumerate(lacks)))
    table = table.with_columns(kind=kind)
    firsts = table.filter("is_lacking", pl.col("kind").is_first_distinct())
    reasons = [reason for row in rows_of(firsts, {}) if (reason := with_fault(row).reason)]
    messages = pl.col("kind").replace_strict(firsts["kind"], messages_of(reasons), default=None, return_dtype=pl.String)
    return table.with_columns(reason=pl.coalesce("reason", messages)), reasons


def _with_values_screened(table: pl.DataFrame, options: ReaderOptions) -> tuple[pl.DataFrame, ScreenedValues]:
    """Put values in each channel's own unit, and give a reason to those that are not plausible there."""
    has_number = table.select(_IS_USABLE & pl.col("value").is_not_null()).to_series()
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
    table = table.with_columns(value=pl.when(pl.col("value").is_not_null()).then(pl.Series(screened.values)))
    if len(screened.reasons) > 1:
        messages = pl.Series([reason.message if reason else None for reason in screened.reasons], dtype=pl.String)
        table = table.with_columns(reason=pl.coalesce("reason", messages.gather(screened.faults)))
    return table, screened


def _sorted_out(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Split the rows in three: the doubtful, and of the rest those that can be used and those that are left out.

    The doubtful go row by row. They are bounds, all of a patient's channel that has a status other than final, and the
    first `MAX_SKIPPED_LISTED` of those left out.
    """
    is_doubtful = pl.repeat(False, pl.len())
    if has_left_out := table["reason"].null_count() < len(table):
        is_doubtful |= ~_IS_USABLE & ((~_IS_USABLE).cum_sum() <= MAX_SKIPPED_LISTED)
    if "bound" in table.columns:
        is_doubtful |= pl.col("bound").is_not_null()
    if "status" in table.columns and (table["status"] != "final").any():
        is_doubtful |= (pl.col("status") != "final").any().over("patient_id", "channel")
    marks = table.select(is_doubtful).to_series()
    if not has_left_out and not marks.any():
        return table.clear(), table, table.clear()
    return table.filter(marks), table.filter(~marks & _IS_USABLE), table.filter(~marks & ~_IS_USABLE)
