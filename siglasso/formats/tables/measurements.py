"""Turns a column of cells into values, with their bounds, units and statuses."""

import polars as pl

from siglasso.clinical.channels import LABORATORY_CHANNELS, VITAL_CHANNELS
from siglasso.clinical.names import BLOOD_PRESSURE, name_key
from siglasso.clinical.units import CONVERSIONS, spelling_of
from siglasso.errors import InvalidInputError
from siglasso.formats.tables.cells import NumberReader, per_distinct, split_measurements, tidy_or_missing
from siglasso.formats.tables.table import Context
from siglasso.formats.values import bound_of
from siglasso.notices import notice
from siglasso.quoting import quoted

CANCELLED = ("cancelled", "canceled", "enteredinerror", "withdrawn", "deleted", "void", "voided", "rejected")
_STATUSES = {
    **dict.fromkeys((*CANCELLED, "invalid", "error", "inerror", "x", "d", "w"), "withdrawn"),
    # C alone is left out: it means corrected in HL7, and cancelled in many a spreadsheet.
    **dict.fromkeys(("corrected", "amended"), "corrected"),
    **dict.fromkeys(("preliminary", "prelim", "provisional", "unverified", "p", "r"), "preliminary"),
    **dict.fromkeys(("final", "f", "verified", "validated", "authorised", "authorized", "valid", "ok"), "final"),
    **dict.fromkeys(("complete", "completed", "resulted"), "final"),
    **dict.fromkeys(
        ("given", "finishedrunning", "changed", "changedoserate", "flushed", "paused", "stopped", "bolus"), "final"
    ),
}
_TWO_UNITS = notice("skipped_unit", "it has two different units")
_UNKNOWN_COMPARATOR = notice("skipped_other", "the comparator is not known")
_UNKNOWN_STATUS = notice("skipped_other", "the status is not known")
_WAS_REWRITTEN = notice("skipped_other", "it was rewritten")
_NOT_A_PRESSURE = notice("skipped_other", "a blood pressure is not written as systolic/diastolic")
_MAX_UNKNOWN_QUOTED = 10
REWRITTEN = "rewritten"
"""The status of a row that another takes the place of, often with the same time and amount.

It is not a withdrawal, which would take that other row away too.
"""
_FLAG = r"(?i)(?:(\d)\s*|([^/\s])\s+)(?:[*!↑↓]+|[(\[]?(?:ll?|hh?|low|high|crit|critical|abnormal)[*!]*[)\]]?)$"
_SIGNS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "="}
_SEXES = {"f": 0.0, "female": 0.0, "woman": 0.0, "m": 1.0, "male": 1.0, "man": 1.0}
_PRESSURES = r"^(?P<systolic_bp>[^/]+)/(?P<diastolic_bp>[^/(]+)(?:\((?P<mean_bp>[^)]+)\))?$"


def with_unit(frame: pl.DataFrame, unit: pl.Series, context: Context) -> pl.DataFrame:
    """Fill each row's `unit` from a second column of units, and rule out a row in which the two are different units."""
    if unit.null_count() == len(unit):
        return frame
    frame = frame.with_columns(other=unit)
    for channel, first, second in frame.select("channel", "unit", "other").drop_nulls().unique().head(200).iter_rows():
        spellings = map(spelling_of, (first, second))
        if len({CONVERSIONS.get(channel, {}).get(text, text) for text in spellings}) == 1:
            same = (pl.col("channel") == channel) & (pl.col("unit") == first) & (pl.col("other") == second)
            frame = frame.with_columns(other=pl.when(~same).then("other"))
    frame = context.rule_out(frame, pl.col("unit").is_not_null() & pl.col("other").is_not_null(), _TWO_UNITS)
    return frame.with_columns(unit=pl.coalesce("unit", "other")).drop("other")


def with_comparators(frame: pl.DataFrame, signs: pl.Series, context: Context) -> pl.DataFrame:
    """Put each row's comparator, such as <, in front of its `cell`, and rule out rows whose comparator is unknown.

    A cell that starts with a sign of its own keeps that one.
    """
    signs = per_distinct(signs, lambda sign: tidy_or_missing(sign).replace(_SIGNS))
    unknown = [sign for sign in signs.unique().drop_nulls().sort() if sign != "=" and not bound_of(sign)]
    for sign in unknown[:_MAX_UNKNOWN_QUOTED]:
        reason = notice("skipped_other", "the comparator {sign} is not known; write <, > or =", sign=quoted(sign))
        frame = context.rule_out(frame, signs == sign, reason)
    if unknown:
        frame = context.rule_out(frame, signs.is_in(unknown), _UNKNOWN_COMPARATOR)
    cell = pl.col("cell").cast(pl.String)
    return frame.with_columns(
        cell=pl.when(cell.str.contains("^[<>≤≥]")).then(cell).otherwise(signs.fill_null("") + cell)
    )


