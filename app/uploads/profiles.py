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


class QueryChoices(Choices):
    """The reading options in a request's query, which may also name a profile."""

    profile: Short | None = Field(None, description="A profile of the site's. The other options win over it.")

    def without_profile(self) -> Choices:
        """The options that the request itself gives, with no profile applied."""
        return Choices.model_construct(**{name: getattr(self, name) for name in Choices.model_fields})


class Profile(BaseModel):
    """A named set of reading options."""

    name: str
    options: dict[str, Any] = Field(description="The reading options that it sets.")


def all_profiles() -> Select[Any]:
    """The query for the rows of every profile, by name."""
    return select(SiteDocumentRow).where(SiteDocumentRow.name.startswith(_PREFIX)).order_by(SiteDocumentRow.name)


def present(row: SiteDocumentRow) -> Profile:
    """The profile that a row holds."""
    return Profile.model_validate(row.content)


def find_profile(session: Session, name: str) -> SiteDocumentRow:
    """A profile's row. If there is none, the error lists those that exist."""
    row = session.get(SiteDocumentRow, _PREFIX + name)
    if row is None:
        names = [present(other).name for other in session.scalars(all_profiles())]
        raise NotFoundError(no_such_profile(name, "on this service", names))
    return row


def store_profile(session: Session, name: str, options: object) -> Profile:
    """Validate a profile's name and options, and store it in place of any of that name."""
    _require_name(name)
    profile = Profile(name=name, options=checked_profile(options))
    store_document(session, _PREFIX + name, profile)
    return profile


def with_profile(database: Database, name: str, choices: Choices) -> Choices:
    """Lay a request's reading options over the site's profile `name`, which is never taken for a path.

    The request's options win. An unknown profile raises `InvalidInputError`.
    """
    _require_name(name)
    try:
        with database.read() as session:
            profile = present(find_profile(session, name))
    except NotFoundError as error:  # The route exists, and 404 would say that it or its model does not.
        raise InvalidInputError(error.notice) from None
    return validate_as(Choices, laid_over(profile.options, choices.model_dump()))


def _require_name(name: str) -> None:
    """Refuse text that cannot be a profile's name."""
    if not is_name(name):
        raise InvalidInputError(f"{quoted(name)} is not the name of a profile. {NAME_RULE}")
