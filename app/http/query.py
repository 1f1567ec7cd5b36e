"""Query parameters that cost a request nothing unless it gives one.

FastAPI looks at every parameter that a route declares, which for the reading options takes as long as a small estimate.
"""

from functools import cache
from typing import Annotated, Any, TypeVar, get_origin

from fastapi import FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

Parameters = TypeVar("Parameters", bound=BaseModel)


def from_query(schema: type[Parameters], request: Request, *beside: type[BaseModel]) -> Parameters | None:
    """Read the request's query as a `schema`, as FastAPI would. Return None if it names none of the fields.

    A fault raises `RequestValidationError`. `beside` are the schemas of the route's other parameters, whose faults are
    then given too.
    """
    parameters, faults = _validated(schema, request)
    if faults:
        raise RequestValidationError([*(fault for other in beside for fault in _validated(other, request)[1]), *faults])
    return parameters


@cache
def documented_query(schema: type[BaseModel]) -> list[dict[str, Any]]:
    """The `parameters` for the `openapi_extra` of a route that calls `from_query`."""

    def route(_parameters: Any) -> None: ...

    route.__annotations__["_parameters"] = Annotated[schema, Query()]
    app = FastAPI()
    app.get("/")(route)
    parameters: list[dict[str, Any]] = app.openapi()["paths"]["/"]["get"]["parameters"]
    return parameters


def _validated(schema: type[Parameters], request: Request) -> tuple[Parameters | None, list[dict[str, Any]]]:
    """Validate the query against a schema. Return the parameters, or None if it gives none, and the faults."""
    query = request.query_params
    given = {
        name: query.getlist(name) if get_origin(field.annotation) is list else query[name]
        for name in query
        if (field := schema.model_fields.get(name))
    }
    try:
        return schema.model_validate(given) if given else None, []
    except ValidationError as error:
        return None, [{**fault, "loc": ("query", *fault["loc"])} for fault in error.errors()]
