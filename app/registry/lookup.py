"""Finding models and versions, with errors that say what does exist."""

from typing import NamedTuple

from sqlalchemy import bindparam, exists, select
from sqlalchemy.orm import Session

from app.db.base import MAX_INTEGER
from app.errors import NotFoundError
from app.registry.tables import AliasRow, ModelRow, VersionRow
from siglasso.quoting import quoted, quoted_list

HAS_VERSIONS = exists().where(VersionRow.model == ModelRow.name)

# Built once, since every prediction runs one of them.
_OF_MODEL = select(VersionRow.version, VersionRow.fingerprint).where(VersionRow.model == bindparam("name"))
_BY_NUMBER = _OF_MODEL.where(VersionRow.version == bindparam("reference"))
_BY_ALIAS = _OF_MODEL.join(AliasRow).where(AliasRow.alias == bindparam("reference"))


class Resolved(NamedTuple):
    """The version that a number or an alias stands for, with the fingerprint of its model."""

    version: int
    fingerprint: str


def find_model(session: Session, name: str, *, lock: bool = False) -> ModelRow:
    """A model's row, locked until the transaction ends if `lock` is set. A model with no version is not found."""
    model = session.get(ModelRow, name, with_for_update=lock)
    if model is None or not session.scalar(select(exists().where(VersionRow.model == name))):
        raise NotFoundError(f"There is no model {quoted(name)}. GET /v1/models lists those that exist.")
    return model


def find_version(session: Session, name: str, version: int) -> VersionRow:
    """A version's row. If there is none, the error says whether it is the model or the version that is missing."""
    row = session.get(VersionRow, (name, version))
    if row is None:
        raise missing_version(session, name, version)
    return row


def resolve(session: Session, name: str, reference: str) -> Resolved:
    """The version that a number or an alias means at this moment, in one query. Raises `NotFoundError` if none."""
    number = int(reference) if reference.isdecimal() else None
    if number is None:
        row = session.connection().execute(_BY_ALIAS, {"name": name, "reference": reference}).first()
    else:
        row = session.connection().execute(_BY_NUMBER, {"name": name, "reference": min(number, MAX_INTEGER)}).first()
    if row is None:
        raise missing_alias(session, name, reference) if number is None else missing_version(session, name, number)
    return Resolved(*row)


def aliases_of(session: Session, name: str) -> dict[str, int]:
    """A model's aliases, each with the number of its version."""
    rows = session.scalars(select(AliasRow).where(AliasRow.model == name).order_by(AliasRow.alias))
    return {row.alias: row.version for row in rows}


def missing_version(session: Session, name: str, version: int) -> NotFoundError:
    """The error for a version that does not exist. If the model does not either, that error is raised instead."""
    find_model(session, name)
    return NotFoundError(
        f"The model {quoted(name)} has no version {version}. GET /v1/models/{name} lists its versions."
    )


def missing_alias(session: Session, name: str, alias: str) -> NotFoundError:
    """The error for an alias that does not exist. If the model does not either, that error is raised instead."""
    find_model(session, name)
    return NotFoundError(
        f"The model {quoted(name)} has no alias {quoted(alias)}; it has {quoted_list(aliases_of(session, name))}. "
        f"Set one with PUT /v1/models/{name}/aliases/{alias}."
    )
