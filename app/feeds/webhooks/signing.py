"""Signatures as the Standard Webhooks specification has them, so that its libraries can verify a delivery."""

import hmac
import secrets
import time
from base64 import b64decode, b64encode

SECRET_PREFIX = "whsec_"


def new_secret() -> str:
    """Make a random secret for signing a webhook's deliveries."""
    return SECRET_PREFIX + b64encode(secrets.token_bytes(32)).decode()


def signed_headers(secret: str, delivery_id: str, body: bytes) -> dict[str, str]:
    """Return the headers that give a delivery's id, the present time, and the signature of both with the body."""
    timestamp = str(int(time.time()))
    key = b64decode(secret.removeprefix(SECRET_PREFIX))
    digest = hmac.digest(key, f"{delivery_id}.{timestamp}.".encode() + body, "sha256")
    return {
        "webhook-id": delivery_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{b64encode(digest).decode()}",
    }
