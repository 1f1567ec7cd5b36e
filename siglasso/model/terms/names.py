"""A column of context that reads a channel is named `kind:channel`."""

from collections.abc import Sequence


def names_of(channels: Sequence[str], *kinds: str) -> list[str]:
    """Name the column of each kind for each channel, by kind and then channel."""
    return [f"{kind}:{name}" for kind in kinds for name in channels]


def channel_of(column: str) -> str:
    """The channel that a column of context reads, or "" if it reads none."""
    return column.partition(":")[2]
