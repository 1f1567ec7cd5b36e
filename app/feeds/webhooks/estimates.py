"""Queues the ward's estimates for the webhooks that ask for them. One replica claims each round."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import select, update

from app.alerts.rules import PRIORITIES
from app.db.base import now
from app.db.database import Database
from app.events.publishing import Event, store
from app.events.schemas import REPORT_KIND
from app.events.tables import DeliveryRow, WebhookRow
from app.feeds.webhooks.deliveries import lapse_estimates
from app.http.paging import PageRequest
from app.loops import Loop
from app.patients.tables import PatientRow
from app.ward.listing import OVERDUE, ward_list
from app.ward.schemas import Snapshot, WardEntry
from siglasso.notices import notice

POLL_SECONDS = 1.0
WORTH_SENDING = timedelta(minutes=15)
"""The longest that an estimate waits to be delivered."""
BEHIND_ALL_ALERTS = len(PRIORITIES)
MAX_ENTRIES = 30_000
"""The ward is read in one query, and SQLite takes no more than 32,766 parameters."""
BATCH = 50
"""The estimates queued in one transaction. It is few, so that a live result does not wait for a whole ward."""


def estimates_loop(database: Database) -> Loop:
    """Make the background loop that queues estimates for webhooks."""
    return Loop("estimates out", lambda: queue_estimates(database, now()), POLL_SECONDS)


def queue_estimates(database: Database, moment: datetime) -> None:
    """Queue the whole ward's estimates for each webhook whose interval has passed.

    They lapse if they are not delivered within that interval, or within `WORTH_SENDING` if that is shorter.
    """
    with database.read() as session:
        webhooks = session.scalars(select(WebhookRow).where(WebhookRow.estimate_minutes.is_not(None))).all()
    for webhook in webhooks:
        last, interval = webhook.estimates_queued_at, timedelta(minutes=webhook.estimate_minutes or 0)
        if last is not None and moment < last + interval:
            continue
        with database.read() as session:
            entries = ward_list(session, PageRequest(limit=MAX_ENTRIES, offset=0)).items
        if _claim_round(database, webhook, moment):
            reports = [report_of(entry, moment) for entry in entries]
            for start in range(0, len(reports), BATCH):
                _queue_reports(
                    database, webhook.id, reports[start : start + BATCH], moment + min(interval, WORTH_SENDING)
                )


def report_of(entry: WardEntry, moment: datetime) -> Snapshot:
    """Make what a webhook is sent of a ward entry at `moment`.

    An estimate that is stale, or does not yet reflect a result that has arrived, is replaced by a problem that says so,
    since a receiver may show a value without its flag.
    """
    report = Snapshot(**{name: getattr(entry, name) for name in Snapshot.model_fields})
    if entry.current is None:
        return report
    if entry.stale or moment - entry.current.time > OVERDUE:
        problem = notice(
            "estimate_stale", "The estimate is stale: vitals are old or absent, or it has not been updated."
        )
    elif entry.behind:
        problem = notice("estimate_stale", "A result has arrived that the estimate does not yet take into account.")
    else:
        return report
    return report.model_copy(update={"current": None, "problem": problem.message, "problem_notice": problem})


def _claim_round(database: Database, webhook: WebhookRow, moment: datetime) -> bool:
    """Claim this round of a webhook's estimates, and return false if another replica has.

    What is left of the round before lapses.
    """
    unclaimed = update(WebhookRow).filter_by(id=webhook.id, estimates_queued_at=webhook.estimates_queued_at)
    with database.write() as session:
        is_ours = session.connection().execute(unclaimed.values(estimates_queued_at=moment)).rowcount == 1
        if is_ours:
            lapse_estimates(session, webhook.id)
        return is_ours


def _queue_reports(database: Database, webhook_id: str, reports: Sequence[Snapshot], lapses_at: datetime) -> None:
    """Store reports as events, each with a delivery to one webhook. One whose patient is being erased is left out."""
    with database.write() as session:
        # Held until the commit, so that an erasure either finds these events or has come first.
        named = select(PatientRow.id).where(PatientRow.id.in_([report.patient_id for report in reports]))
        locked_ids = set(session.scalars(named.with_for_update(read=True, key_share=True, skip_locked=True)))
        events = [
            Event(REPORT_KIND, report.patient_id, report.model_dump(mode="json"))
            for report in reports
            if report.patient_id in locked_ids
        ]
        ids = store(session, events) if events else []
        if session.get(WebhookRow, webhook_id):
            session.add_all(
                DeliveryRow(webhook_id=webhook_id, event_id=event_id, rank=BEHIND_ALL_ALERTS, lapses_at=lapses_at)
                for event_id in ids
            )
