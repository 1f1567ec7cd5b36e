"""Channels that nobody asked for, which never refuse a file."""

import polars as pl

from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.errors import quoted_list
from siglasso.formats.options import ReadOptions
from siglasso.formats.readings import MAX_CHANNEL_UNIT_PAIRS


def only_kept(candidates: pl.DataFrame, options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    """The option `keep`, and its warnings. A row that names no channel may be one of them, and so stays."""
    if not options.choices.keep:
        return candidates, []
    kept = candidates.filter(pl.col("channel").is_in(options.kept).fill_null(True))
    present = set(kept["channel"].unique())
    absent = [name for name in options.choices.keep if present.isdisjoint(options.channels_named(name))]
    return kept, [f"`keep` names {quoted_list(absent)}, which the file does not have."] if absent else []


def in_one_unit_each(table: pl.DataFrame, names: pl.Series, options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    """No conversion is known for other channels, so each keeps its commonest unit. Past the limit, they all go."""
    channel, unit = pl.col("channel"), pl.col("unit")
    if all(name in KNOWN_CHANNELS for name in names):
        return table, []
    pairs = table.filter(pl.col("reason").is_null()).group_by("channel", "unit").len()
    is_asked_for = channel.is_in([*KNOWN_CHANNELS, *options.as_they_are.values(), *options.kept])
    if len(pairs) > MAX_CHANNEL_UNIT_PAIRS and 0 < len(pairs.filter(is_asked_for)) < len(pairs):
        count = pairs.filter(~is_asked_for)["channel"].n_unique()
        warning = (
            f"The file has too many channels, so the {count:,} that are not known were left out. "
            "Name all that you need with `keep`."
        )
        return in_one_unit_each(table.filter(is_asked_for.fill_null(True)), names, options)[0], [warning]
    stated = pairs.filter(~channel.is_in(list(KNOWN_CHANNELS)), unit.is_not_null()).filter(channel.is_duplicated())
    if stated.is_empty():
        return table, []
    spelling = unit.str.to_lowercase().str.replace_all(" ", "")
    stated = stated.with_columns(total=pl.col("len").sum().over(channel, spelling))
    usual = stated.sort("total", "len", "unit", descending=True).group_by("channel").agg(usual=unit.first())
    table = table.join(usual, on="channel", how="left", maintain_order="left")
    differs = spelling != pl.col("usual").str.to_lowercase().str.replace_all(" ", "")
    reason = pl.format("'{}' is mostly in '{}', and no conversion from '{}' is known", channel, "usual", unit)
    return table.with_columns(
        reason=pl.coalesce("reason", pl.when(differs).then(reason)),
        unit=pl.when(~differs).then("usual").otherwise(unit),
    ).drop("usual"), []
