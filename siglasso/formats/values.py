"""A value written as text: a number, a bound such as "<5", or neither."""

import math
import re
from typing import NamedTuple

_VALUE = re.compile(r"(<=|>=|<|>|≤|≥|=)?\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)", re.ASCII)
_BOUNDS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">"}


class Value(NamedTuple):
    number: float | None
    bound: str | None = None
    """"<" or ">" if the true value is only known to be past the number."""


def bound_of(comparator: str | None) -> str | None:
    return _BOUNDS.get(comparator or "")


def read_value(text: str) -> Value:
    found = _VALUE.fullmatch(text.strip())
    if found is None or not math.isfinite(number := float(found[2])):
        return Value(None)
    return Value(number, bound_of(found[1]))
