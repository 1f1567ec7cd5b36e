"""A prediction's query parameters."""

from typing import Annotated

from fastapi import Depends, Query
from pydantic import Field

from app.http.names import NAME_PATTERN
from app.registry.schemas import PRODUCTION
from siglasso.prediction.options import Options
from siglasso.prediction.when import When


class VersionOptions(Options):
    """What to give with each estimate, and which version of the model to use."""

    version: str = Field(PRODUCTION, pattern=NAME_PATTERN, description="A version's number, or an alias.")


async def _options(options: Annotated[VersionOptions, Query()]) -> VersionOptions:
    """The dependency that reads `VersionOptions` from the query. It is async, so that it needs no thread."""
    return options


class PredictOptions(VersionOptions, When):
    """All of the query of `predict` but the reading options."""


VersionOptionsQuery = Annotated[VersionOptions, Depends(_options)]
