"""Durations and levels as the warnings about an estimate write them."""

from siglasso.notices import values
from siglasso.notices.values import Value


def duration(hours: float) -> str:
    """Write a length of time in hours, minutes or seconds, whichever suits its size."""
    if hours >= 2:
        return f"{hours:.0f} h"
    return f"{hours * 60:.0f} min" if hours * 60 >= 2 else f"{hours * 3600:.3g} s"


def unquoted_channel(name: str) -> Value:
    """A channel as a notice's value, written as its name without quotes."""
    return values.channel(name, name)


def bare_quantity(channel: str, value: float, unit: str | None, style: str = "g") -> Value:
    """A level of a channel as a notice's value, written without its unit, as the 5 of "5 to 15 g/dL" is.

    It still carries the unit, so that a page can convert it.
    """
    return values.quantity(channel, value, unit, style) | {"text": format(value, style)}
