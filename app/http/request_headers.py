"""Reading a request's path and its Accept header."""

import re

from starlette.requests import HTTPConnection
from starlette.types import Scope

_QUALITY = re.compile(r";\s*q\s*=\s*([01](\.\d*)?|\.\d+)")


def path_of(scope: Scope) -> str:
    """The request's path, without the prefix that a proxy strips."""
    return str(scope.get("path", "").removeprefix(scope.get("root_path", "")))


def accepted(request: HTTPConnection) -> dict[str, float]:
    """The media types in Accept, in its order, each with its quality."""
    offers = ",".join(request.headers.getlist("accept")).lower().split(",")
    return {
        offer.partition(";")[0].strip(): float(quality[1]) if (quality := _QUALITY.search(offer)) else 1.0
        for offer in offers
    }
