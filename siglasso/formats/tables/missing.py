"""Deals with values that stand for no reading."""

import polars as pl

from siglasso.clinical.channels import CODED_CHANNELS, KNOWN_CHANNELS
from siglasso.formats.tables.rows import is_among
from siglasso.formats.tables.table import Context
from siglasso.formats.tables.vocabulary import Vocabulary
from siglasso.notices import notice, values


def without_missing(frame: pl.DataFrame, vocabulary: Vocabulary, context: Context) -> pl.DataFrame:
    """Drop the rows whose `cell` the option `missing` names. Such a cell is as good as an empty one.

    An entry is VALUE for every channel, or NAME=VALUE for one. A bare 0 or 1 does not apply to sex.
    """
    for written in context.options.choices.missing:
        name, _, value = (part.strip() for part in written.rpartition("="))
        is_value = is_among(frame["cell"], [value]) | is_among(frame["cell"].cast(pl.Float64, strict=False), [value])
        applies = pl.col("channel").str.to_lowercase() == vocabulary.channel(name).channel.lower()
        if not name:  # A sex of 0 is female.
            applies = ~pl.col("channel").is_in(CODED_CHANNELS) | (value not in ("0", "1"))
        frame = frame.filter(~(applies.fill_null(False) & is_value))
    return frame


def warn_of_markers(candidates: pl.DataFrame, context: Context) -> None:
    """Warn if a channel that is not known has a 0 or −1 far from its other values, which may mean no signal.

    A known channel's range already rules out the 0 or −1 that a monitor shows with no signal.
    """
    value = pl.col("value")
    for marker, words in {0: "zeros", -1: "values of -1"}.items():
        marked = candidates["channel"].filter(candidates["value"] == marker).unique()
        if not (names := [name for name in marked if name and name not in KNOWN_CHANNELS]):
            continue
        others = candidates.select("channel", "value").filter(pl.col("channel").is_in(names), value != marker)
        is_far = value.quantile(0.05) - marker > 2 * (value.quantile(0.75) - value.quantile(0.25))
        suspect = others.group_by("channel").agg(far=is_far & (value.n_unique() > 2)).filter("far")["channel"].sort()
        if len(suspect):
            context.warn(
                notice(
                    "possible_missing_code",
                    "The {markers} in {channels} are far from the other values, and may mean that there was no "
                    "signal. If so, leave them out with {option:missing}, as in {example}.",
                    markers=words,
                    channels=values.headers(suspect),
                    example=values.option("missing", f"{suspect[0][:60]}={marker}"),
                )
            )
