"""What every reader gives, and the screening that they all share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from app.clinical.channels import KNOWN_CHANNELS, LABORATORY_CHANNELS, describe_channel
from app.clinical.screening import screen
from app.clinical.units import find_conversion
from app.errors import InvalidInputError, TooLargeError, quoted, quoted_list
from app.formats.options import ReadOptions
from app.formats.statements import Statement, standing
from app.formats.times import TimeKind
from app.formats.values import NOT_A_NUMBER
from app.model.settings import Channel

COLUMNS = ("patient_id", "time", "channel", "value")
STATEMENT_COLUMNS = (*COLUMNS, "bound", "status", "issued", "source")
MAX_CHANNEL_UNIT_PAIRS = 2000
MAX_SKIPPED_LISTED = 100
MAX_BOUNDS_LISTED = 10
MAX_NAME_LENGTH = 200

_DEFAULTS = {
    "bound": pl.lit(None, pl.String),
    "status": pl.lit("final"),
    "issued": pl.lit(0, pl.Int64),
    "source": pl.lit(""),
}


class Skipped(BaseModel):
    """A reading that was left out."""

    where: str = Field(description="Its place in what was sent.")
    reason: str


class UnknownCode(BaseModel):
    system: str
    code: str
    display: str
    count: int


class Discharge(NamedTuple):
    patient_id: str
    time: datetime


@dataclass(frozen=True)
class Readings:
    frame: pl.DataFrame
    """`COLUMNS` of the readings that stand, in each channel's own unit. Times are hours, or instants in UTC."""
    channels: dict[str, Channel]
    skipped: list[Skipped]
    """The first `MAX_SKIPPED_LISTED`."""
    skipped_by_reason: dict[str, int]
    """Counts of them all, the commonest first."""
    warnings: list[str]
    statements: pl.DataFrame
    """`STATEMENT_COLUMNS` of all that a store must keep: readings, bounds, and what amends or was amended."""
    bounds: pl.DataFrame
    """`COLUMNS` and `bound` of the results that stand but are only known to be past a limit."""
    unknown_codes: list[UnknownCode] = field(default_factory=list)
    discharges: list[Discharge] = field(default_factory=list)

    @property
    def time_kind(self) -> TimeKind:
        return "hours" if self.frame["time"].dtype.is_numeric() else "timestamp"

    def statement_rows(self) -> list[tuple[Any, ...]]:
        """With timestamps as microseconds since 1970."""
        return self.statements.with_columns(pl.col("time").to_physical()).rows()

    def why_empty(self) -> str:
        if not self.skipped:
            return "The file has no rows of readings. A table has them below its header."
        first = self.skipped[0]
        sentences = [f"No reading in the file can be used. In {first.where}, {first.reason}.", *self.warnings[:3]]
        return " ".join([*sentences, "Correct the file and send it again."])


def screen_candidates(
    candidates: pl.DataFrame, where: Callable[[int], str], warnings: list[str], options: ReadOptions
) -> Readings:
    """Turn what a reader found into readings.

    `candidates` has `COLUMNS`, `unit`, a `place` that `where` puts into words, and a `reason`, which is null unless
    the reader has already ruled the row out. It may have the other `STATEMENT_COLUMNS`.
    """
    plain = not {"bound", "status"} & set(candidates.columns)
    table = candidates.with_columns(reason=pl.coalesce("reason", _fault(candidates.columns)))
    table = table.with_columns(**{name: value for name, value in _DEFAULTS.items() if name not in table.columns})
    table, channels, doubts = _convert(table, options)
    usable = pl.col("reason").is_null()
    if plain:
        statements, bounds = table.filter(usable), table.clear()
        frame = statements
    else:
        statements, table = _settle(table)
        bounds = table.filter(usable & pl.col("bound").is_not_null())
        is_bound = pl.format("the value is a bound ({}), not a measurement", "bound")
        table = table.with_columns(reason=pl.coalesce("reason", is_bound))
        frame = table.filter(usable)
    skipped = table.select("place", "reason").filter(~usable)
    listed = skipped.sort("place").head(MAX_SKIPPED_LISTED)
    counts = skipped.group_by("reason").len().sort("len", "reason", descending=[True, False])
    return Readings(
        frame=frame.select(COLUMNS),
        channels={name: channels[name] for name in frame["channel"].unique().sort()},
        skipped=[Skipped(where=where(place), reason=reason) for place, reason in listed.iter_rows()],
        skipped_by_reason=dict(counts.iter_rows()),
        warnings=[*_bound_warnings(bounds, channels, where), *warnings, *doubts],
        statements=statements.select(STATEMENT_COLUMNS),
        bounds=bounds.select(*COLUMNS, "bound"),
    )


def _fault(columns: list[str]) -> pl.Expr:
    names = [name for name in ("patient_id", "channel", "unit", "source") if name in columns]
    withdrawn = pl.col("status") == "withdrawn" if "status" in columns else pl.lit(False)
    faults = {
        "patient_id is empty": pl.col("patient_id").is_null() | (pl.col("patient_id") == ""),
        "channel is empty": pl.col("channel").is_null(),
        **{f"{name} has a NUL or more than {MAX_NAME_LENGTH} characters": _is_unfit(name) for name in names},
        "it has no time": pl.col("time").is_null(),
        NOT_A_NUMBER: pl.col("value").is_null() & ~withdrawn,
        "value is NaN or infinite": ~pl.col("value").is_finite(),
    }
    return pl.coalesce(pl.when(fault).then(pl.lit(words)) for words, fault in faults.items())


