"""The screening that all readers share: units, plausibility, bounds and corrections."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from siglasso.clinical.channels import LABORATORY_CHANNELS, Channel, describe_channel
from siglasso.clinical.screening import MISSING_CODES, screen
from siglasso.clinical.units import find_conversion
from siglasso.errors import TooLargeError
from siglasso.formats.amendments import VALUELESS
from siglasso.formats.attribution import about_patients
from siglasso.formats.distinct import distinct_texts
from siglasso.formats.options import ReadOptions
from siglasso.formats.other_channels import in_one_unit_each, only_kept
from siglasso.formats.people import MAX_NAME_LENGTH
from siglasso.formats.quick_screening import screen_ordinary
from siglasso.formats.readings import (
    COLUMNS,
    MAX_BOUNDS_LISTED,
    MAX_CHANNEL_UNIT_PAIRS,
    MAX_SKIPPED_LISTED,
    STATEMENT_COLUMNS,
    STATEMENT_DEFAULTS,
    Readings,
    Skipped,
    bound_in_words,
)
from siglasso.formats.settling import Systems, settle
from siglasso.reasons import CONFIRMS, IS_A_BOUND, NO_TIME, NOT_A_NUMBER, REPEATS, REPLACED, WITHDRAWN, Cause, Reason

_NO_PATIENT = Reason("patient_id is empty", Cause.NO_PATIENT)
_NOT_FINITE = Reason("value is NaN or infinite", Cause.VALUE)
_TEXTS = {"patient_id": Cause.PATIENT, "channel": Cause.OTHER, "unit": Cause.UNIT, "source": Cause.OTHER}
_UNFIT: dict[str, str] = {
    name: Reason(f"{name} has a NUL or more than {MAX_NAME_LENGTH} characters", cause) for name, cause in _TEXTS.items()
}
_FAULTS = (_NO_PATIENT, _NOT_FINITE, NO_TIME, NOT_A_NUMBER, *_UNFIT.values())
_OWN_REASONS = (*_FAULTS, *IS_A_BOUND.values(), WITHDRAWN, REPLACED, CONFIRMS, REPEATS)


def screen_candidates(
    candidates: pl.DataFrame,
    where: Callable[[int], str],
    warnings: list[str],
    options: ReadOptions,
    systems: Systems | None = None,
    reasons: Iterable[str] = (),
) -> Readings:
    """Turn what a reader found into readings.

    `candidates` has `COLUMNS`, `unit`, a `place` that `where` puts into words, and a `reason`, which is null unless
    the reader has already ruled the row out. It may have the other `STATEMENT_COLUMNS`. A column holds only
    words, so the reader gives its `reasons` too, for their causes.
    """
    candidates, absent = only_kept(candidates, options)
    warnings = [*warnings, *absent]
    found = screen_ordinary(candidates, where, warnings, options)
    found = found or screen_any(candidates, where, warnings, options, systems)
    if not found.skipped_by_reason:  # The usual case, in which a reader's rows need not be gone through again.
        return found
    return replace(found, skipped_by_reason=_with_causes(found.skipped_by_reason.items(), reasons))


def _with_causes(counts: Iterable[tuple[str, int]], reasons: Iterable[str]) -> dict[str, int]:
    known = {reason: reason for reason in reasons}
    return {known.get(words, words): count for words, count in counts}


def screen_any(
    candidates: pl.DataFrame,
    where: Callable[[int], str],
    warnings: list[str],
    options: ReadOptions,
    systems: Systems | None = None,
) -> Readings:
    plain = not {"bound", "status"} & set(candidates.columns)
    table, excess = in_one_unit_each(*_with_faults(candidates), options)
    table = table.with_columns(
        **{name: pl.lit(value, kind) for name, (value, kind) in STATEMENT_DEFAULTS.items() if name not in table.columns}
    )
    sent = table["value"]
    table, channels, reasons, doubts = _convert(table, options)
    unusable = _unusable(table.with_columns(sent)) if _has_reasons(table) else None
    usable = pl.col("reason").is_null()
    if plain:
        frame = statements = table.filter(usable) if _has_reasons(table) else table
        bounds, unmatched = table.clear(), 0
    else:
        is_named = pl.all_horizontal(
            pl.col(name).is_not_null() & ~_is_unfit(pl.col(name)) for name in ("patient_id", "channel", "source")
        )
        statements, table, unmatched = settle(table, is_named, systems or {})
        bounds = table.filter(usable & pl.col("bound").is_not_null())
        is_bound = pl.col("bound").replace(IS_A_BOUND)
        table = table.with_columns(reason=pl.coalesce("reason", is_bound))
        frame = table.filter(usable)
    skipped = (table if _has_reasons(table) else table.clear()).select("place", "reason").filter(~usable)
    listed = skipped.sort("place").head(MAX_SKIPPED_LISTED)
    counts = skipped.group_by("reason").len().sort("len", "reason", descending=[True, False])
    return Readings(
        frame=frame.select(COLUMNS),
        channels={name: channels[name] for name in sorted(frame["channel"].unique() if len(skipped) else channels)},
        skipped=[Skipped(where=where(place), reason=reason) for place, reason in listed.iter_rows()],
        skipped_by_reason=_with_causes(counts.iter_rows(), [*reasons, *_OWN_REASONS]),
        warnings=[*map(about_patients, _bound_warnings(bounds, channels, where)), *warnings, *excess, *doubts],
        statements=statements.select(STATEMENT_COLUMNS),
        bounds=bounds.select(*COLUMNS, "bound"),
        unusable=unusable,
        unmatched=unmatched,
    )


def _unusable(table: pl.DataFrame) -> pl.DataFrame | None:
    named = (~_is_unfit(pl.col(name)) & (pl.col(name) != "") for name in ("patient_id", "channel"))
    is_missing = pl.col("value").is_in(MISSING_CODES).fill_null(False)
    found = table.filter(pl.col("reason").is_not_null(), ~pl.col("status").is_in(VALUELESS), ~is_missing, *named)
    return found.select(*COLUMNS, "unit", "reason") if len(found) else None


def _has_reasons(table: pl.DataFrame) -> bool:
    return table["reason"].null_count() < len(table)


def _with_faults(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """And its channels, which cost too much to find twice."""
    columns = table.columns
    names = [name for name in _TEXTS if name in columns]
    withdrawn = pl.col("status").is_in(VALUELESS) if "status" in columns else pl.lit(False)
    # Writing a column of reasons costs far more than finding that there are none.
    texts = {name: distinct_texts(table[name]) for name in names}
    unfit = [name for name, own in texts.items() if own.to_frame().select(_is_unfit(pl.col(name)).any()).item()]
    faults = {
        _NO_PATIENT: pl.col("patient_id").is_null() | (pl.col("patient_id") == ""),
        "channel is empty": pl.col("channel").is_null(),
        **{_UNFIT[name]: _is_unfit(pl.col(name)) for name in unfit},
        NO_TIME: pl.col("time").is_null(),
        NOT_A_NUMBER: pl.col("value").is_null() & ~withdrawn,
        _NOT_FINITE: ~pl.col("value").is_finite(),
    }
    found = table.select(**{words: fault.any() for words, fault in faults.items()}).row(0, named=True)
    reasons = [pl.when(fault).then(pl.lit(words)) for words, fault in faults.items() if found[words]]
    return table.with_columns(reason=pl.coalesce("reason", *reasons)) if reasons else table, texts["channel"]


def _is_unfit(text: pl.Expr) -> pl.Expr:
    return (text.str.len_chars() > MAX_NAME_LENGTH) | text.str.contains("\0", literal=True)


class _Converted(NamedTuple):
    table: pl.DataFrame
    channels: dict[str, Channel]
    reasons: list[str]
    doubts: list[str]


def _convert(table: pl.DataFrame, options: ReadOptions) -> _Converted:
    """Put values in each channel's own unit, and give a reason to those that are not plausible there."""
    numbers = table.select("channel", "unit").with_row_index("row")
    if _has_reasons(table) or table["value"].has_nulls():
        numbers = numbers.filter(table["reason"].is_null() & table["value"].is_not_null())
    if table["unit"].null_count() == len(table):
        groups = numbers.group_by("channel").agg("row").with_columns(unit=pl.lit(None, pl.String))
    else:
        groups = numbers.group_by("channel", "unit").agg("row")
    groups = groups.sort("channel", "unit")
    defaults = pl.col("channel").replace_strict(options.codes.default_units, default=None, return_dtype=pl.String)
    groups = groups.with_columns(unit=pl.coalesce("unit", defaults))
    channels = _describe_channels(groups.select("channel", "unit").unique())
    values, is_bound = table["value"].to_numpy().copy(), table["bound"].is_not_null().to_numpy()
    fault, doubts = np.zeros(len(table), dtype=np.uint32), list[str]()
    reasons: list[str] = []
    for name, unit, members in zip(groups["channel"], groups["unit"], groups["row"], strict=True):
        rows = members.to_numpy()
        screened = screen(name, channels[name], sent := values.take(rows), unit)
        if screened.values is not sent:
            values[rows] = screened.values
        if screened.reason:
            # A bound may lie on or past the edge of the plausible range, and still must be shown.
            excused = is_bound[rows] & (find_conversion(name, channels[name], unit) is not None)
            reasons.append(screened.reason)
            fault[rows[~screened.usable & ~excused]] = len(reasons)
        if screened.warning:
            concerned = table["patient_id"].gather(rows[~screened.usable] if screened.reason else rows)
            doubts.append(about_patients(screened.warning, concerned.unique(), name))
    table = table.with_columns(value=pl.Series(values, nan_to_null=True))
    if reasons:
        words = pl.Series([None, *reasons], dtype=pl.String)
        table = table.with_columns(reason=pl.coalesce("reason", words.gather(fault)))
    return _Converted(table, channels, reasons, doubts)


