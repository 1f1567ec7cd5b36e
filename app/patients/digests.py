"""The digest that tells stored rows apart."""

import hashlib
from typing import Any


def digest_of(stated: list[Any]) -> int:
    """A signed 64-bit hash of what a row states. It is part of the row's key, so that a resend adds nothing."""
    return int.from_bytes(hashlib.blake2b(ascii(stated).encode(), digest_size=8).digest(), signed=True)
