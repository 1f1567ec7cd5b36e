"""From a credential to its caller."""

import hmac
import time

from fastapi.concurrency import run_in_threadpool

from app.access.named_keys import FIRST_KEY_NAME, Key, digest_of, find_key
from app.access.oidc import Provider, SignedInPerson
from app.access.scopes import Caller
from app.db.base import now
from app.db.database import Database
from app.errors import StartupError, UnauthenticatedError
from app.settings import Settings
from siglasso.notices import notice

KEY_CACHE_SECONDS = 0.5
"""So long, at most, does a revoked key still work on another replica."""


class LapsedKeyError(UnauthenticatedError):
    """The API key has been revoked or has expired. `actor` is its name for the audit trail."""

    def __init__(self, key: Key) -> None:
        lapse = "been revoked" if key.revoked_at else "expired"
        super().__init__(notice("key_lapsed", "The API key has {lapse}. Ask for a new one.", lapse=lapse))
        self.actor = f"key:{key.name}"


class Identities:
    """Tells who a credential belongs to: the first admin key, a named key, or someone the provider vouches for."""

    def __init__(self, settings: Settings, database: Database, first_key: str) -> None:
        self._database = database
        self._first_digest = digest_of(first_key)
        self.provider = Provider(settings) if settings.oidc_issuer else None
        if settings.oidc_client_id and not self.provider:
            raise StartupError("SIGLASSO_OIDC_CLIENT_ID: set SIGLASSO_OIDC_ISSUER too.")
        self._key_cache: dict[str, tuple[float, Key]] = {}

    async def caller(self, credential: str | SignedInPerson) -> Caller:
        """The caller that a key, a token or a signed-in person stands for. Raises `UnauthenticatedError` if none.

        Text is tried as the first admin key, then as a provider's token if it has that form, and then as a named key,
        which must not be revoked or expired.
        """
        if isinstance(credential, SignedInPerson):
            if self.provider is None:
                raise UnauthenticatedError("This site no longer has an identity provider. Sign in with a key.")
            return self.provider.caller(credential)
        digest = digest_of(credential)
        if hmac.compare_digest(digest, self._first_digest):
            return Caller(f"key:{FIRST_KEY_NAME}", frozenset({"admin"}))
        if self.provider and credential.count(".") == 2:
            return self.provider.caller(await run_in_threadpool(self.provider.bearer_of, credential))
        looked_up_at, key = self._key_cache.get(digest, (-float("inf"), None))
        if time.monotonic() - looked_up_at > KEY_CACHE_SECONDS:
            key = await run_in_threadpool(self._look_up, digest)
        if key is None:
            raise UnauthenticatedError(
                "The API key is wrong. The first is SIGLASSO_API_KEY or, if that is unset, in api_key in the home."
            )
        if key.revoked_at or (key.expires_at and key.expires_at <= now()):
            raise LapsedKeyError(key)
        return Caller(f"key:{key.name}", frozenset(key.scopes), key.rate_limit_per_minute)

    def clear_key_cache(self) -> None:
        """Forget the cached keys, so that a revocation takes effect in this process at once."""
        self._key_cache = {}

    def _look_up(self, digest: str) -> Key | None:
        """Read the key with this digest from the database, and cache it if there is one."""
        looked_up_at = time.monotonic()
        with self._database.read() as session:
            key = find_key(session, digest)
        if key:
            self._key_cache[digest] = looked_up_at, key
        return key
