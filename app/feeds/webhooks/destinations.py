"""Checks that a webhook's URL suits its format, and that its host is one that the site allows."""

from collections.abc import Collection

import httpx

from siglasso.errors import InvalidInputError
from siglasso.quoting import quoted

_WEB = ("http", "https")
_SCHEMES = {"json": _WEB, "fhir": _WEB, "hl7": ("mllp", "mllps")}
_URL_ADVICE = {
    "json": "Give a whole https:// or http:// URL. For MLLP, set `format` to hl7.",
    "fhir": "Give the FHIR server's whole https:// or http:// base URL.",
    "hl7": "Give mllp://HOST:PORT, or mllps://HOST:PORT for TLS.",
}


def allowed_url(text: str, hosts: Collection[str], format_name: str) -> httpx.URL:
    """Parse a webhook's URL, and refuse it unless it suits the format and `hosts` has its HOST or HOST:PORT.

    One with a user name or a password is refused too. The library that sends does the parsing, so that the check and
    the request cannot disagree on the host.
    """
    try:
        url = httpx.URL(text)
        port = {"http": 80, "https": 443}[url.scheme] if url.port is None else url.port
        usable = url.scheme in _SCHEMES[format_name] and bool(url.host) and 0 < port < 2**16
        usable &= url.scheme in _WEB or (url.raw_path == b"/" and not url.fragment)
    except (httpx.InvalidURL, KeyError, ValueError):
        usable = False
    if not usable:
        raise InvalidInputError(f"url: {_URL_ADVICE[format_name]}")
    if url.userinfo:
        instead = {"json": " Deliveries are signed instead.", "fhir": " Give a `token` instead."}.get(format_name, "")
        raise InvalidInputError(f"url: Remove the user name and password.{instead}")
    name = url.raw_host.decode("ascii").lower()
    host = f"[{name}]" if ":" in name else name
    if host not in hosts and f"{host}:{port}" not in hosts:
        raise InvalidInputError(
            f"url: The host {quoted(f'{host}:{port}')} is not allowed. An admin can add it to SIGLASSO_WEBHOOK_HOSTS."
        )
    return url
