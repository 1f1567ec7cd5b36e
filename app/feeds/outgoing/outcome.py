"""How an attempt ended."""

from typing import NamedTuple

import httpx


class DeliveryOutcome(NamedTuple):
    delivered: bool
    words: str
    """They outlive an erasure, so they never quote the receiver's text, which may name the patient."""
    refused: bool = False
    """Whether the receiver found fault with this message, so that the same again is unlikely to pass."""


def http_status(answer: httpx.Response) -> str:
    return f"HTTP {answer.status_code}.{' Redirects are not followed.' if answer.is_redirect else ''}"
