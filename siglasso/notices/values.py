"""The typed values that fill a notice's template. Each is plain JSON, with a `type` and its usual `text`."""

from collections.abc import Iterable
from typing import Any

from siglasso.quoting import MAX_QUOTED_ITEMS, quoted

Value = dict[str, Any]


def text(words: str) -> Value:
    """Words that every surface shows as they are."""
    return {"type": "text", "text": words}


def number(value: float, style: str = "") -> Value:
    """A count or another number that needs no converting. `style` is a format specification, such as .3g."""
    written = format(value, style)
    # JSON has neither NaN nor infinity.
    plain = int(value) if hasattr(value, "__index__") else float(value) if abs(value) < float("inf") else None
    return {"type": "number", "text": written, "value": plain}


def quantity(channel: str, value: float, unit: str | None, style: str = "g", bound: str | None = None) -> Value:
    """A level or an amount of a channel, written with its unit, which a page may convert to the site's."""
    figures = number(value, style)
    written = f"{bound or ''}{figures['text']}{f' {unit}' if unit else ''}"
    return figures | {"type": "quantity", "text": written, "channel": channel, "unit": unit, "bound": bound}


def channel(name: str, written: str | None = None) -> Value:
    """A channel, which a page may show by its label. It is written as its quoted name, unless that is given."""
    return {"type": "channel", "text": quoted(name) if written is None else written, "name": name}


def unquoted_channel(name: str) -> Value:
    """A channel as a notice's value, written as its name without quotes."""
    return channel(name, name)


def bare_quantity(channel: str, value: float, unit: str | None, style: str = "g") -> Value:
    """A level of a channel as a notice's value, written without its unit, as the 5 of "5 to 15 g/dL" is.

    It still carries the unit, so that a page can convert it.
    """
    return quantity(channel, value, unit, style) | {"text": format(value, style)}


def instant(timestamp: str, written: str | None = None) -> Value:
    """A moment in ISO 8601, which a page may show in its reader's zone."""
    return {"type": "instant", "text": written or timestamp, "time": timestamp}


def option(name: str, setting: str | None = None, written: str | None = None) -> Value:
    """An option, perhaps with an example of its `setting`, which a command shows as a flag and a page as a question."""
    usual = f"`{name}`" if setting is None else f"{name}={setting}"
    return {"type": "option", "text": written or usual, "name": name, "setting": setting}


def header(name: str) -> Value:
    """The name of a column, an item or a worksheet in a user's file, which a page may offer as a choice."""
    return {"type": "header", "text": quoted(name), "name": name[:200]}


def patient(patient_id: str) -> Value:
    """A patient, written as the quoted id."""
    return {"type": "patient", "text": quoted(patient_id), "id": patient_id}


def listed(items: Iterable[Value], separator: str = ", ", *, most: int | None = MAX_QUOTED_ITEMS) -> Value:
    """Several values in a row. Past the first `most`, they are only counted."""
    every = list(items)
    shown = every[:most]
    ending = f" and {len(every) - len(shown)} more" if len(every) > len(shown) else "" if every else "none"
    written = separator.join(item["text"] for item in shown) + ending
    return {"type": "list", "text": written, "items": shown, "separator": separator, "ending": ending}


def headers(names: Iterable[str]) -> Value:
    """A list of the names of columns, items or worksheets."""
    return listed(map(header, names))


def channels(names: Iterable[str]) -> Value:
    """A list of channels, each written as its quoted name."""
    return listed(map(channel, names))
