"""Whether this site's feed carries transfusions, which decides how its results score a model."""

from sqlalchemy.orm import Session

from app.db.database import insert_if_absent
from app.uploads.tables import SiteDocumentRow
from siglasso.model.settings import Treatments

_DOCUMENT = "transfusions"


def note_transfusion(session: Session) -> None:
    """Record that this site's feed has carried a transfusion."""
    insert_if_absent(session, SiteDocumentRow, name=_DOCUMENT, content={})


def site_treatments(session: Session) -> Treatments:
    """Whether the site's transfusions are `recorded`, as they are from the first time that red cells are stored."""
    return "recorded" if session.get(SiteDocumentRow, _DOCUMENT) else "unrecorded"
