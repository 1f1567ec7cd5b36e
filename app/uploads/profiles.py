"""The site's named profiles of reading options, each a site document."""

from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app.db.database import Database
from app.errors import NotFoundError
from app.uploads.site import store_document
from app.uploads.tables import SiteDocumentRow
from siglasso.client.profiles import NAME_RULE, is_name, laid_over
from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.strict_json import validate_as
from siglasso.formats.options import Choices, Short
from siglasso.formats.profiles import checked_profile, no_such_profile
from siglasso.quoting import quoted

_PREFIX = "profile:"


class AskedChoices(Choices):
    profile: Short | None = Field(None, description="A profile of the site's. The other options win over it.")

    def without_profile(self) -> Choices:
        return Choices.model_construct(**{name: getattr(self, name) for name in Choices.model_fields})


class Profile(BaseModel):
    name: str
    options: dict[str, Any] = Field(description="The reading options that it sets.")


def all_profiles() -> Select[Any]:
    return select(SiteDocumentRow).where(SiteDocumentRow.name.startswith(_PREFIX)).order_by(SiteDocumentRow.name)


def present(row: SiteDocumentRow) -> Profile:
    return Profile.model_validate(row.content)


def find_profile(session: Session, name: str) -> SiteDocumentRow:
    row = session.get(SiteDocumentRow, _PREFIX + name)
    if row is None:
        names = [present(other).name for other in session.scalars(all_profiles())]
        raise NotFoundError(no_such_profile(name, "on this service", names))
    return row


def store_profile(session: Session, name: str, options: object) -> Profile:
    _require_name(name)
    profile = Profile(name=name, options=checked_profile(options))
    store_document(session, _PREFIX + name, profile)
    return profile


def with_profile(database: Database, name: str, choices: Choices) -> Choices:
    """`name` is only ever looked up in the database."""
    _require_name(name)
    try:
        with database.read() as session:
            profile = present(find_profile(session, name))
    except NotFoundError as error:  # The route exists, and 404 would say that it or its model does not.
        raise InvalidInputError(error.notice) from None
    return validate_as(Choices, laid_over(profile.options, choices.model_dump()))


def _require_name(name: str) -> None:
    if not is_name(name):
        raise InvalidInputError(f"{quoted(name)} is not the name of a profile. {NAME_RULE}")