def _is_unfit(name: str) -> pl.Expr:
    return (pl.col(name).str.len_chars() > MAX_NAME_LENGTH) | pl.col(name).str.contains("\0", literal=True)


def _convert(table: pl.DataFrame, options: ReadOptions) -> tuple[pl.DataFrame, dict[str, Channel], list[str]]:
    """Put values in each channel's own unit, and give a reason to those that are not plausible there."""
    groups = (
        table.with_row_index("row")
        .filter(pl.col("reason").is_null() & pl.col("value").is_not_null())
        .group_by("channel", "unit")
        .agg("row")
        .sort("channel", "unit")
    )
    defaults = pl.col("channel").replace_strict(options.codes.default_units, default=None, return_dtype=pl.String)
    groups = groups.with_columns(unit=pl.coalesce("unit", defaults))
    channels = _describe_channels(groups.select("channel", "unit").unique())
    values, is_bound = table["value"].to_numpy().copy(), table["bound"].is_not_null().to_numpy()
    fault, doubts = np.zeros(len(table), dtype=np.uint32), []
    reasons: list[str | None] = [None]
    for name, unit, members in zip(groups["channel"], groups["unit"], groups["row"], strict=True):
        rows = members.to_numpy()
        screened = screen(name, channels[name], values[rows], unit)
        values[rows] = screened.values
        if screened.reason:
            # A bound may lie on or past the edge of the plausible range, and still must be shown.
            excused = is_bound[rows] & (find_conversion(name, channels[name], unit) is not None)
            fault[rows[~screened.usable & ~excused]] = len(reasons)
            reasons.append(screened.reason)
        doubts += [screened.warning] if screened.warning else []
    table = table.with_columns(value=pl.Series(values, nan_to_null=True))
    if len(reasons) > 1:
        table = table.with_columns(reason=pl.coalesce("reason", pl.Series(reasons, dtype=pl.String).gather(fault)))
    return table, channels, doubts


def _settle(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The statements, and the table with a reason on each that does not stand."""
    usable, amends = pl.col("reason").is_null(), pl.col("status").is_in(["corrected", "withdrawn"])
    named = pl.all_horizontal(
        pl.col(name).is_not_null() & ~_is_unfit(name) for name in ("patient_id", "channel", "source")
    )
    # A withdrawal may have no time, if its source says which result it means.
    placed = pl.col("time").is_not_null() | ((pl.col("status") == "withdrawn") & (pl.col("source") != ""))
    # A laboratory's final "haemolysed" takes its preliminary number away, as a correction would.
    amends |= (pl.col("status") == "final") & pl.col("channel").is_in(LABORATORY_CHANNELS)
    table = table.with_row_index("row")
    statements = table.filter(usable | (amends & named & placed)).with_columns(
        value=pl.when(usable).then("value"),
        bound=pl.when(usable).then("bound"),
        time=pl.col("time").fill_null(pl.lit(0).cast(table["time"].dtype)),
    )
    replaced = np.zeros(len(table), dtype=bool)
    amended = statements.filter((pl.col("status") != "final").any().over("patient_id", "channel"))
    for _, group in amended.with_columns(pl.col("time").to_physical()).group_by("patient_id", "channel"):
        stands = standing([Statement(*row) for row in group.select(Statement._fields).iter_rows()])
        replaced[group["row"].to_numpy()] = ~np.array(stands)
    why = pl.when(pl.col("status") == "withdrawn").then(pl.lit("it was withdrawn or cancelled"))
    why_else = pl.when(pl.Series(replaced)).then(pl.lit("it was replaced or withdrawn by another statement"))
    return statements, table.with_columns(reason=pl.coalesce("reason", why, why_else))


def _bound_warnings(bounds: pl.DataFrame, channels: dict[str, Channel], where: Callable[[int], str]) -> list[str]:
    # Laboratory results first: a bound on one is a patient too ill for the analyser's range.
    is_result = pl.col("channel").is_in(LABORATORY_CHANNELS)
    first = bounds.sort(~is_result, "place").head(MAX_BOUNDS_LISTED)
    warnings = [
        f"In {where(place)}, {bound_in_words(name, bound, value, channels[name].unit)}"
        for place, name, bound, value in first.select("place", "channel", "bound", "value").iter_rows()
    ]
    return warnings + [f"There are {len(bounds) - len(first):,} more such bounds."] * (len(bounds) > len(first))


def bound_in_words(channel: str, bound: str, value: float, unit: str | None) -> str:
    return (
        f"{quoted(channel)} was reported as {bound}{value:g}{f' {unit}' if unit else ''}. "
        "That is a bound, so no estimate takes it into account: go by the result itself."
    )


def _describe_channels(pairs: pl.DataFrame) -> dict[str, Channel]:
    if len(pairs) > MAX_CHANNEL_UNIT_PAIRS:
        raise TooLargeError(
            f"The file has {len(pairs):,} different pairs of channel and unit; the limit is "
            f"{MAX_CHANNEL_UNIT_PAIRS:,}. Check that the columns are named correctly, and keep the channels you need."
        )
    channels = {}
    for name, units in pairs.group_by("channel").agg(pl.col("unit").drop_nulls().sort()).iter_rows():
        if len(units) > 1 and name not in KNOWN_CHANNELS:
            raise InvalidInputError(
                f"The channel {quoted(name)} comes in the units {quoted_list(units)}, "
                "and no conversion between them is known. Send it in one unit."
            )
        channels[name] = describe_channel(name, units[0] if units else None)
    return channels
