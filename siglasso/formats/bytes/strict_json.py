"""Parses JSON strictly into a schema, and puts its faults into words."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from siglasso.errors import InvalidInputError, NoticeError
from siglasso.notices import Notice, notice, values
from siglasso.quoting import MAX_QUOTED_CHARACTERS

MAX_FAULTS = 5


def describe_faults(faults: Sequence[Mapping[str, Any]], whole: str = "") -> Notice:
    """Put pydantic's faults into one notice, as sentences that start with the place. The input is never echoed.

    `whole` is the place of a fault that is in no one field. Those past the first `MAX_FAULTS` are only counted.
    """
    sentences = [_placed(fault, whole).as_value() for fault in faults[:MAX_FAULTS]]
    if len(faults) > MAX_FAULTS:
        sentences.append(values.text(f"There are {len(faults) - MAX_FAULTS} more faults."))
    return notice("invalid_fields", "{faults}", faults=values.listed(sentences, " "))


def fault_in_words(fault: Mapping[str, Any]) -> str:
    """Give one pydantic fault's message with no full stop, and without what pydantic puts before a validator's own."""
    raised = fault.get("ctx", {}).get("error") if fault["type"] == "value_error" else None
    return str(raised or fault["msg"]).rstrip(".")


def _placed(fault: Mapping[str, Any], whole: str) -> Notice:
    """Put one fault into a sentence. A place that is a single parameter or field is named as an option.

    `whole` is the place to name if the fault has none.
    """
    error = fault.get("ctx", {}).get("error")
    words = error.notice if isinstance(error, NoticeError) else fault_in_words(fault)
    if not (place := _place(fault["loc"]) or whole):
        return notice("invalid_fields", "{fault}.", fault=words)
    names = [step for step in fault["loc"] if isinstance(step, str) and step not in ("query", "body")]
    where = values.option(names[0][:MAX_QUOTED_CHARACTERS], written=place) if len(names) == 1 else values.text(place)
    return notice("invalid_fields", "{place}: {fault}.", place=where, fault=words)


def _place(location: Sequence[str | int]) -> str:
    """Write pydantic's location of a fault as a path, such as readings[2].time."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:MAX_QUOTED_CHARACTERS]}" for step in location)
    return "".join(steps).removeprefix(".").removeprefix("body.")


Schema = TypeVar("Schema", bound=BaseModel)
_ESCAPED_NUL = re.compile(rb"(?<!\\)(?:\\\\)*+\\u0000")


def parse_json(body: bytes) -> Any:
    """Parse a JSON body, and refuse NaN, Infinity, lone surrogates, NUL and deep nesting.

    The standard library lets those in or fails on them.
    """
    if b"\\u0000" in body and (match := _ESCAPED_NUL.search(body)):
        raise InvalidInputError(f"The body has a NUL character at byte {match.end() - 6}. Remove it.")
    try:
        return from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise InvalidInputError(
            f"The body is not valid JSON: {error}. Send UTF-8 JSON, and leave out any number that is NaN or infinite."
        ) from None


def parse_as(schema: type[Schema], body: bytes) -> Schema:
    """Parse a JSON body strictly and validate it as `schema`, or refuse it with its faults."""
    return validate_as(schema, parse_json(body), "body")


def validate_as(schema: type[Schema], value: object, whole: str = "") -> Schema:
    """Validate a value as `schema`, or refuse it with its faults. `whole` is what to call the value itself."""
    try:
        return schema.model_validate(value)
    except ValidationError as error:
        raise InvalidInputError(describe_faults(error.errors(include_url=False, include_input=False), whole)) from None
