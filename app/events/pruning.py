"""Deletes old events. The ward list and the alerts themselves do not depend on them."""

from datetime import datetime, timedelta

from sqlalchemy import delete, select

from app.db.database import Database
from app.events.publishing import advance_mark
from app.events.tables import DeliveryRow, EventRow

KEPT_FOR = {"estimate": timedelta(hours=1), "alert": timedelta(days=7), "episode": timedelta(days=7)}
"""How long each family of events is kept. A family is the first word of a kind."""
BATCH = 1000


def prune(database: Database, moment: datetime) -> bool:
    """Delete a batch of each family's old events, and old test deliveries, and return whether more may be left.

    It is one short transaction, so that ingest does not wait.
    """
    may_be_more = False
    with database.write() as session:
        for family, kept_for in KEPT_FOR.items():
            old = select(EventRow.id).where(EventRow.kind.startswith(family), EventRow.created_at < moment - kept_for)
            ids = session.scalars(old.limit(BATCH).with_for_update(skip_locked=True)).all()
            if ids:
                session.execute(delete(EventRow).where(EventRow.id.in_(ids)))
                advance_mark(session, family, max(ids))
            may_be_more |= len(ids) == BATCH
        tests = DeliveryRow.event_id.is_(None)
        session.execute(delete(DeliveryRow).where(tests, DeliveryRow.created_at < moment - KEPT_FOR["alert"]))
    return may_be_more
