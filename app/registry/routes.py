"""The routes under /v1/models that list, load, export and delete versions, and move aliases."""

from collections.abc import Callable
from typing import Annotated

from fastapi import Depends, Path, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.access.audited_request import add_audit_subjects
from app.errors import ConflictError, NotFoundError
from app.http.bodies import BINARY_SCHEMA, documented_upload, received_file
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, api_router
from app.http.warnings import may_warn, warn
from app.registry import aliases, service
from app.registry.files import import_version
from app.registry.schemas import (
    ALIAS_PATTERN,
    Alias,
    AliasChange,
    AliasTarget,
    ModelChange,
    ModelInPath,
    RegisteredModel,
    Version,
    VersionInPath,
)
from siglasso.errors import TooLargeError, UnsupportedFormatError
from siglasso.model.stored.model_file import MAX_BYTES
from siglasso.model.stored.report import Report
from siglasso.notices import Notice

router = api_router("/v1/models", "Registry")

AliasInPath = Annotated[
    str, Path(pattern=ALIAS_PATTERN, description="Like a model's name, but starts with a letter.", examples=["staging"])
]
MISSING_OR_REFUSED = problems(NotFoundError, ConflictError)


async def _tell_ward(request: Request, response: Response) -> Callable[[str], list[Notice]]:
    """A function that tells the live ward of a change to a model, and puts the ward's warnings in the headers."""

    def tell(name: str) -> list[Notice]:
        notices: list[Notice] = request.app.state.live_ward.follow_registry(name)
        warn(response, notices)
        return notices

    return tell


TellWard = Annotated[Callable[[str], list[Notice]], Depends(_tell_ward)]
"""Tells the live ward of a change to a model. Call it after the commit: the change stands whatever it warns of."""


@router.get("")
def list_models(database: AppDatabase, paging: Paging) -> Page[RegisteredModel]:
    """The models, by name."""
    with database.read() as session:
        return service.list_models(session, paging)


@router.get("/{name}", responses=MISSING)
def get_model(name: ModelInPath, database: AppDatabase) -> RegisteredModel:
    """A model's versions and aliases."""
    with database.read() as session:
        return service.get_model(session, name)


@router.patch("/{name}", responses=problems(NotFoundError, *BODY_ERRORS))
def change_model(name: ModelInPath, change: ModelChange, database: AppDatabase) -> RegisteredModel:
    """Change a model's description or tags. Those of its versions never change."""
    with database.write() as session:
        return service.change_model(session, name, change)


@router.delete("/{name}", status_code=204, responses=MISSING_OR_REFUSED | may_warn(204))
def delete_model(name: ModelInPath, database: AppDatabase, tell_ward: TellWard) -> None:
    """Delete every version. Refused while the model has an alias."""
    with database.write() as session:
        service.delete_model(session, name)
    tell_ward(name)


@router.post(
    "/{name}/versions",
    status_code=201,
    responses=problems(TooLargeError, UnsupportedFormatError) | may_warn(201),
    openapi_extra=documented_upload({"application/json": {"schema": BINARY_SCHEMA}}),
)
async def load_version(name: ModelInPath, request: Request, database: AppDatabase, tell_ward: TellWard) -> Version:
    """Load a file from the `artifact` route as a new version. Only a model's first version gets `production`."""
    async with received_file(request, MAX_BYTES) as content:
        version = await run_in_threadpool(import_version, database, name, content)
    if version.aliases:
        await run_in_threadpool(tell_ward, name)
    return version


@router.get("/{name}/versions", responses=MISSING)
def list_versions(name: ModelInPath, database: AppDatabase, paging: Paging) -> Page[Version]:
    """A model's versions, newest first."""
    with database.read() as session:
        return service.list_versions(session, name, paging)


@router.get("/{name}/versions/{version}", responses=MISSING)
def get_version(name: ModelInPath, version: VersionInPath, database: AppDatabase) -> Version:
    """A version's channels, settings, report and lineage."""
    with database.read() as session:
        return service.get_version(session, name, version)


@router.get("/{name}/versions/{version}/report", responses=MISSING)
def get_report(name: ModelInPath, version: VersionInPath, database: AppDatabase) -> Report:
    """A version's accuracy on patients that it was not fitted on, beside the baselines. Read its `notes`."""
    with database.read() as session:
        return service.get_version(session, name, version).report


@router.get("/{name}/versions/{version}/artifact", responses=MISSING)
def get_artifact(name: ModelInPath, version: VersionInPath, database: AppDatabase) -> Response:
    """The version as one checksummed JSON file, which holds everything that prediction needs."""
    with database.read() as session:
        artifact = service.get_artifact(session, name, version)
    return Response(
        artifact, media_type="application/json", headers={"Content-Disposition": f'attachment; filename="{name}.json"'}
    )


@router.delete("/{name}/versions/{version}", status_code=204, responses=MISSING_OR_REFUSED)
def delete_version(name: ModelInPath, version: VersionInPath, database: AppDatabase) -> None:
    """Delete a version, unless an alias or the monitoring settings name it. Its number is never used again."""
    with database.write() as session:
        service.delete_version(session, name, version)


@router.put("/{name}/aliases/{alias}", responses=problems(NotFoundError, *BODY_ERRORS) | may_warn(200))
def set_alias(
    name: ModelInPath, alias: AliasInPath, target: AliasTarget, database: AppDatabase, tell_ward: TellWard
) -> Alias:
    """Point an alias at a version. The next prediction follows it."""
    add_audit_subjects("version", [target.version])
    with database.write() as session:
        moved = aliases.set_alias(session, name, alias, target.version)
    return moved.model_copy(update={"notices": tell_ward(name)})


@router.get("/{name}/aliases/{alias}", responses=MISSING)
def get_alias(name: ModelInPath, alias: AliasInPath, database: AppDatabase) -> Alias:
    """The version that an alias points at."""
    with database.read() as session:
        return aliases.get_alias(session, name, alias)


@router.get("/{name}/aliases/{alias}/history", responses=MISSING)
def get_alias_history(
    name: ModelInPath, alias: AliasInPath, database: AppDatabase, paging: Paging
) -> Page[AliasChange]:
    """Every change to an alias, newest first."""
    with database.read() as session:
        return aliases.alias_history(session, name, alias, paging)


@router.delete("/{name}/aliases/{alias}", status_code=204, responses=MISSING | may_warn(204))
def delete_alias(name: ModelInPath, alias: AliasInPath, database: AppDatabase, tell_ward: TellWard) -> None:
    """Delete an alias. Its history stays, and a rollback brings it back."""
    with database.write() as session:
        aliases.delete_alias(session, name, alias)
    tell_ward(name)


@router.post("/{name}/aliases/{alias}/rollback", responses=MISSING_OR_REFUSED | may_warn(200))
def roll_back_alias(name: ModelInPath, alias: AliasInPath, database: AppDatabase, tell_ward: TellWard) -> Alias:
    """Undo the alias's last change. Each further call goes one step further back."""
    with database.write() as session:
        moved = aliases.roll_back(session, name, alias)
    return moved.model_copy(update={"notices": tell_ward(name)})
