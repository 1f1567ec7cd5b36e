"""The table of the site's documents: its code map, monitoring settings and profiles."""

from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import Base


class SiteDocumentRow(Base):
    """A setting that an admin changes while the service runs, stored whole."""

    __tablename__ = "site_documents"

    name: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[dict[str, Any]]
