"""The hospital's OpenID Connect provider: its tokens, and the scopes that they grant."""

import logging
import threading
import time
from typing import Any, NamedTuple

import httpx
import jwt

from app.access.scopes import ALL_SCOPES, Caller
from app.errors import StartupError, UnauthenticatedError, UnavailableError
from app.settings import Settings, require_private_url

logger = logging.getLogger(__name__)

KEYS_LIFETIME_SECONDS = 300
KEYS_GRACE_SECONDS = 3600
"""How long the last keys still serve while the provider is out of reach."""
REFETCH_SECONDS = 2
"""The least time between fetches, so that tokens with invented key ids cannot flood the provider."""
CLOCK_LEEWAY_SECONDS = 30
TIMEOUT_SECONDS = 5
PROVIDER_FAULTS = (httpx.HTTPError, httpx.InvalidURL, ValueError, KeyError, TypeError)


class SignedInPerson(NamedTuple):
    subject: str
    roles: list[str]
    name: str | None = None


class Provider:
    """Its methods block."""

    def __init__(self, settings: Settings) -> None:
        if not settings.oidc_audience and not settings.oidc_client_id:
            raise StartupError("SIGLASSO_OIDC_AUDIENCE: set it, or tokens meant for any other service would be taken.")
        if unknown := {scope for scopes in settings.oidc_scopes.values() for scope in scopes} - set(ALL_SCOPES):
            raise StartupError(f"SIGLASSO_OIDC_SCOPES: {sorted(unknown)} are not among {', '.join(ALL_SCOPES)}.")
        self._settings, self._lock = settings, threading.Lock()
        self._keys: list[dict[str, Any]] = []
        self._fetched = self._tried = -float("inf")

    def bearer_of(self, token: str) -> SignedInPerson:
        if not self._settings.oidc_audience:
            raise UnauthenticatedError("This site takes no tokens, since SIGLASSO_OIDC_AUDIENCE is unset. Use a key.")
        claims = self.claims(token, self._settings.oidc_audience)
        return SignedInPerson(claims["sub"], self.roles(claims))

    def caller(self, person: SignedInPerson) -> Caller:
        granted = {scope for role in person.roles for scope in self._settings.oidc_scopes.get(role, [])}
        return Caller(f"oidc:{person.subject}", frozenset(s for s in ALL_SCOPES if s in granted), person=person.name)

    def roles(self, claims: dict[str, Any]) -> list[str]:
        """Those that grant something here."""
        return [role for role in _values(claims, self._settings.oidc_claim) if role in self._settings.oidc_scopes]

    def discover(self) -> dict[str, Any]:
        issuer = self._settings.oidc_issuer or ""
        found = httpx.get(f"{issuer.rstrip('/')}/.well-known/openid-configuration", timeout=TIMEOUT_SECONDS)
        if found.raise_for_status().json()["issuer"] != issuer:
            raise ValueError("the provider names another issuer")
        return dict(found.json())

    def claims(self, token: str, audience: str) -> dict[str, Any]:
        settings = self._settings
        try:
            header = jwt.get_unverified_header(token)
            if header.get("alg") not in settings.oidc_algorithms:
                raise jwt.InvalidAlgorithmError("its algorithm is not allowed")
            return jwt.decode(
                token,
                jwt.PyJWK(self._key(header.get("kid")), header["alg"]),
                algorithms=list(settings.oidc_algorithms),
                audience=audience,
                issuer=settings.oidc_issuer,
                leeway=CLOCK_LEEWAY_SECONDS,
                options={"require": ["exp", "iss", "aud", "sub"]},
            )
        except (jwt.PyJWTError, TypeError, ValueError) as error:
            raise UnauthenticatedError(f"The token is refused: {str(error)[:200]}. Sign in again.") from None

    def _key(self, key_id: str | None) -> dict[str, Any]:
        with self._lock:
            found = self._matching(key_id)
            moment = time.monotonic()
            if (not found or moment - self._fetched > KEYS_LIFETIME_SECONDS) and moment - self._tried > REFETCH_SECONDS:
                self._fetch()
                found = self._matching(key_id)
            if moment - self._fetched > KEYS_GRACE_SECONDS:
                raise UnavailableError("The identity provider's keys cannot be fetched. Try again, or use an API key.")
        if len(found) != 1:
            raise jwt.InvalidKeyError("the provider has no such signing key")
        return found[0]

    def _matching(self, key_id: str | None) -> list[dict[str, Any]]:
        return [key for key in self._keys if key.get("use", "sig") == "sig" and key_id in (None, key.get("kid"))]

    def _fetch(self) -> None:
        try:
            url = self._settings.oidc_jwks_url or require_private_url(self.discover()["jwks_uri"])
            keys = httpx.get(url, timeout=TIMEOUT_SECONDS).raise_for_status().json()["keys"]
            self._keys, self._fetched = [dict(key) for key in keys], time.monotonic()
        except PROVIDER_FAULTS as error:
            logger.error("The identity provider's keys could not be fetched: %r", error)
        self._tried = time.monotonic()


def _values(claims: dict[str, Any], path: str) -> list[str]:
    """A claim's list, or its words. Dots reach into objects, as in Keycloak's realm_access.roles."""
    value: Any = claims
    for step in [path] if path in claims else path.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    if isinstance(value, str):
        return value.split()
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []
