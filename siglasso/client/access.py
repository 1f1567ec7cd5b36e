"""Finds which service to call, and with which key."""

import os
from ipaddress import ip_address
from pathlib import Path

import httpx

from siglasso.client.errors import ClientError, NoServiceError

LOCAL_URL = "http://127.0.0.1:8000"
DEFAULT_HOME = "models_store"


def find_url(given: str | None) -> httpx.URL:
    """The service's URL: the one given, or else SIGLASSO_URL, or else the local service's.

    It is refused unless it is HTTP or HTTPS, with no user name, password, query or fragment.
    """
    try:
        url = httpx.URL(given or os.environ.get("SIGLASSO_URL") or LOCAL_URL)
        # A user name would replace the key, and a password would be shown in errors.
        is_plain = not (url.userinfo or url.query or url.fragment or "%" in url.host)
        if url.scheme in ("http", "https") and url.host and 0 <= (url.port or 0) <= 65_535 and is_plain:
            return url
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise ClientError(f"The service's URL cannot be used. Give one such as {LOCAL_URL}, with no password or query.")


def is_loopback(url: httpx.URL) -> bool:
    """Whether a URL names this machine, by a loopback address or as localhost."""
    try:
        return ip_address(url.host).is_loopback
    except ValueError:
        return url.host == "localhost"


def find_key(given: str | None, url: httpx.URL) -> str:
    """The API key: the one given, or SIGLASSO_API_KEY, or for a service on this machine the one in its home.

    A key that is missing, or that a header could not carry, raises `ClientError`.
    """
    key = (given or os.environ.get("SIGLASSO_API_KEY") or _key_in_home(url)).strip()
    if not key or not all("!" <= character <= "~" for character in key):
        raise ClientError("The key is empty, or holds a space or a character that is not ASCII. Copy it again.")
    return key


def find_home() -> Path:
    """The folder where a service on this machine keeps its data: SIGLASSO_HOME, or the default."""
    return Path(os.environ.get("SIGLASSO_HOME") or DEFAULT_HOME).expanduser()


def _key_in_home(url: httpx.URL) -> str:
    """Read the key that a local service left in its home. It is refused if `url` is another machine's."""
    if not is_loopback(url):
        raise ClientError(f"Set SIGLASSO_API_KEY to a key for {url}. The local key is never sent to another machine.")
    path = find_home() / "api_key"
    try:
        return path.read_text(encoding="ascii", errors="replace")
    except OSError as error:
        raise NoServiceError(
            f"There is no key: {path.absolute()}: {error.strerror}. "
            "Run `siglasso serve` in this folder first, or set SIGLASSO_API_KEY or SIGLASSO_HOME."
        ) from None
