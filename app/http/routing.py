"""The router that every subject uses, and what its routes can depend on."""

from collections.abc import Callable, Coroutine, Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Scope

from app.db.database import Database
from app.errors import NotFoundError, StalledError, UnavailableError
from app.http.bodies import read_json_body
from app.http.problems import problems
from app.http.request_headers import path_of
from app.settings import MEBIBYTE, Settings
from siglasso.errors import InvalidInputError, TooLargeError, UnsupportedFormatError
from siglasso.formats.bytes.strict_json import parse_json

MAX_JSON_BYTES = MEBIBYTE
MISSING = problems(NotFoundError)
BODY_ERRORS = (StalledError, TooLargeError, UnsupportedFormatError)


class _ParsedRequest(Request):
    """Hands FastAPI a body that has already been read and parsed."""

    def __init__(self, request: Request, body: bytes) -> None:
        super().__init__(request.scope, request.receive)
        self._raw, self._parsed = body, parse_json(body)

    async def body(self) -> bytes:
        return self._raw

    async def json(self) -> Any:
        return self._parsed


class _StrictRoute(APIRoute):
    """Bounds a declared JSON body, and keeps out text that PostgreSQL cannot hold."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_strictly(request: Request) -> Response:
            if "\0" in request.scope["path"] or b"%00" in request.scope["query_string"]:
                raise InvalidInputError("The URL has a NUL character (%00). Remove it.")
            if self.body_field is not None and (_has_body(request) or self.body_field.field_info.is_required()):
                request = _ParsedRequest(request, await read_json_body(request, MAX_JSON_BYTES))
            return await handle(request)

        return handle_strictly


def _has_body(request: Request) -> bool:
    return request.headers.get("content-length", "0") != "0" or "transfer-encoding" in request.headers


def api_router(prefix: str, tag: str) -> APIRouter:
    """Make a subject's router, whose routes bound their JSON bodies and document the errors that any can have.

    A route adds its own errors with `responses=problems(...)`, among them `BODY_ERRORS` if it takes a body.
    """
    return APIRouter(
        prefix=prefix, tags=[tag], route_class=_StrictRoute, responses=problems(InvalidInputError, UnavailableError)
    )


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


AppDatabase = Annotated[Database, Depends(_database)]
AppSettings = Annotated[Settings, Depends(_settings)]


def find_route(routes: Sequence[APIRoute], scope: Scope) -> tuple[APIRoute | None, dict[str, str]]:
    """Find the route that will serve a request and its path's parameters, for code that runs before routing.

    It is the first that matches both the method and the path, or None.
    """
    path = path_of(scope)
    for route in routes:
        if scope.get("method") in (route.methods or ()) and (match := route.path_regex.match(path)):
            return route, match.groupdict()
    return None, {}
