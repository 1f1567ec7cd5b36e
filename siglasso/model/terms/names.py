"""A column of context that reads a channel is named `kind:channel`."""

from collections.abc import Sequence


def names_of(channels: Sequence[str], *kinds: str) -> list[str]:
    return [f"{kind}:{name}" for kind in kinds for name in channels]


def channel_of(column: str) -> str:
    """Empty for a column that reads none."""
    return column.partition(":")[2]
