"""Posts one transaction to a FHIR server and judges its answer."""

import json
import re

import httpx

from app.feeds.outgoing.outcome import DeliveryOutcome, http_status
from siglasso.formats.fhir.elements import MEDIA_TYPE, Element

MAX_ANSWER_BYTES = 2**20

_HEADERS = {
    "content-type": MEDIA_TYPE,
    "accept": MEDIA_TYPE,
    "accept-encoding": "identity",
    "user-agent": "siglasso-service",
}
_FAULTY_CONTENT = (400, 422)


async def post_transaction(
    transport: httpx.AsyncHTTPTransport, url: httpx.URL, token: str | None, bundle: Element
) -> DeliveryOutcome:
    """Post a transaction bundle to a FHIR server's base URL, and tell whether the server applied it."""
    headers = _HEADERS | ({"authorization": f"Bearer {token}"} if token else {})
    content = json.dumps(bundle, separators=(",", ":"), allow_nan=False).encode()
    answer = await transport.handle_async_request(httpx.Request("POST", url, headers=headers, content=content))
    body = bytearray()
    try:
        async for chunk in answer.aiter_raw():
            body += chunk
            if len(body) > MAX_ANSWER_BYTES:
                break
    finally:
        await answer.aclose()
    return judge(answer, bytes(body), len(bundle["entry"]))


def judge(answer: httpx.Response, body: bytes, entry_count: int) -> DeliveryOutcome:
    """Decide from a FHIR server's answer whether it applied all `entry_count` entries of a transaction.

    A 200 alone is not enough, since a login page or a wrong base URL gives one too. A 400, a 422 or an entry that was
    not applied counts as `refused`.
    """
    try:
        resource = json.loads(body)
    except (ValueError, RecursionError):
        resource = None
    status = http_status(answer)
    match resource:
        case {"type": "transaction-response", "entry": list(results)} if answer.is_success:
            if len(results) == entry_count and all(map(_was_applied, results)):
                return DeliveryOutcome(True, status)
            return DeliveryOutcome(False, f"{status} Not every entry was applied.", refused=True)
        case {"issue": [{"code": str(code)}, *_]} if re.fullmatch(r"[a-z-]{1,20}", code):
            status += f" The server's issue is of the type {code}."
    if answer.is_success:
        status += " The answer is not a transaction-response. Check the base URL."
    return DeliveryOutcome(False, status, refused=answer.status_code in _FAULTY_CONTENT)


def _was_applied(entry: object) -> bool:
    """Tell whether an entry of a transaction-response has a 2xx status."""
    match entry:
        case {"response": {"status": str(status)}}:
            return status.startswith("2")
    return False
