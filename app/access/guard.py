"""The one place that admits a request. It runs before routing, so a new route is closed and no body is read."""

import hashlib
import hmac
from typing import Any

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from app.errors import UnauthenticatedError
from app.http.problems import problem_for, problems

OPEN_PATHS = frozenset({"/", "/docs", "/openapi.json", "/health/live", "/health/ready"})


class Guard:
    """ASGI middleware that checks the bearer key against `app.state.api_key`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan" and scope["path"].removeprefix(scope.get("root_path", "")) not in OPEN_PATHS:
            try:
                _authenticate(HTTPConnection(scope))
            except UnauthenticatedError as refusal:
                await problem_for(HTTPConnection(scope), refusal)(scope, receive, send)
                return
        await self._app(scope, receive, send)


def document_access(document: dict[str, Any]) -> None:
    """State in the OpenAPI document what the guard enforces."""
    document["components"]["securitySchemes"] = {"ApiKey": {"type": "http", "scheme": "bearer"}}
    refusals = {str(status): answer for status, answer in problems(UnauthenticatedError).items()}
    for path in document["paths"].keys() - OPEN_PATHS:
        for operation in document["paths"][path].values():
            operation["security"] = [{"ApiKey": []}]
            operation["responses"] |= refusals


def _authenticate(connection: HTTPConnection) -> None:
    scheme, _, sent = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        raise UnauthenticatedError("This route needs an API key. Send the header Authorization: Bearer KEY.")
    # Digests are of one length, so the time taken tells nothing of the key's length either.
    if not hmac.compare_digest(_digest(sent.strip()), _digest(connection.app.state.api_key)):
        raise UnauthenticatedError(
            "The API key is wrong. Use SIGLASSO_API_KEY or, if that is unset, the file api_key in the service's home."
        )


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
