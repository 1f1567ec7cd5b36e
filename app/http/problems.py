"""Errors as RFC 9457 problems, and their entries in the OpenAPI document."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from app import errors
from app.model.errors import ModelError, ModelFileTooLargeError

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
MAX_FAULTS = 5
STATUS: Mapping[type[Exception], int] = {
    errors.UnauthenticatedError: 401,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.TooLargeError: 413,
    ModelFileTooLargeError: 413,
    errors.UnsupportedFormatError: 415,
    errors.InvalidInputError: 422,
    ModelError: 422,
    errors.UnavailableError: 503,
}
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}


class Problem(BaseModel):
    """An error, in the form of RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, the place and the remedy.")


def problems(*kinds: type[errors.ServiceError]) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, for the errors that it can raise."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {STATUS[kind]: {"description": kind.__doc__, "content": content} for kind in kinds}


def problem_for(error: Exception) -> JSONResponse:
    return _problem(next(STATUS[kind] for kind in type(error).__mro__ if kind in STATUS), str(error))


def describe_faults(faults: Sequence[Mapping[str, Any]]) -> str:
    """Pydantic's faults as sentences that start with the place. The input is never echoed."""
    sentences = [
        f"{_place(fault['loc'])}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}."
        for fault in faults[:MAX_FAULTS]
    ]
    if len(faults) > MAX_FAULTS:
        sentences.append(f"There are {len(faults) - MAX_FAULTS} more faults.")
    return " ".join(sentences)


def install_problem_handlers(app: FastAPI) -> None:
    for kind in STATUS:
        app.add_exception_handler(kind, _handle_known)
    app.exception_handler(RequestValidationError)(_handle_validation)
    app.exception_handler(HTTPException)(_handle_routing)
    app.add_exception_handler(Exception, _handle_unexpected)


def _place(location: Sequence[str | int]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[: errors.MAX_QUOTED_CHARACTERS]}" for step in location)
    return "".join(steps).removeprefix(".").removeprefix("body.") or "body"


def _problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    return JSONResponse(problem.model_dump(), status, headers or HEADERS.get(status), MEDIA_TYPE)


async def _handle_known(_request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, errors.UnavailableError):
        logger.error("The database is unavailable: %s", error.__cause__)
    return problem_for(error)


async def _handle_validation(_request: Request, error: RequestValidationError) -> JSONResponse:
    return _problem(422, describe_faults(error.errors()))


async def _handle_routing(request: Request, error: HTTPException) -> JSONResponse:
    detail = f"{request.method} {errors.quoted(request.scope['path'])}: {error.detail}. /docs lists the routes."
    return _problem(error.status_code, detail, error.headers)


async def _handle_unexpected(_request: Request, _error: Exception) -> JSONResponse:
    return _problem(500, "The service failed, through no fault in the request. Its log has the cause.")
