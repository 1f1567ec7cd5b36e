"""Gives each request an id, a line in the log and a latency. A URL can name a patient, so only its route is kept."""

import logging
import re
import secrets
import time
from collections.abc import Sequence
from http import HTTPMethod

from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access.guard import OPEN_PATHS
from app.http.request_headers import path_of
from app.http.routing import find_route
from app.logs import REQUEST_ID

logger = logging.getLogger(__name__)

# Any freer form could carry a patient's id into the log.
_HARMLESS_ID = re.compile(rb"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.IGNORECASE)
_METHODS = frozenset(method.value for method in HTTPMethod)
_DEFAULT_HEADERS = ((b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff"))


class RequestObserver:
    """The outermost ASGI middleware. It logs and times each request, and adds its id and the default headers."""

    def __init__(self, app: ASGIApp, routes: Sequence[APIRoute]) -> None:
        self._app, self._routes = app, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        status = 500
        request_id = scope["request_id"] = _request_id(scope)
        # Not reset: a request has its own task, and the server logs a failure in it after this has returned.
        REQUEST_ID.set(request_id)

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = list(message.get("headers", ()))
                given = {name for name, _ in headers}
                headers += [header for header in _DEFAULT_HEADERS if header[0] not in given]
                message["headers"] = [*headers, (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        finally:
            seconds = time.perf_counter() - started
            method = scope["method"] if scope["method"] in _METHODS else "other"
            route = self._route_template(scope)
            scope["app"].state.metrics.observe(method, route, status, seconds)
            fields = {"method": method, "route": route, "status": status, "milliseconds": round(seconds * 1000, 2)}
            logger.info("request", extra={"fields": fields})

    def _route_template(self, scope: Scope) -> str:
        """The request's route with its parameters unfilled, such as /v1/patients/{patient_id}, or "unmatched"."""
        # The scope names none if the request was refused before routing.
        if route := scope.get("route") or find_route(self._routes, scope)[0]:
            return str(route.path_format)
        return path_of(scope) if path_of(scope) in OPEN_PATHS else "unmatched"


def _request_id(scope: Scope) -> str:
    """The client's X-Request-ID if it has the form of a UUID, and otherwise a new random id."""
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _HARMLESS_ID.fullmatch(value):
            return str(value.decode())
    return secrets.token_hex(16)
