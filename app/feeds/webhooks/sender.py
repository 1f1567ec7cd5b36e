"""Sends deliveries. Every process runs one; each webhook has a thread of its own while it has work."""

import asyncio
import json
import ssl
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from functools import cached_property

import httpx

from app.db.database import Database
from app.feeds.outgoing.addressee import addressee_of
from app.feeds.outgoing.fhir_bundles import to_transaction
from app.feeds.outgoing.fhir_client import post_transaction
from app.feeds.outgoing.hl7_messages import Routing, control_id, to_message
from app.feeds.outgoing.mllp_client import send_message
from app.feeds.outgoing.news import Letter, news_of
from app.feeds.outgoing.outcome import DeliveryOutcome, http_status
from app.feeds.webhooks.deliveries import Attempt, lease_next, record_outcome, webhooks_with_work
from app.feeds.webhooks.destinations import allowed_url
from app.feeds.webhooks.schemas import MAX_WEBHOOKS
from app.feeds.webhooks.signing import signed_headers
from app.loops import Loop
from app.settings import Settings
from siglasso.errors import InvalidInputError
from siglasso.formats.times import as_iso

POLL_SECONDS = 0.1
LEASE_IN_TIMEOUTS = 3


class WebhookSender:
    """Sends the queued deliveries to their webhooks, in the background."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database = settings, database
        self._stopping = threading.Event()
        self._threads = ThreadPoolExecutor(MAX_WEBHOOKS, "webhook")
        self._draining: dict[str, Future[None]] = {}

    @contextmanager
    def running(self) -> Iterator[Loop]:
        """Send deliveries while this context lasts.

        Attempts under way are finished at the end, so that a restart repeats none.
        """
        with self._threads:
            try:
                with Loop("webhooks", self._dispatch, POLL_SECONDS).running() as loop:
                    yield loop
            finally:
                self._stopping.set()

    @cached_property
    def _http_tls(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()

    @cached_property
    def _mllp_tls(self) -> ssl.SSLContext:
        """The TLS context for MLLP. It has its own, since httpx makes the other offer HTTP in the handshake."""
        return httpx.create_ssl_context()

    def _dispatch(self) -> None:
        """Start a thread for each webhook that has deliveries due and no thread yet. Raise any finished one's error."""
        for webhook_id in [webhook_id for webhook_id, draining in self._draining.items() if draining.done()]:
            self._draining.pop(webhook_id).result()
        for webhook_id in webhooks_with_work(self._database):
            if webhook_id not in self._draining:
                self._draining[webhook_id] = self._threads.submit(asyncio.run, self._drain(webhook_id))

    async def _drain(self, webhook_id: str) -> None:
        """Send one webhook's due deliveries, one after another, until none is left.

        It is asynchronous only so that one timeout can bound a whole attempt.
        """
        lease = timedelta(seconds=LEASE_IN_TIMEOUTS * self._settings.webhook_timeout_seconds)
        # A bare transport, unlike a client, follows no redirect, uses no proxy, keeps no cookie and logs no URL.
        async with httpx.AsyncHTTPTransport(verify=self._http_tls) as transport:
            while not self._stopping.is_set() and (attempt := lease_next(self._database, webhook_id, lease)):
                record_outcome(self._database, attempt, await self._send(transport, attempt))

    async def _send(self, transport: httpx.AsyncHTTPTransport, attempt: Attempt) -> DeliveryOutcome:
        """Make one attempt in the webhook's format. Any failure is returned as an outcome, and is not raised."""
        seconds, webhook = self._settings.webhook_timeout_seconds, attempt.webhook
        try:
            url = allowed_url(webhook.url, self._settings.webhook_hosts, webhook.format)
            async with asyncio.timeout(seconds):
                if webhook.format == "json":
                    return await _post_json(transport, url, attempt)
                letter = self._letter(attempt)
                if webhook.format == "fhir":
                    return await post_transaction(transport, url, webhook.token, to_transaction(letter))
                routing = Routing(webhook.receiving_application, webhook.receiving_facility, webhook.alert_message)
                tls = self._mllp_tls if url.scheme == "mllps" else None
                return await send_message(url, tls, to_message(letter, routing), control_id(letter))
        except InvalidInputError as error:
            return DeliveryOutcome(False, error.detail)
        except TimeoutError:
            return DeliveryOutcome(False, f"No answer within {seconds:g} s.")
        except httpx.ConnectError as error:
            return DeliveryOutcome(False, f"Could not connect: {error}")
        except Exception as error:
            return DeliveryOutcome(False, f"The exchange broke off ({type(error).__name__}).")

    def _letter(self, attempt: Attempt) -> Letter:
        """Gather what an HL7 or FHIR message is written from: the event's news, and who it is about.

        The patient is looked up at each attempt, so that a late page names the bed that they are in now.
        """
        event, addressee = attempt.event, None
        if event and event.patient_id:
            with self._database.read() as session:
                addressee = addressee_of(session, event.patient_id, event.data.get("identifiers", ()))
        news = news_of(event, attempt.told_before) if event else None
        return Letter(attempt.delivery.id, (event or attempt.delivery).created_at, addressee, news)


async def _post_json(transport: httpx.AsyncHTTPTransport, url: httpx.URL, attempt: Attempt) -> DeliveryOutcome:
    """Post an event as signed JSON. Only the answer's status counts, and its body is never read."""
    event, delivery = attempt.event, attempt.delivery
    content = {
        "type": event.kind if event else "test",
        "timestamp": as_iso((event or delivery).created_at),
        "event_id": delivery.event_id,
        "data": event.data if event else {},
    }
    body = json.dumps(content, separators=(",", ":")).encode()
    headers = {"content-type": "application/json", "user-agent": "siglasso-service"}
    headers |= signed_headers(attempt.webhook.secret, delivery.id, body)
    answer = await transport.handle_async_request(httpx.Request("POST", url, headers=headers, content=body))
    await answer.aclose()
    return DeliveryOutcome(answer.is_success, http_status(answer))
