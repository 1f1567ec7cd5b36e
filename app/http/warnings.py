"""Warnings in a header, for answers whose body has no room for them."""

from collections.abc import Iterable
from typing import Any

from fastapi import Response

from siglasso.notices import Notice
from siglasso.notices.python_warnings import WARNING_HEADER


def warn(response: Response, notices: Iterable[Notice]) -> None:
    """Add a warning header to the response for each notice, with all but printable ASCII escaped."""
    for warning in notices:
        escaped = (character if " " <= character <= "~" else ascii(character)[1:-1] for character in warning.message)
        response.headers.append(WARNING_HEADER, "".join(escaped))


def may_warn(status: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses` entry which says that its answer of this status may have the warning header."""
    header = {"description": "What this change means for the live ward, if it is bad.", "schema": {"type": "string"}}
    return {status: {"headers": {WARNING_HEADER: header}}}
