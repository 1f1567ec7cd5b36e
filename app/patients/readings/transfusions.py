"""Whether this site's feed carries transfusions, which decides how its results score a model."""

from sqlalchemy.orm import Session

from app.db.database import insert_if_absent
from app.uploads.tables import SiteDocumentRow
from siglasso.model.settings import Treatments

_DOCUMENT = "transfusions"


def note_transfusion(session: Session) -> None:
    insert_if_absent(session, SiteDocumentRow, name=_DOCUMENT, content={})


def site_treatments(session: Session) -> Treatments:
    """Recorded from the first time that any patient's red cells were stored."""
    return "recorded" if session.get(SiteDocumentRow, _DOCUMENT) else "unrecorded"
