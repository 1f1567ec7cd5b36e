"""The site's stored documents, such as its code map, and the options that a file is read with."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Final, Literal, TypeVar, get_args

from pydantic import BaseModel
from sqlalchemy import Text, cast, or_, select, update
from sqlalchemy.orm import Session

from app.db.database import insert_if_absent
from app.db.driver import Driver
from app.settings import Settings
from app.uploads.tables import SiteDocumentRow
from siglasso.clinical.channels import describe_channel
from siglasso.clinical.codes import CodeMap, system_of
from siglasso.clinical.units import find_conversion
from siglasso.errors import InvalidInputError
from siglasso.formats.options import Choices, ReaderOptions
from siglasso.quoting import quoted

Document = TypeVar("Document", bound=BaseModel)

DocumentName = Literal["codes", "monitoring", "followed targets"]
"""The site's documents that are settings. They are small, and are read together."""
CODE_MAP: Final = "codes"
MONITORING: Final = "monitoring"
FOLLOWED_TARGETS: Final = "followed targets"
_IS_SETTING = or_(*(SiteDocumentRow.name == name for name in get_args(DocumentName)))
SITE_DOCUMENTS = select(SiteDocumentRow.name, cast(SiteDocumentRow.content, Text)).where(_IS_SETTING)


class SiteDocuments:
    """The site's documents that are settings, such as its code map, from the rows that `SITE_DOCUMENTS` selects."""

    def __init__(self, rows: Iterable[tuple[str, str]]) -> None:
        self._texts = dict(rows)

    def parsed(self, name: DocumentName, schema: type[Document]) -> Document:
        """One document as its schema, or the schema's defaults if none is stored.

        Callers share the result, so they must not change it.
        """
        document: Document = _parsed(schema, self._texts.get(name) or "{}")
        return document


def load_documents(session: Session) -> SiteDocuments:
    """Read all of the site's documents that are settings, in one query."""
    return SiteDocuments(Driver.of(session).fetch(SITE_DOCUMENTS))


def load_document(session: Session, name: DocumentName, schema: type[Document]) -> Document:
    """Read one of the site's documents as its schema, or give the schema's defaults if none is stored.

    Callers share the result, so they must not change it.
    """
    return load_documents(session).parsed(name, schema)


def load_code_map(session: Session) -> CodeMap:
    """Read the site's local codes and default units."""
    return load_document(session, CODE_MAP, CodeMap)


@lru_cache(maxsize=8)
def _parsed(schema: type[BaseModel], text: str) -> Any:
    """Parse a document's JSON. It is cached by the text, so an unchanged document is not validated again."""
    return schema.model_validate_json(text)


def store_document(session: Session, name: str, document: BaseModel) -> None:
    """Store a document under a name, in place of any that is there."""
    content = document.model_dump(mode="json")
    if not insert_if_absent(session, SiteDocumentRow, name=name, content=content):
        session.execute(update(SiteDocumentRow).filter_by(name=name).values(content=content))


def store_code_map(session: Session, codes: CodeMap) -> None:
    """Replace the site's code map, refusing a unit that cannot be converted or a code that is mapped twice."""
    units = [*codes.default_units.items(), *((code.channel, code.unit) for code in codes.codes)]
    for channel, unit in units:
        if find_conversion(channel, describe_channel(channel), unit) is None:
            raise InvalidInputError(f"The unit {quoted(unit or '')} is not known for {quoted(channel)}. Correct it.")
    seen = set()
    for code in codes.codes:
        if (key := (system_of(code.system or ""), code.code.casefold())) in seen:
            raise InvalidInputError(f"The code {quoted(code.code)} is mapped twice. Keep one entry.")
        seen.add(key)
    store_document(session, CODE_MAP, codes)


def read_options(settings: Settings, choices: Choices, codes: CodeMap) -> ReaderOptions:
    """The reader's options for a request: its own choices, and the site's settings for what those leave open.

    The site's type and authority of patient id apply only if the request gives neither.
    """
    site_defaults: dict[str, str | None] = {"timezone": settings.timezone, "zone_from": settings.zone_from}
    if not choices.patient_id_type and not choices.patient_id_authority:
        site_defaults |= {
            "patient_id_type": settings.patient_id_type,
            "patient_id_authority": settings.patient_id_authority,
        }
    left_to_site = {name: value for name, value in site_defaults.items() if value and not getattr(choices, name)}
    chosen = choices.model_copy(update=left_to_site) if left_to_site else choices
    return ReaderOptions(chosen, codes, settings.max_readings, settings.max_unpacked_bytes)
