"""The value of an Observation or of a component, and its unit."""

import re
from typing import NamedTuple

from siglasso.clinical.channels import AMOUNT_CHANNELS, KNOWN_CHANNELS
from siglasso.clinical.codes import Meaning, system_of
from siglasso.clinical.mdc import units_disagree
from siglasso.clinical.units import EVERYDAY_WORDS, Conversion, find_conversion, spelling_of
from siglasso.formats.collector import Collector
from siglasso.formats.fhir.elements import Element, UnusableError, child, choice, text
from siglasso.formats.values import bound_of, read_value
from siglasso.notices import notice, values
from siglasso.notices.reasons import NOT_A_NUMBER
from siglasso.quoting import quoted

UCUM = "http://unitsofmeasure.org"

# Text such as "mg/dL" is a unit, which can contradict the code. Text such as "Schläge pro Minute" is a label.
_SYMBOL = re.compile(
    r"\w{0,2}(g|mol|eq) ?/ ?\w*l|.*/ ?(s|sec|h|hr|d)|[cm]m ?\[?h2o\]?|[hk]?pa|m?bar|psi|°?k", re.IGNORECASE
)


class Quantity(NamedTuple):
    """A number as a resource gives it, with its unit, and < or > if it is only a bound."""

    number: float
    unit: str | None
    bound: str | None


def read_quantity(holder: Element, meaning: Meaning, collector: Collector) -> Quantity:
    """Read the `value[x]` of an Observation or a component. Raise `UnusableError` unless it is one number or bound.

    The number is not converted. A unit whose code and text disagree raises too, and a missing one may be warned of.
    """
    name = choice(holder, "value")
    if name is None or holder.get("dataAbsentReason"):
        raise UnusableError("its value is absent")
    if name not in ("valueQuantity", "valueInteger", "valueString"):
        raise UnusableError(notice("skipped_value", "its value is a {type}, not one number", type=quoted(name)))
    quantity = child(holder, name) if name == "valueQuantity" else {"value": holder[name]}
    written = quantity.get("value")
    number, bound = (written, None) if isinstance(written, float) else read_value(text(quantity, "value"))
    if number is None:
        raise UnusableError(NOT_A_NUMBER)
    if quantity.get("comparator") not in (None, ""):
        bound = bound_of(text(quantity, "comparator"))
        if bound is None:
            raise UnusableError("its comparator is not one of <, <=, >= and >")
    unit = _read_unit(quantity, meaning.channel, collector)
    collector.warn_of_no_unit(meaning, unit)
    return Quantity(number, unit, bound)


def _read_unit(quantity: Element, channel: str, collector: Collector) -> str | None:
    """A Quantity's unit, from its code or else its text; None if it has neither.

    The text wins over an unknown code of a system other than UCUM or MDC. For a built-in channel, it raises
    `UnusableError` if the two name different units, and only warns if the text looks like no unit at all.
    """
    if any(not isinstance(quantity.get(name), str | None) for name in ("code", "unit")):
        raise UnusableError(notice("skipped_unit", "its unit is not text"))
    code, label, system = (text(quantity, name) for name in ("code", "unit", "system"))
    if not code or not label or code == label or channel not in KNOWN_CHANNELS:
        return code or label or None
    if units_disagree(code, label):
        raise _disagreement(code, label)
    by_code, by_label = _conversion(channel, code), _conversion(channel, label)
    if by_code == by_label:
        return code
    if not by_code and system and system.rstrip("/") != UCUM and system_of(system) != "MDC":
        return label
    is_word = spelling_of(label) in EVERYDAY_WORDS and channel not in AMOUNT_CHANNELS
    channels_to_try = [channel] if is_word else KNOWN_CHANNELS
    if _SYMBOL.fullmatch(label[:200]) or any(_conversion(name, label) for name in channels_to_try):
        raise _disagreement(code, label)
    collector.warn(
        notice(
            "unit_assumed",
            "The text of some units of {channel} is not known, so their codes were used.",
            channel=values.channel(channel),
        )
    )
    return code


def _disagreement(code: str, label: str) -> UnusableError:
    """The error for a unit whose code and text name different units."""
    return UnusableError(
        notice(
            "skipped_unit", "its unit's code, {code}, and text, {text}, disagree", code=quoted(code), text=quoted(label)
        )
    )


def _conversion(channel: str, unit: str) -> Conversion | None:
    """The conversion from a unit to a built-in channel's own; None if none is known."""
    return find_conversion(channel, KNOWN_CHANNELS[channel], unit)
