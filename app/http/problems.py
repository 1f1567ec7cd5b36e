"""Errors as RFC 9457 problems or FHIR OperationOutcomes, and their entries in the OpenAPI document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from operator import not_
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from app import errors
from app.http.request_headers import accepted, path_of
from siglasso.errors import (
    InvalidInputError,
    ModelError,
    ModelFileTooLargeError,
    NoticeError,
    RefusalError,
    TooLargeError,
    UnsupportedFormatError,
)
from siglasso.formats.bytes.strict_json import describe_faults
from siglasso.formats.fhir.elements import MEDIA_TYPE as FHIR_MEDIA_TYPE
from siglasso.formats.options import reading_options_in
from siglasso.notices import Notice, as_notice, notice
from siglasso.quoting import quoted

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
STATUS: Mapping[type[Exception], int] = {
    errors.UnauthenticatedError: 401,
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.StalledError: 408,
    errors.ConflictError: 409,
    TooLargeError: 413,
    ModelFileTooLargeError: 413,
    UnsupportedFormatError: 415,
    InvalidInputError: 422,
    ModelError: 422,
    errors.RateLimitedError: 429,
    errors.UnavailableError: 503,
}
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 408: {"Connection": "close"}, 503: {"Retry-After": "5"}}
INFERENCE_STATUS = {422: 400}
UNREADABLE = "The request is not valid HTTP, or its URL is over 65,535 bytes long."
ISSUE_TYPES = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    408: "timeout",
    409: "conflict",
    413: "too-long",
    415: "not-supported",
    429: "throttled",
    500: "exception",
    503: "transient",
}


class Problem(BaseModel):
    """An error, in the form of RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="The kind of error, which stays the same when the words of `detail` change.")
    detail: str = Field(description="The cause, the place and the remedy.")
    notice: Notice = Field(description="The same as `detail`, with the typed values that it is made of.")
    options: list[str] = Field([], exclude_if=not_, description="The reading options that would mend it, if any would.")


def problems(*kinds: type[RefusalError]) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, for the errors that it can raise."""
    return {STATUS[kind]: {"description": kind.__doc__, "content": _content()} for kind in kinds}


def long_url_problem() -> dict[int | str, dict[str, Any]]:
    """A route's `responses` entry for the 400 that it gets when its query outgrows a URL."""
    return {400: {"description": UNREADABLE, "content": _content()}}


def _content() -> dict[str, Any]:
    """The OpenAPI `content` of an error's answer, in each of its media types."""
    return {
        MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}},
        FHIR_MEDIA_TYPE: {"schema": {"type": "object", "description": "An OperationOutcome."}},
    }


def problem_for(request: HTTPConnection, error: NoticeError) -> JSONResponse:
    """The HTTP answer for an error, with the status of its class and in the shape that the client expects."""
    headers = {"Retry-After": str(error.retry_after_seconds)} if isinstance(error, errors.RateLimitedError) else None
    status = next(STATUS[kind] for kind in type(error).__mro__ if kind in STATUS)
    return _problem(request, status, error.notice, headers)


def is_inference_path(path: str) -> bool:
    """Whether a path belongs to the Open Inference Protocol, which has an error shape of its own."""
    return path == "/v2" or path.startswith("/v2/")


def install_problem_handlers(app: FastAPI) -> None:
    """Make the app answer every exception with a problem, unexpected ones too."""
    for kind in STATUS:
        app.exception_handler(kind)(_handle_refusal)
    app.exception_handler(RequestValidationError)(_handle_validation)
    app.exception_handler(HTTPException)(_handle_routing)
    app.add_exception_handler(Exception, _handle_unexpected)


def _speaks_fhir(request: HTTPConnection) -> bool:
    """Whether the client prefers FHIR, or sent FHIR and did not ask for plain JSON."""
    weights = accepted(request)
    plain = max(weights.get("application/json", 0), weights.get(MEDIA_TYPE, 0))
    if FHIR_MEDIA_TYPE in weights:
        return weights[FHIR_MEDIA_TYPE] > 0 and weights[FHIR_MEDIA_TYPE] >= plain
    return not plain and request.headers.get("content-type", "").lower().startswith("application/fhir+")


def _problem(
    request: HTTPConnection, status: int, refusal: Notice, headers: Mapping[str, str] | None = None
) -> JSONResponse:
    """Build an error's answer: the Open Inference Protocol's, a FHIR OperationOutcome, or an RFC 9457 problem.

    The first is for paths under /v2, where 422 becomes 400, and the second for a client that speaks FHIR. `headers`
    replace the usual ones for the status.
    """
    headers = headers or HEADERS.get(status)
    detail = refusal.message
    if is_inference_path(path_of(request.scope)):
        return JSONResponse({"error": detail}, INFERENCE_STATUS.get(status, status), headers)
    if _speaks_fhir(request):
        issue = {"severity": "error", "code": ISSUE_TYPES.get(status, "invalid"), "diagnostics": detail}
        return JSONResponse({"resourceType": "OperationOutcome", "issue": [issue]}, status, headers, FHIR_MEDIA_TYPE)
    problem = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        code=refusal.code,
        detail=detail,
        notice=refusal,
        options=reading_options_in([refusal]),
    )
    return JSONResponse(problem.model_dump(), status, headers, MEDIA_TYPE)


async def _handle_refusal(request: Request, error: NoticeError) -> JSONResponse:
    """Answer a refusal with its problem. An outage is logged too, with its cause."""
    if isinstance(error, errors.UnavailableError):
        logger.error("%s", error.detail, exc_info=error.__cause__)
    return problem_for(request, error)


async def _handle_validation(request: Request, error: RequestValidationError) -> JSONResponse:
    return _problem(request, 422, describe_faults(error.errors()))


async def _handle_routing(request: Request, error: HTTPException) -> JSONResponse:
    """Answer a request whose path or method matches no route."""
    detail = f"{request.method} {quoted(request.scope['path'])}: {error.detail}. /docs lists the routes."
    is_wrong_method = error.status_code == HTTPStatus.METHOD_NOT_ALLOWED
    refusal = as_notice("method_not_allowed", detail) if is_wrong_method else as_notice("no_route", detail)
    return _problem(request, error.status_code, refusal, error.headers)


async def _handle_unexpected(request: Request, _error: Exception) -> JSONResponse:
    return _problem(
        request,
        500,
        notice("service_failed", "The service failed, through no fault in the request. Its log has the cause."),
    )
