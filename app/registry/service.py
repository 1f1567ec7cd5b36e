"""Adds, lists, changes and deletes models and their versions, always inside the caller's transaction."""

from pydantic import BaseModel, JsonValue
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import insert_if_absent
from app.errors import ConflictError
from app.http.paging import Page, PageRequest
from app.registry.aliases import set_alias
from app.registry.lookup import HAS_VERSIONS, aliases_of, find_model, find_version, missing_version
from app.registry.outdated import outdated_notices
from app.registry.schemas import PRODUCTION, ModelChange, RegisteredModel, Version, VersionDetails
from app.registry.tables import ModelRow, VersionRow
from app.uploads.site import MONITORING, load_document
from siglasso.model.stored.model_file import ModelFile, dumps, fingerprint
from siglasso.quoting import quoted, quoted_list


class _Followed(BaseModel):
    """As much of the monitoring settings as says which versions they name."""

    follow: list[dict[str, JsonValue]] = []

    def references_to(self, name: str) -> list[JsonValue]:
        """The versions of a model, by number or alias, that the monitoring settings name as `version` or `shadow`.

        The list has None for each of those that is not set.
        """
        return [entry.get(field) for entry in self.follow if entry["model"] == name for field in ("version", "shadow")]


def add_version(session: Session, name: str, model_file: ModelFile, training_id: str | None = None) -> Version:
    """Register a model file as the next version of the model `name`, which is made if it is new.

    If the model has no version, this one gets the alias `production`, and gives the model its description and tags. A
    training that already made a version gets that one back.
    """
    artifact = dumps(model_file)
    details = _details(model_file).model_dump(mode="json")
    insert_if_absent(session, ModelRow, name=name)
    model = session.get_one(ModelRow, name, with_for_update=True)
    if training_id and (existing := session.scalar(select(VersionRow).where(VersionRow.training_id == training_id))):
        return _present_version(existing, aliases_of(session, existing.model))

    is_first = not _version_numbers(session, name)
    model.last_version += 1
    row = VersionRow(
        model=name,
        version=model.last_version,
        fingerprint=fingerprint(model_file.model),
        training_id=training_id,
        details=details,
        artifact=artifact,
    )
    session.add(row)
    session.flush()
    if is_first:
        model.description, model.tags, model.created_at = model_file.description, dict(model_file.tags), now()
        set_alias(session, name, PRODUCTION, row.version)
    return _present_version(row, aliases_of(session, name))


def list_models(session: Session, paging: PageRequest) -> Page[RegisteredModel]:
    """A page of the models that have a version, in order of name."""
    query = select(ModelRow).where(HAS_VERSIONS).order_by(ModelRow.name)
    return paging.fetch(session, query, lambda row: _present_model(session, row))


def get_model(session: Session, name: str) -> RegisteredModel:
    """A model with its versions, aliases and warnings. One that has no version raises `NotFoundError`."""
    return _present_model(session, find_model(session, name))


def change_model(session: Session, name: str, change: ModelChange) -> RegisteredModel:
    """Set a model's description or tags, whichever the change gives."""
    model = find_model(session, name, lock=True)
    if change.description is not None:
        model.description = change.description
    if change.tags is not None:
        model.tags = change.tags
    return _present_model(session, model)


def delete_model(session: Session, name: str) -> None:
    """Delete every version of a model, unless it has an alias. Its row stays, so that no number is used again."""
    find_model(session, name, lock=True)
    _require_unused(name, f"The model {quoted(name)}", list(aliases_of(session, name)))
    session.execute(delete(VersionRow).where(VersionRow.model == name))


def list_versions(session: Session, name: str, paging: PageRequest) -> Page[Version]:
    """A page of a model's versions, newest first."""
    find_model(session, name)
    aliases = aliases_of(session, name)
    query = select(VersionRow).where(VersionRow.model == name).order_by(VersionRow.version.desc())
    return paging.fetch(session, query, lambda row: _present_version(row, aliases))


def get_version(session: Session, name: str, version: int) -> Version:
    return _present_version(find_version(session, name, version), aliases_of(session, name))


def get_artifact(session: Session, name: str, version: int) -> bytes:
    """The content of a version's model file."""
    artifact = session.scalar(select(VersionRow.artifact).filter_by(model=name, version=version))
    if artifact is None:
        raise missing_version(session, name, version)
    return artifact


def delete_version(session: Session, name: str, version: int) -> None:
    """Delete a version, unless an alias or the monitoring settings name it."""
    find_model(session, name, lock=True)
    _require_unused(name, f"Version {version} of {quoted(name)}", get_version(session, name, version).aliases)
    if str(version) in load_document(session, MONITORING, _Followed).references_to(name):
        raise ConflictError(
            f"Version {version} of {quoted(name)} follows live patients. Change that first, at /v1/site/monitoring."
        )
    session.delete(find_version(session, name, version))


def _require_unused(name: str, what: str, aliases: list[str]) -> None:
    """Refuse to delete `what`, a model or a version in words, while it has any of these aliases."""
    if aliases:
        raise ConflictError(
            f"{what} is in use under the aliases {quoted_list(aliases)}. "
            f"Move or delete them first, at /v1/models/{name}/aliases/{aliases[0]}."
        )


def _version_numbers(session: Session, name: str) -> list[int]:
    return sorted(session.scalars(select(VersionRow.version).where(VersionRow.model == name)))


def _details(model_file: ModelFile) -> VersionDetails:
    """What is stored beside a model file, so that it can be described without opening it."""
    model = model_file.model
    return VersionDetails(
        description=model_file.description,
        tags=model_file.tags,
        targets=model.targets,
        features=model.features,
        channels=model.channels,
        retrospective=model.retrospective,
        guarantees=bool(model.anchors),
        kinds=model.kinds,
        settings=model.settings.model_dump(mode="json"),
        summary=model.summary(),
        report=model.report,
        lineage=model_file.lineage,
    )


def _present_model(session: Session, row: ModelRow) -> RegisteredModel:
    """A model as the API gives it, with its versions, aliases and warnings."""
    return RegisteredModel(
        name=row.name,
        description=row.description,
        tags=row.tags,
        versions=_version_numbers(session, row.name),
        aliases=aliases_of(session, row.name),
        notices=outdated_notices(session, row.name),
        created_at=row.created_at,
    )


def _present_version(row: VersionRow, aliases: dict[str, int]) -> Version:
    """A version as the API gives it. `aliases` are all of its model's."""
    return Version(
        model=row.model,
        version=row.version,
        aliases=[alias for alias, version in aliases.items() if version == row.version],
        fingerprint=row.fingerprint,
        training_id=row.training_id,
        created_at=row.created_at,
        **row.details,
    )
