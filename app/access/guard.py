"""The one place that admits a request and audits it. It runs before routing, so a refused body is never read."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from fastapi.routing import APIRoute
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access.audit import NewAuditEntry, entry_of
from app.access.audit_writer import AuditWriter
from app.access.audited_request import CURRENT_REQUEST, AuditedRequest
from app.access.identity import Identities, LapsedKeyError
from app.access.rate_limit import RateLimiter
from app.access.scopes import ADMIN, POLICIES, Policy
from app.access.session import credential_of
from app.errors import ForbiddenError, NotFoundError, RateLimitedError, UnauthenticatedError, UnavailableError
from app.http.problems import problem_for, problems
from app.http.request_headers import path_of
from app.http.routing import find_route
from siglasso.errors import RefusalError

OPEN_PATHS = frozenset(
    {"/", "/docs", "/openapi.json", "/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready"}
)
ASSETS = "/assets"
"""The scripts and styles of the pages are under this path, and open too."""
REFUSALS_AUDITED_PER_MINUTE = 600
"""Per address, so that someone with no key cannot fill the disk."""
OPEN_REQUESTS_PER_MINUTE = 600
"""Per address too, since signing in writes to the audit trail and calls the provider."""

_NO_ROUTE = Policy(audit="if_refused")
"""Only an admin gets past, so a route that the guard was not told of is closed."""


@dataclass(frozen=True)
class Access:
    """What the guard works with, made once when the service starts."""

    identities: Identities
    audit: AuditWriter
    rate_limit_per_minute: int
    limiter: RateLimiter = field(default_factory=RateLimiter)


class Guard:
    """ASGI middleware that authenticates, rate-limits, authorises and audits each request.

    `routes` must be all that the app serves beyond `OPEN_PATHS`, in its order.
    """

    def __init__(self, app: ASGIApp, routes: Sequence[APIRoute]) -> None:
        self._app, self._routes = app, routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = path_of(scope)
        if scope["type"] == "lifespan" or path in OPEN_PATHS or path.startswith(f"{ASSETS}/"):
            await self._app(scope, receive, send)
            return
        connection = HTTPConnection(scope)
        access: Access = connection.app.state.access
        audited, policy = self._match_route(scope)
        try:
            await _admit(connection, access, audited, policy)
        except RefusalError as refusal:
            answer = problem_for(connection, refusal)
            entry = _entry(connection, audited, answer.status_code)
            if not access.limiter.wait_seconds(f"refused {entry.address}", REFUSALS_AUDITED_PER_MINUTE):
                with suppress(UnavailableError):
                    access.audit.write_soon(entry)
            await answer(scope, receive, send)
            return
        token = CURRENT_REQUEST.set(audited)
        try:
            if policy.audit != "if_refused":
                send = _AuditingSend(connection, access, audited, policy, send)
            await self._app(scope, receive, send)
        finally:
            CURRENT_REQUEST.reset(token)

    def _match_route(self, scope: Scope) -> tuple[AuditedRequest, Policy]:
        """Begin a request's audit record from its route and its path's parameters, and find the route's policy.

        Each parameter becomes a subject: `name` as the model, and `patient_id` as the patient. A request that matches
        no route, or one with no policy, is for admins only.
        """
        route, parameters = find_route(self._routes, scope)
        if route is None:
            return AuditedRequest("no_route"), _NO_ROUTE
        audited = AuditedRequest(route.name)
        for name, value in parameters.items():
            audited.subjects["model" if name == "name" else name.removesuffix("_id")].append(value)
        return audited, POLICIES.get(route.name, ADMIN)


async def _admit(connection: HTTPConnection, access: Access, audited: AuditedRequest, policy: Policy) -> None:
    """Identify the caller and note it in `audited`. Raise if it is unknown, past its rate limit or lacks the scope.

    An open route needs no caller, and is limited by address instead. A key's own rate limit wins over the site's.
    """
    if policy.is_open:
        if seconds := access.limiter.wait_seconds(f"open {_address(connection)}", OPEN_REQUESTS_PER_MINUTE):
            raise RateLimitedError(f"There have been too many attempts to sign in. Wait {seconds} s.", seconds)
        return
    try:
        caller = audited.caller = await access.identities.caller(await credential_of(connection))
    except LapsedKeyError as lapsed:
        audited.actor = lapsed.actor
        raise
    audited.actor = caller.name
    limit = caller.rate_limit or access.rate_limit_per_minute
    if seconds := access.limiter.wait_seconds(caller.name, limit):
        raise RateLimitedError(f"This caller may make {limit:,} requests a minute. Wait {seconds} s.", seconds)
    if not policy.admits(caller):
        if policy is _NO_ROUTE:
            raise NotFoundError("There is no such route. /docs lists them.")
        raise ForbiddenError(f"This route needs the scope {policy.in_words()}. Ask an admin for a key that has it.")


async def is_still_signed_in(connection: HTTPConnection) -> bool:
    """Whether a request's credential still holds. For an answer that goes on long after it was admitted."""
    try:
        await connection.app.state.access.identities.caller(await credential_of(connection))
    except UnauthenticatedError:
        return False
    return True


@dataclass
class _AuditingSend:
    """An ASGI `send` that audits the request before its answer starts, or answers 503 if it cannot.

    It waits for the entry's commit, unless the policy says `soon` or the answer is an error.
    """

    connection: HTTPConnection
    access: Access
    audited: AuditedRequest
    policy: Policy
    send: Send
    replaced: bool = False

    async def __call__(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            entry = _entry(self.connection, self.audited, message["status"])
            try:
                if self.policy.audit == "soon" or entry.status >= 400:
                    self.access.audit.write_soon(entry)
                else:
                    await asyncio.wrap_future(self.access.audit.write(entry))
            except UnavailableError as error:
                self.replaced = True
                await problem_for(self.connection, error)(self.connection.scope, _no_body, self.send)
        if not self.replaced:
            await self.send(message)


async def _no_body() -> Message:
    return {"type": "http.disconnect"}


def _entry(connection: HTTPConnection, audited: AuditedRequest, status: int) -> NewAuditEntry:
    """The audit entry for a request that was answered with this status."""
    request_id = connection.scope.get("request_id", "")
    return entry_of(audited.actor, audited.action, status, audited.subjects, _address(connection), request_id)


def _address(connection: HTTPConnection) -> str:
    return connection.client.host if connection.client else ""


def document_access(document: dict[str, Any]) -> None:
    """Add to the OpenAPI document, in place, each guarded route's refusals and the key and scope that it needs."""
    document["components"]["securitySchemes"] = {"ApiKey": {"type": "http", "scheme": "bearer"}}
    kinds = UnauthenticatedError, ForbiddenError, RateLimitedError
    refusals = {str(status): answer for status, answer in problems(*kinds).items()}
    for path in document["paths"].keys() - OPEN_PATHS:
        for operation in document["paths"][path].values():
            policy = POLICIES.get(operation["operationId"], ADMIN)
            operation["responses"] |= refusals
            if not policy.is_open:
                operation["security"] = [{"ApiKey": []}]
                operation["description"] = f"{operation.get('description', '')}\n\nScope: {policy.in_words()}."
