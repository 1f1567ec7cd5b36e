"""Warnings in a header, for answers whose body has no room for them."""

from collections.abc import Iterable
from typing import Any

from fastapi import Response

from siglasso.notices.python_warnings import WARNING_HEADER


def warn(response: Response, warnings: Iterable[str]) -> None:
    for warning in warnings:
        response.headers.append(WARNING_HEADER, "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in warning))


def may_warn(status: int) -> dict[int | str, dict[str, Any]]:
    header = {"description": "What this change means for the live ward, if it is bad.", "schema": {"type": "string"}}
    return {status: {"headers": {WARNING_HEADER: header}}}
