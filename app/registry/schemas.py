"""The registry's requests and answers."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import Path
from pydantic import BaseModel, ConfigDict, Field, JsonValue

from app.db.base import MAX_INTEGER
from app.http.names import NAME_PATTERN, NAME_RULE
from siglasso.bundled import BUNDLED_MODEL
from siglasso.clinical.channels import Channel, Kind
from siglasso.model.stored.report import Report
from siglasso.notices.answers import WithNotices

PRODUCTION = "production"
ALIAS_PATTERN = r"^[A-Za-z][A-Za-z0-9._-]{0,63}$"
"""An alias starts with a letter, so that it is never taken for a version's number."""

AliasAction = Literal["set", "rollback", "delete"]
ModelName = Annotated[str, Field(pattern=NAME_PATTERN, description=NAME_RULE)]
ModelInPath = Annotated[str, Path(pattern=NAME_PATTERN, description=NAME_RULE, examples=[BUNDLED_MODEL])]
VersionInPath = Annotated[int, Path(ge=1, le=MAX_INTEGER, examples=[1])]
Description = Annotated[str, Field(max_length=2000)]
Tags = Annotated[
    dict[Annotated[str, Field(min_length=1, max_length=100)], Annotated[str, Field(max_length=500)]],
    Field(max_length=50),
]


class RegisteredModel(WithNotices):
    """A model, with its versions and aliases. Its warnings are about the version in production."""

    name: str
    description: str
    tags: dict[str, str]
    versions: list[int]
    aliases: dict[str, int]
    created_at: datetime


class ModelChange(BaseModel):
    """A change to a model's description or tags. A field that is left out stays as it is."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"description": "For adult ICUs.", "tags": {"site": "north"}}]}
    )

    description: Description | None = None
    tags: Tags | None = Field(None, description="Replaces all the tags.")


class VersionDetails(BaseModel):
    """What a version's model file says of itself."""

    description: str
    tags: dict[str, str]
    targets: list[str]
    features: list[str]
    channels: dict[str, Channel]
    retrospective: bool = Field(description="Whether an estimate may use readings from after its own time.")
    guarantees: bool = Field(False, description="Whether it keeps the guarantees, as every new `auto` version does.")
    kinds: dict[str, Kind] = Field(
        {}, description="How it reads each channel besides the targets; a level if not named."
    )
    settings: dict[str, JsonValue]
    summary: dict[str, JsonValue] = Field(description="What training chose.")
    report: Report = Field(description="Accuracy on patients that it was not fitted on.")
    lineage: dict[str, JsonValue] = Field(description="Where the model came from, as its file states.")


class Version(VersionDetails):
    """One unchangeable version of a model."""

    model: str
    version: int
    aliases: list[str]
    fingerprint: str = Field(description="SHA-256 of the model alone, without description, tags or lineage.")
    training_id: str | None = Field(description="Null for a version that was loaded from a file.")
    created_at: datetime


class AliasTarget(BaseModel):
    """The version to point an alias at."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"version": 1}]})

    version: int = Field(ge=1, le=MAX_INTEGER, strict=True)


class Alias(WithNotices):
    """An alias and its version. After a move, its warnings say if the live ward is left with no estimates."""

    model: str
    alias: str
    version: int


class AliasChange(BaseModel):
    """One entry in an alias's history."""

    model_config = ConfigDict(from_attributes=True)

    action: AliasAction
    version: int | None = Field(description="Null if the alias was deleted.")
    previous_version: int | None
    created_at: datetime
