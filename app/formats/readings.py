"""What every reader gives, and the screening that they all share."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl
from pydantic import BaseModel, Field

from app.clinical.channels import KNOWN_CHANNELS, describe_channel
from app.clinical.screening import screen
from app.errors import InvalidInputError, TooLargeError, quoted, quoted_list
from app.formats.times import TimeKind
from app.model.settings import Channel

COLUMNS = ("patient_id", "time", "channel", "value")
MAX_CHANNEL_UNIT_PAIRS = 2000
MAX_SKIPPED_LISTED = 100


class Skipped(BaseModel):
    """A reading that was left out."""

    where: str = Field(description="Its place in what was sent.")
    reason: str


@dataclass(frozen=True)
class Readings:
    frame: pl.DataFrame
    """`COLUMNS`, with values in each channel's own unit. Times are hours, or instants in UTC."""
    channels: dict[str, Channel]
    skipped: list[Skipped]
    """The first `MAX_SKIPPED_LISTED`."""
    skipped_by_reason: dict[str, int]
    """Counts of them all, the commonest first."""
    warnings: list[str]

    @property
    def time_kind(self) -> TimeKind:
        return "hours" if self.frame["time"].dtype.is_numeric() else "timestamp"


def screen_candidates(candidates: pl.DataFrame, where: Callable[[int], str], warnings: list[str]) -> Readings:
    """Turn what a reader found into readings.

    `candidates` has `COLUMNS`, `unit`, a `place` that `where` puts into words, and a `reason`, which is null
    unless the reader has already ruled the row out.
    """
    left_out = [candidates.filter(pl.col("reason").is_not_null()).select("place", "reason")]
    found = candidates.filter(pl.col("reason").is_null())
    channels = _describe_channels(found.select("channel", "unit").unique())
    kept, warnings = [found.clear().select(COLUMNS)], list(warnings)
    for (name, unit), group in found.partition_by("channel", "unit", as_dict=True).items():
        screened = screen(name, channels[name], group["value"].to_numpy(), unit)
        kept.append(group.select(COLUMNS).with_columns(value=screened.values).filter(screened.usable))
        if screened.reason:
            left_out.append(group.filter(~screened.usable).select("place").with_columns(reason=pl.lit(screened.reason)))
        if screened.warning:
            warnings.append(screened.warning)

    frame, skipped = pl.concat(kept), pl.concat(left_out)
    listed = skipped.sort("place").head(MAX_SKIPPED_LISTED)
    counts = skipped.group_by("reason").len().sort("len", "reason", descending=[True, False])
    return Readings(
        frame=frame,
        channels={name: channels[name] for name in frame["channel"].unique().sort()},
        skipped=[Skipped(where=where(place), reason=reason) for place, reason in listed.iter_rows()],
        skipped_by_reason=dict(counts.iter_rows()),
        warnings=warnings,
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