def with_statuses(frame: pl.DataFrame, words: pl.Series, context: Context) -> pl.DataFrame:
    """Add the column `status` from a table's own words for it, and rule out rows whose word is unknown.

    An empty cell is final. A row that is marked as rewritten is ruled out too.
    """
    words = per_distinct(words, tidy_or_missing)
    status_by_word = {
        word: _STATUSES[name_key(word)] for word in words.unique().drop_nulls() if name_key(word) in _STATUSES
    }
    status = (
        words.replace_strict(status_by_word, default=None, return_dtype=pl.String)
        if status_by_word
        else words.clear(len(words))
    )
    unknown = words.is_not_null() & status.is_null()
    if unknown.any():
        frame = context.rule_out(frame, words.str.to_lowercase() == REWRITTEN, _WAS_REWRITTEN)
    for word in words.filter(unknown).unique().sort().head(_MAX_UNKNOWN_QUOTED):
        reason = notice(
            "skipped_other",
            "the status {status} is not known; {option:column} can ignore statuses",
            status=quoted(word),
        )
        frame = context.rule_out(frame, words == word, reason)
    return context.rule_out(frame, unknown, _UNKNOWN_STATUS).with_columns(status=status.fill_null("final"))


def split_pressures(frame: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Split each blood pressure such as 120/80 or 120/80 (93) into a row for each part.

    Only rows of the channel `BLOOD_PRESSURE` are split, and one that is written any other way is ruled out.
    """
    is_pressure = pl.col("channel").eq_missing(BLOOD_PRESSURE)
    pressures = frame.filter(is_pressure).with_columns(pl.col("cell").cast(pl.String))
    parts = pressures["cell"].str.replace(r"(?i)\)\s*mmhg\s*$", ")").str.extract_groups(_PRESSURES).struct.unnest()
    # In 16/10 kPa the unit is that of both.
    unit = split_measurements(parts["diastolic_bp"].str.strip_chars())["unit"]
    pressures = with_unit(pressures, unit, context)
    unsplit = pressures.filter(parts["systolic_bp"].is_null())
    frames = [
        frame.filter(~is_pressure).with_columns(pl.col("cell").cast(pl.String)),
        context.rule_out(unsplit, pl.lit(True), _NOT_A_PRESSURE),
        *(pressures.with_columns(channel=pl.lit(part.name), cell=part).drop_nulls("cell") for part in parts),
    ]
    return pl.concat(frames).sort("place", maintain_order=True)


def read_values(frame: pl.DataFrame, numbers: NumberReader, context: Context) -> pl.DataFrame:
    """Turn the column `cell` into `value`, with `bound` and `unit` where a cell has them. What is no number is null.

    Words for a sex become 0 and 1, and flags such as H are taken off results and vital signs. An ambiguous number such
    as 1,250 may refuse the file. Only cells that are not plain numbers cost time.
    """
    values = numbers.plain(frame["cell"])
    if values.null_count() == frame["cell"].null_count():
        return frame.with_columns(value=values).drop("cell")
    rows = (values.is_null() & frame["cell"].is_not_null()).arg_true()
    odd = frame[rows].with_columns(tidy_or_missing(pl.col("cell")).alias("cell"))
    # Flags such as H and L are taken off only where L cannot be litres.
    may_be_flagged = pl.when(pl.col("channel").is_in([*LABORATORY_CHANNELS, *VITAL_CHANNELS]))
    parts = split_measurements(
        odd.select(may_be_flagged.then(pl.col("cell").str.replace(_FLAG, "${1}${2}")).otherwise("cell")).to_series()
    )
    # After a number, text can be told from a unit only if the channel's units are known.
    parts = parts.select(pl.when(pl.col("unit").is_null() | odd["channel"].is_in(list(CONVERSIONS))).then(pl.all()))
    sexes = odd["cell"].str.to_lowercase().replace_strict(_SEXES, default=None, return_dtype=pl.Float64)
    odd_values = pl.select(
        pl.coalesce(
            numbers.plain(odd["cell"]),
            pl.when(odd["channel"] == "sex").then(sexes),
            _read_carefully(parts["number"], odd, numbers, context),
        )
    ).to_series()
    bounds = pl.Series([bound_of(sign) for sign in parts["bound"]], dtype=pl.String)
    frame = frame.with_columns(value=values.scatter(rows, odd_values)).drop("cell")
    if bounds.null_count() < len(bounds):
        frame = frame.with_columns(bound=_spread(bounds, rows, len(frame)))
    return with_unit(frame, _spread(parts["unit"], rows, len(frame)), context)


def _read_carefully(written: pl.Series, odd: pl.DataFrame, numbers: NumberReader, context: Context) -> pl.Series:
    """Read the numbers of cells that are not plain. `odd` has their rows.

    A number that can be read in two ways refuses the file if its channel is a known one. Otherwise it is left out, with
    a warning.
    """
    try:
        return numbers.careful(written, odd["place"])
    except InvalidInputError as error:
        is_known = odd["channel"].is_in(list(CONVERSIONS)) | ~numbers.in_doubt(written)
        values = numbers.careful(pl.select(pl.when(is_known).then(written)).to_series(), odd["place"])
        context.warn(
            notice(error.code, "{cause} Until that is settled, such numbers are left out.", cause=error.notice)
        )
        return values


def _spread(texts: pl.Series, rows: pl.Series, length: int) -> pl.Series:
    """Make a column of this length that has the texts at these rows, and null elsewhere."""
    source = pl.repeat(None, length, dtype=pl.UInt32, eager=True).scatter(rows, pl.int_range(len(rows), eager=True))
    return texts.gather(source)
