"""How an attempt to deliver a message ended."""

from typing import NamedTuple

import httpx


class DeliveryOutcome(NamedTuple):
    """Whether one attempt delivered its message, and what to show of it in the list of deliveries."""

    delivered: bool
    words: str
    """What happened. It outlives an erasure, so it never quotes the receiver's text, which may name the patient."""
    refused: bool = False
    """Whether the receiver found fault with this message, so that the same again is unlikely to pass."""


def http_status(answer: httpx.Response) -> str:
    """Word an HTTP answer's status for a delivery's outcome."""
    return f"HTTP {answer.status_code}.{' Redirects are not followed.' if answer.is_redirect else ''}"
