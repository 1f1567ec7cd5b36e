"""What one OBX says by itself: its codes, value and unit."""

import re
from functools import lru_cache

from siglasso.clinical.channels import describe_channel
from siglasso.clinical.codes import USUAL_CODE_LENGTH, Coding
from siglasso.clinical.mdc import units_disagree
from siglasso.clinical.units import CONVERSIONS, find_conversion
from siglasso.formats.bytes.hl7_message import Field, Segment
from siglasso.formats.values import ParsedValue, read_value
from siglasso.notices import Notice, notice
from siglasso.notices.reasons import NOT_A_NUMBER
from siglasso.quoting import quoted

OWN_SYSTEM = "99SIGLASSO"
"""The coding system of the service's own output, by which it knows an estimate that comes back."""

_NUMERIC_TYPES = ("NM", "SN", "ST", "TX", "FT", "")
_SPELT_SYSTEMS = ("", "UCUM", "ISO", "ISO+", "ANS+", "ANSI+")
"""In these coding systems the code is the unit itself, so no other component may overrule it."""
_PLAIN_NUMBER = re.compile(r"\d{1,15}(\.\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[<>=+\- ]{0,4}\d+,\d+")


def codings_of(obx: Segment) -> tuple[Coding, ...]:
    """The codings in OBX-3, which say what was measured."""
    code = obx.first(3)
    return _cached_codings(code) if len(code.raw) <= USUAL_CODE_LENGTH else codings_in(code)


def codings_in(code: Field) -> tuple[Coding, ...]:
    """The codings in a coded field: its main one, and up to two alternatives."""
    return tuple(Coding(code.text(at + 2), code.text(at), code.text(at + 1)) for at in (1, 4, 10) if code.text(at))


_cached_codings = lru_cache(maxsize=1024)(codings_in)
"""`codings_in` behind a cache, since a feed sends the same few codes all day."""


def flags_of(obx: Segment) -> set[str]:
    """The flags in OBX-8, in upper case."""
    return {flag.text().upper() for flag in obx.repetitions(8)}


def ratio_of(obx: Segment) -> str:
    """OBX-5 as text if it has a slash, as a blood pressure does, with ^118^/^76 written out; otherwise empty."""
    values = obx.repetitions(5) if "/" in obx.raw(5) else []
    return "".join(values[0].text(part) for part in range(1, 6)) if len(values) == 1 else ""


def value_of(obx: Segment, *, decimal_comma: bool) -> ParsedValue | Notice:
    """The number or the bound in OBX-5, or the reason why there is none.

    A flag of < or > in OBX-8 makes a number a bound too. A comma is read only with `decimal_comma`.
    """
    if (
        obx.raw(2) == "NM"
        and not obx.raw(8)
        and _PLAIN_NUMBER.fullmatch(obx.raw(5))
        and "." not in obx.syntax.delimiters
    ):
        return ParsedValue(float(obx.raw(5)))
    value_type, values = obx.text(2).upper(), obx.repetitions(5)
    if value_type not in _NUMERIC_TYPES:
        return notice("skipped_value", "its type (OBX-2) is {type}, not a number", type=quoted(value_type))
    if len(values) > 1:
        return notice("skipped_value", "OBX-5 has several values")
    if not values:
        return NOT_A_NUMBER
    if values[0].width > (2 if value_type == "SN" else 1):
        return notice("skipped_value", "OBX-5 is a range, a ratio or a list, not one number")
    text = values[0].text()
    if values[0].width == 2:
        text = text + values[0].text(2) if text in ("", "=", "<", ">", "<=", ">=") else ""
    if _DECIMAL_COMMA.fullmatch(text):
        if not decimal_comma:
            return notice(
                "skipped_value", "OBX-5 has a comma; set {option:decimal} to comma if that is the decimal mark"
            )
        text = text.replace(",", ".")
    value = read_value(text)
    if value.number is None:
        return NOT_A_NUMBER
    # These two flags mean that the value is the end of the instrument's scale.
    return ParsedValue(value.number, value.bound or min(flags_of(obx) & {"<", ">"}, default=None))


def unit_of(obx: Segment, channel: str) -> str | None:
    """The unit in OBX-6 of a result of this channel; None if it has none.

    Components that name different units are given together, which screening then reports as not known.
    """
    field = obx.first(6)
    return _cached_unit(field, channel) if len(field.raw) <= USUAL_CODE_LENGTH else _unit_in(field, channel)


def _unit_in(field: Field, channel: str) -> str | None:
    """Choose among the spellings of a unit in a field's components. `unit_of` caches this.

    The code wins if its system is UCUM, ISO, ANSI or none; otherwise the first spelling that the channel can convert
    does. Spellings that name different units are joined with "or".
    """
    code, name = field.text(), field.text(2)
    if code.endswith("10") and name[:1].isdigit() and ("/" in name or not field.text(3)):
        return f"{code}^{name}"  # As in 10^9/L, with the caret left unescaped.
    if units_disagree(code, name):
        return f"{code} or {name}"
    spellings = [spelling for spelling in (code, field.text(4), name, field.text(5)) if spelling]
    if len(spellings) < 2 or channel not in CONVERSIONS:
        return spellings[0] if spellings else None
    conversions = {spelling: find_conversion(channel, describe_channel(channel), spelling) for spelling in spellings}
    convertible = [spelling for spelling in spellings if conversions[spelling]]
    if len({conversions[spelling] for spelling in convertible}) > 1:
        return " or ".join(convertible)
    is_code_the_unit = code and field.text(3).upper() in _SPELT_SYSTEMS
    return convertible[0] if convertible and not is_code_the_unit else spellings[0]


_cached_unit = lru_cache(maxsize=1024)(_unit_in)
