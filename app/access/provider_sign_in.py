"""Signing in through the identity provider: OpenID Connect's authorization code flow, with PKCE.

The provider sends the browser back to the pages, which hand the code on. So each cookie stays `SameSite=Strict`, and
the provider's tokens never reach the browser.
"""

import hashlib
import hmac
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any
from urllib.parse import quote

import httpx
from authlib.common.errors import AuthlibBaseError
from authlib.oauth2 import OAuth2Client
from fastapi import Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.access.audited_request import CURRENT_REQUEST
from app.access.oidc import PROVIDER_FAULTS, TIMEOUT_SECONDS, Provider, SignedInPerson
from app.access.session import begin_session, is_from_the_pages, set_cookie
from app.errors import ForbiddenError, NotFoundError, UnauthenticatedError, UnavailableError
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppDatabase, AppSettings, api_router
from app.settings import Settings, require_private_url
from siglasso.formats.people import printable
from siglasso.quoting import quoted

logger = logging.getLogger(__name__)

ATTEMPT_COOKIE = "siglasso_sign_in"
ATTEMPT_LIFETIME = timedelta(minutes=10)
ERRORS = problems(NotFoundError, *BODY_ERRORS)

router = api_router("/v1/sign-in", "Access")


class SignInMethods(BaseModel):
    """The ways of signing in that this site offers."""

    provider: bool = Field(description="Whether people can sign in through an identity provider. Keys always work.")


class SignInRequest(BaseModel):
    """The start of a sign-in through the identity provider, with the address to come back to."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"page": "https://siglasso.example/"}]})

    page: str = Field(max_length=2000, description="The pages' address. The provider must have it as a redirect URI.")


class SignInAnswer(SignInRequest):
    """The `code` and `state` that the identity provider sent the browser back with."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"page": "https://siglasso.example/", "code": "a-code", "state": "a-state"}]}
    )

    code: str = Field(max_length=8000)
    state: str = Field(max_length=200)


class Redirect(BaseModel):
    """Where to send the browser to sign in."""

    url: str


@router.get("")
async def get_sign_in_methods(settings: AppSettings) -> SignInMethods:
    """How the pages can sign someone in."""
    return SignInMethods(provider=bool(settings.oidc_client_id))


@router.post("", responses=ERRORS)
def begin_sign_in(body: SignInRequest, request: Request, response: Response, settings: AppSettings) -> Redirect:
    """For the pages: where to send the browser. The attempt lasts ten minutes."""
    provider = _provider(request, settings)
    attempt = secrets.token_urlsafe(32)
    with _client(settings, body.page) as client:
        url, _ = client.create_authorization_url(
            require_private_url(provider.discover()["authorization_endpoint"]),
            **{purpose: _derived(attempt, purpose) for purpose in ("state", "nonce", "code_verifier")},
        )
    set_cookie(request, response, ATTEMPT_COOKIE, attempt, ATTEMPT_LIFETIME)
    return Redirect(url=url)


@router.put("", status_code=204, responses=ERRORS)
def finish_sign_in(
    body: SignInAnswer, request: Request, response: Response, settings: AppSettings, database: AppDatabase
) -> None:
    """For the pages: exchange the provider's code for the session's cookie."""
    provider = _provider(request, settings)
    attempt = request.cookies.get(ATTEMPT_COOKIE)
    if not attempt or not hmac.compare_digest(body.state.encode(), _derived(attempt, "state").encode()):
        raise UnauthenticatedError("This sign-in did not begin in this browser, or took too long. Sign in again.")
    person = _identify(provider, settings, body, attempt)
    caller = provider.caller(person)
    CURRENT_REQUEST.get().actor = caller.name
    if not caller.scopes:
        raise ForbiddenError(f"{caller.signature} has no role that this service knows. Ask an admin for one.")
    begin_session(request, response, database, person)
    set_cookie(request, response, ATTEMPT_COOKIE, "", timedelta(0))


def _provider(request: Request, settings: Settings) -> Provider:
    """The provider to sign in with. Refuses if the site has none, or the request is not from its own pages."""
    if not settings.oidc_client_id:
        raise NotFoundError("This site has no identity provider to sign in with. Use a key.")
    if not is_from_the_pages(request):
        raise ForbiddenError("Signing in works only from the service's own pages.")
    provider: Provider = request.app.state.access.identities.provider
    return provider


def _identify(provider: Provider, settings: Settings, answer: SignInAnswer, attempt: str) -> SignedInPerson:
    """Exchange the provider's code for tokens, check that they are for this attempt, and return whose they are.

    `attempt` is the secret in the sign-in's cookie. If the ID token lacks a known role or a name, the claims that it
    does not have are taken from the provider's user info.
    """
    with _client(settings, answer.page) as client:
        endpoints = provider.discover()
        verifier = _derived(attempt, "code_verifier")
        tokens = client.fetch_token(
            require_private_url(endpoints["token_endpoint"]),
            code=answer.code,
            code_verifier=verifier,
            **_client_authentication(settings),
        )
        claims = provider.claims(tokens["id_token"], client.client_id)
        if claims.get("nonce") != _derived(attempt, "nonce") or claims.get("azp", client.client_id) != client.client_id:
            raise UnauthenticatedError("The provider's token is for another sign-in. Sign in again.")
        # Some providers keep the ID token small, and tell the rest only on request.
        if not (provider.roles(claims) and _display_name(claims)) and "userinfo_endpoint" in endpoints:
            bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
            response = client.session.get(require_private_url(endpoints["userinfo_endpoint"]), headers=bearer)
            user_info = response.raise_for_status().json()
            if user_info["sub"] == claims["sub"]:
                claims = user_info | claims
    return SignedInPerson(claims["sub"], provider.roles(claims), _display_name(claims))


@contextmanager
def _client(settings: Settings, page: str) -> Iterator[Any]:
    """An OAuth client that redirects to `page`. Within the block, the provider's failures are raised as refusals."""
    options = {"scope": settings.oidc_request_scope, "redirect_uri": page, "code_challenge_method": "S256"}
    try:
        with httpx.Client(timeout=TIMEOUT_SECONDS) as http:
            yield OAuth2Client(http, settings.oidc_client_id, **options)
    except AuthlibBaseError as error:
        raise UnauthenticatedError(f"The provider refused the sign-in: {quoted(str(error.error))}.") from None
    except PROVIDER_FAULTS as error:
        logger.error("The identity provider could not be used: %r", error)
        raise UnavailableError("The identity provider cannot be reached. Try again, or use an API key.") from None


def _client_authentication(settings: Settings) -> dict[str, Any]:
    """How the service names itself to the token endpoint: by HTTP Basic, or as a public client."""
    client, secret = settings.oidc_client_id or "", settings.oidc_client_secret
    if secret is None:
        return {"auth": httpx.Auth(), "client_id": client}
    return {"auth": (quote(client, safe=""), quote(secret.get_secret_value(), safe=""))}


def _derived(attempt: str, purpose: str) -> str:
    """Derive a sign-in's state, nonce or PKCE verifier from the attempt's secret.

    None of the three gives the others away, so the cookie alone need be kept.
    """
    return hmac.new(attempt.encode(), purpose.encode(), hashlib.sha256).hexdigest()


def _display_name(claims: dict[str, Any]) -> str | None:
    """What to call a person: the first of their name, user name and email address that the claims hold."""
    names = (claims.get(claim) for claim in ("name", "preferred_username", "email"))
    name = next((name for name in names if name and isinstance(name, str)), "")
    return printable(name) or None
