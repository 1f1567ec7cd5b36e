"""A value written as text: a number, a bound such as "<5", or neither."""

import math
import re
from typing import NamedTuple

_VALUE = re.compile(r"(<=|>=|<|>|≤|≥|=)?\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)", re.ASCII)
_BOUNDS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">"}


class ParsedValue(NamedTuple):
    """A number that was read from text, which is None if there was none, and the sign before it if it is a bound."""

    number: float | None
    bound: str | None = None
    """"<" or ">" if the true value is only known to be past the number."""


def bound_of(comparator: str | None) -> str | None:
    """The bound, < or >, that a comparator such as <= stands for; None if it stands for neither."""
    return _BOUNDS.get(comparator or "")


def read_value(text: str) -> ParsedValue:
    """Read a finite number, or a bound such as <5. Any other text gives a value with no number."""
    match = _VALUE.fullmatch(text.strip())
    if match is None or not math.isfinite(number := float(match[2])):
        return ParsedValue(None)
    return ParsedValue(number, bound_of(match[1]))
