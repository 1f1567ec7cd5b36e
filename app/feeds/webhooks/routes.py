"""The routes that manage webhooks and show their deliveries."""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.access.audited_request import add_audit_subjects
from app.errors import ConflictError, NotFoundError
from app.events.publishing import lock_publishers
from app.events.schemas import DeliveryStatus
from app.events.tables import DeliveryRow, WebhookRow
from app.feeds.webhooks.deliveries import resend
from app.feeds.webhooks.destinations import allowed_url
from app.feeds.webhooks.schemas import MAX_WEBHOOKS, Delivery, NewWebhook, Resent, Webhook, WebhookRequest
from app.feeds.webhooks.signing import new_secret
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, AppSettings, api_router
from siglasso.quoting import quoted

router = api_router("/v1", "Events and webhooks")


@router.post("/webhooks", status_code=201, responses=problems(ConflictError, *BODY_ERRORS))
def create_webhook(body: WebhookRequest, database: AppDatabase, settings: AppSettings) -> NewWebhook:
    """Send alerts, and estimates if asked, as JSON, HL7 or FHIR. The secret that signs JSON is shown once."""
    allowed_url(body.url, settings.webhook_hosts, body.format)
    with database.write() as session:
        lock_publishers(session)
        if session.execute(select(func.count()).select_from(WebhookRow)).scalar_one() >= MAX_WEBHOOKS:
            raise ConflictError(f"There are {MAX_WEBHOOKS} webhooks, which is the limit. Delete one first.")
        row = WebhookRow(secret=new_secret())
        _apply_settings(row, body)
        session.add(row)
    add_audit_subjects("webhook", [row.id])
    return NewWebhook.model_validate(row)


@router.get("/webhooks")
def list_webhooks(database: AppDatabase, paging: Paging) -> Page[Webhook]:
    """The webhooks, oldest first."""
    with database.read() as session:
        query = select(WebhookRow).order_by(WebhookRow.created_at, WebhookRow.id)
        return paging.fetch(session, query, Webhook.model_validate)


@router.get("/webhooks/{webhook_id}", responses=MISSING)
def get_webhook(webhook_id: str, database: AppDatabase) -> Webhook:
    """A webhook, without its secret or token."""
    with database.read() as session:
        return Webhook.model_validate(_find(session, webhook_id))


@router.put("/webhooks/{webhook_id}", responses=problems(NotFoundError, *BODY_ERRORS))
def replace_webhook(webhook_id: str, body: WebhookRequest, database: AppDatabase, settings: AppSettings) -> Webhook:
    """Replace a webhook's settings. The secret stays, and pending deliveries go to the new URL."""
    allowed_url(body.url, settings.webhook_hosts, body.format)
    with database.write() as session:
        row = _find_for_change(session, webhook_id)
        _apply_settings(row, body)
    return Webhook.model_validate(row)


@router.delete("/webhooks/{webhook_id}", status_code=204, responses=MISSING)
def delete_webhook(webhook_id: str, database: AppDatabase) -> None:
    """Delete a webhook with its deliveries, pending ones too."""
    with database.write() as session:
        session.delete(_find_for_change(session, webhook_id))


@router.post("/webhooks/{webhook_id}/test", status_code=202, responses=MISSING)
def send_test_event(webhook_id: str, database: AppDatabase) -> Delivery:
    """Queue a test in the webhook's format, which is tried once. The deliveries show its outcome."""
    with database.write() as session:
        row = DeliveryRow(webhook_id=_find_for_change(session, webhook_id).id)
        session.add(row)
    return Delivery.model_validate(row)


@router.get("/webhooks/{webhook_id}/deliveries", responses=MISSING)
def list_deliveries(
    webhook_id: str, database: AppDatabase, paging: Paging, status: DeliveryStatus | None = None
) -> Page[Delivery]:
    """A webhook's deliveries of the last week, newest first."""
    with database.read() as session:
        query = select(DeliveryRow).filter_by(webhook_id=_find(session, webhook_id).id)
        if status is not None:
            query = query.filter_by(status=status)
        query = query.order_by(DeliveryRow.created_at.desc(), DeliveryRow.id)
        return paging.fetch(session, query, Delivery.model_validate)


@router.post("/webhooks/{webhook_id}/resend", status_code=202, responses=MISSING)
def resend_deliveries(webhook_id: str, database: AppDatabase) -> Resent:
    """Queue again every event that was given up and is still kept. Each is tried for another 24 hours."""
    with database.write() as session:
        return Resent(queued=resend(session, _find_for_change(session, webhook_id).id))


def _apply_settings(row: WebhookRow, body: WebhookRequest) -> None:
    """Copy a request's settings to a stored webhook. A token that is left out stays while the URL and format do."""
    # A token must not follow the webhook to another server.
    if "token" in body.model_fields_set or (row.url, row.format) != (body.url, body.format):
        row.token = body.token.get_secret_value() if body.token else None
    for name, value in body.model_dump(exclude={"token"}).items():
        setattr(row, name, value)


def _find_for_change(session: Session, webhook_id: str) -> WebhookRow:
    """Take the lock that queueing an event needs, and return a webhook or raise `NotFoundError`.

    So no delivery is queued for a webhook that is being deleted.
    """
    lock_publishers(session)
    return _find(session, webhook_id)


def _find(session: Session, webhook_id: str) -> WebhookRow:
    """Return a stored webhook, or raise `NotFoundError`."""
    row = session.get(WebhookRow, webhook_id)
    if row is None:
        raise NotFoundError(f"There is no webhook {quoted(webhook_id)}. GET /v1/webhooks lists those that exist.")
    return row
