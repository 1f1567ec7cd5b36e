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
    """Someone that the identity provider has vouched for, with those of their roles that grant a scope here."""

    subject: str
    roles: list[str]
    name: str | None = None


class Provider:
    """The site's identity provider, whose tokens this checks against its cached signing keys. Its methods block."""

    def __init__(self, settings: Settings) -> None:
        if not settings.oidc_audience and not settings.oidc_client_id:
            raise StartupError("SIGLASSO_OIDC_AUDIENCE: set it, or tokens meant for any other service would be taken.")
        if unknown := {scope for scopes in settings.oidc_scopes.values() for scope in scopes} - set(ALL_SCOPES):
            raise StartupError(f"SIGLASSO_OIDC_SCOPES: {sorted(unknown)} are not among {', '.join(ALL_SCOPES)}.")
        self._settings = settings
        self._lock = threading.Lock()
        self._keys: list[dict[str, Any]] = []
        self._fetched_at = self._tried_at = -float("inf")

    def bearer_of(self, token: str) -> SignedInPerson:
        """Check an access token that was sent in place of an API key, and return whose it is.

        Every token is refused if the site has set no audience.
        """
        if not self._settings.oidc_audience:
            raise UnauthenticatedError("This site takes no tokens, since SIGLASSO_OIDC_AUDIENCE is unset. Use a key.")
        claims = self.claims(token, self._settings.oidc_audience)
        return SignedInPerson(claims["sub"], self.roles(claims))

    def caller(self, person: SignedInPerson) -> Caller:
        """The person as a caller, with the scopes that the site grants to their roles."""
        granted = {scope for role in person.roles for scope in self._settings.oidc_scopes.get(role, [])}
        return Caller(
            f"oidc:{person.subject}", frozenset(scope for scope in ALL_SCOPES if scope in granted), person=person.name
        )

    def roles(self, claims: dict[str, Any]) -> list[str]:
        """The roles in a token's claims that grant some scope at this site."""
        return [role for role in _claim_values(claims, self._settings.oidc_claim) if role in self._settings.oidc_scopes]

    def discover(self) -> dict[str, Any]:
        """Fetch the provider's OpenID configuration, which lists its endpoints. It must name the site's issuer."""
        issuer = self._settings.oidc_issuer or ""
        response = httpx.get(f"{issuer.rstrip('/')}/.well-known/openid-configuration", timeout=TIMEOUT_SECONDS)
        if response.raise_for_status().json()["issuer"] != issuer:
            raise ValueError("the provider names another issuer")
        return dict(response.json())

    def claims(self, token: str, audience: str) -> dict[str, Any]:
        """Check a token's algorithm, signature, issuer, audience and expiry, and return its claims.

        A bad token raises `UnauthenticatedError`, and a provider whose keys cannot be had `UnavailableError`.
        """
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
        """The provider's signing key with this id. The keys are fetched again if they are old or lack it.

        It raises unless exactly one key matches, or if no fetch has succeeded for `KEYS_GRACE_SECONDS`.
        """
        with self._lock:
            candidates = self._matching(key_id)
            now = time.monotonic()
            are_keys_old = now - self._fetched_at > KEYS_LIFETIME_SECONDS
            if (not candidates or are_keys_old) and now - self._tried_at > REFETCH_SECONDS:
                self._fetch()
                candidates = self._matching(key_id)
            if now - self._fetched_at > KEYS_GRACE_SECONDS:
                raise UnavailableError("The identity provider's keys cannot be fetched. Try again, or use an API key.")
        if len(candidates) != 1:
            raise jwt.InvalidKeyError("the provider has no such signing key")
        return candidates[0]

    def _matching(self, key_id: str | None) -> list[dict[str, Any]]:
        """The cached signing keys with this id, or all of them for a token that names none."""
        return [key for key in self._keys if key.get("use", "sig") == "sig" and key_id in (None, key.get("kid"))]

    def _fetch(self) -> None:
        """Fetch the provider's keys into the cache. A failure is logged, and leaves the old ones there."""
        try:
            url = self._settings.oidc_jwks_url or require_private_url(self.discover()["jwks_uri"])
            keys = httpx.get(url, timeout=TIMEOUT_SECONDS).raise_for_status().json()["keys"]
            self._keys, self._fetched_at = [dict(key) for key in keys], time.monotonic()
        except PROVIDER_FAULTS as error:
            logger.error("The identity provider's keys could not be fetched: %r", error)
        self._tried_at = time.monotonic()


def _claim_values(claims: dict[str, Any], path: str) -> list[str]:
    """The strings of a claim that is a list, or the words of one that is text.

    Dots in `path` reach into objects, as in Keycloak's realm_access.roles.
    """
    value: Any = claims
    for step in [path] if path in claims else path.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    if isinstance(value, str):
        return value.split()
    return [item for item in value if isinstance(item, str)] if isinstance(value, list) else []