def _bound_warnings(bounds: pl.DataFrame, channels: dict[str, Channel], where: Callable[[int], str]) -> list[str]:
    # Laboratory results first: a bound on one is a patient too ill for the analyser's range.
    is_result = pl.col("channel").is_in(LABORATORY_CHANNELS)
    first = bounds.sort(~is_result, "place").head(MAX_BOUNDS_LISTED)
    warnings = [
        f"In {where(place)}, {bound_in_words(name, bound, value, channels[name].unit)} "
        "That is a bound: the true value may be well beyond it."
        for place, name, bound, value in first.select("place", "channel", "bound", "value").iter_rows()
    ]
    return warnings + [f"There are {len(bounds) - len(first):,} more such bounds."] * (len(bounds) > len(first))


def _describe_channels(pairs: pl.DataFrame) -> dict[str, Channel]:
    if len(pairs) > MAX_CHANNEL_UNIT_PAIRS:
        raise TooLargeError(
            f"The file has {len(pairs):,} different pairs of channel and unit; the limit is "
            f"{MAX_CHANNEL_UNIT_PAIRS:,}. Check that the columns are named correctly, and choose with `keep`."
        )
    channels = {}
    for name, units in pairs.group_by("channel").agg(pl.col("unit").drop_nulls().sort()).iter_rows():
        channels[name] = describe_channel(name, units[0] if units else None)
    return channels
