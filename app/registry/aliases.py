"""Aliases: movable names for versions, with their history."""

import logging

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app.errors import ConflictError
from app.http.paging import Page, PageRequest
from app.registry.lookup import find_model, find_version, missing_alias, resolve
from app.registry.outdated import outdated_notices
from app.registry.schemas import PRODUCTION, Alias, AliasAction, AliasChange
from app.registry.tables import AliasChangeRow, AliasRow, VersionRow
from siglasso.quoting import quoted

logger = logging.getLogger(__name__)


def get_alias(session: Session, name: str, alias: str) -> Alias:
    """An alias, with the version that it now points at."""
    return Alias(model=name, alias=alias, version=resolve(session, name, alias).version)


def set_alias(session: Session, name: str, alias: str, version: int) -> Alias:
    """Point an alias at an existing version, making the alias if it is new.

    The move goes into the alias's history, unless it points there already.
    """
    find_model(session, name, lock=True)
    find_version(session, name, version)
    _move(session, name, alias, version, "set")
    return Alias(model=name, alias=alias, version=version)


def delete_alias(session: Session, name: str, alias: str) -> None:
    """Delete an existing alias. Its history stays, so that a rollback can bring it back."""
    find_model(session, name, lock=True)
    resolve(session, name, alias)
    _move(session, name, alias, None, "delete")


def roll_back(session: Session, name: str, alias: str) -> Alias:
    """Undo an alias's latest change that still stands, so that a second rollback goes further back, not forward.

    It refuses if the alias did not exist before that change, or if its version then has been deleted.
    """
    find_model(session, name, lock=True)
    earlier_versions: list[int | None] = []
    for change in session.scalars(_changes(name, alias).order_by(AliasChangeRow.id)):
        if change.action == "rollback":
            earlier_versions.pop()
        else:
            earlier_versions.append(change.previous_version)
    if not earlier_versions:
        raise missing_alias(session, name, alias)
    version = earlier_versions[-1]
    advice = f"Choose a version with PUT /v1/models/{name}/aliases/{alias}."
    if version is None:
        raise ConflictError(f"The alias {quoted(alias)} has no earlier version to go back to. {advice}")
    if session.get(VersionRow, (name, version)) is None:
        raise ConflictError(f"The alias {quoted(alias)} would go back to version {version}, now deleted. {advice}")
    _move(session, name, alias, version, "rollback")
    return Alias(model=name, alias=alias, version=version)


def alias_history(session: Session, name: str, alias: str, paging: PageRequest) -> Page[AliasChange]:
    """A page of an alias's changes, newest first. A deleted alias has them too, but one never set is not found."""
    page = paging.fetch(session, _changes(name, alias).order_by(AliasChangeRow.id.desc()), AliasChange.model_validate)
    if not page.total:
        raise missing_alias(session, name, alias)
    return page


def _changes(name: str, alias: str) -> Select[AliasChangeRow]:
    """The query for every recorded change of an alias."""
    return select(AliasChangeRow).where(AliasChangeRow.model == name, AliasChangeRow.alias == alias)


def _move(session: Session, name: str, alias: str, version: int | None, action: AliasAction) -> None:
    """Point an alias at a version, or delete it for None, and record the change. The caller locks the model.

    It does nothing if the alias points there already. Moving `production` logs any warnings about its new version.
    """
    row = session.get(AliasRow, (name, alias))
    previous = row.version if row else None
    if version == previous:  # A repeated request must not give a rollback an empty step to undo.
        return
    session.add(AliasChangeRow(model=name, alias=alias, action=action, version=version, previous_version=previous))
    if version is None:
        session.delete(row)
    else:
        session.merge(AliasRow(model=name, alias=alias, version=version))
    session.flush()
    if alias == PRODUCTION:
        for warning in outdated_notices(session, name):
            logger.warning(warning.message)
