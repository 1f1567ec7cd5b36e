"""Signing in to the pages. A session stands for the key that began it, which is checked again at every request.

The cookie is a random secret. The database has its hash, and the key encrypted with it, so neither alone gives the key.
"""

from datetime import timedelta

from cryptography.fernet import Fernet
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import delete
from starlette.requests import HTTPConnection

from app.access.named_keys import digest_of
from app.access.tables import SessionRow
from app.db.base import now
from app.db.database import Database
from app.errors import ForbiddenError, UnauthenticatedError
from app.http.routing import AppDatabase, api_router

COOKIE = "siglasso_session"
LIFETIME = timedelta(hours=12)
PAGE_HEADER = "X-SigLasso-Page"
"""Another site cannot make a browser send this: CORS does not allow it."""

router = api_router("/v1/session", "Access")


@router.post("", status_code=204)
def sign_in(request: Request, response: Response, database: AppDatabase) -> None:
    """Exchange the key in `Authorization` for the cookie that the pages use. It lasts 12 hours."""
    credential, secret = _bearer(request), Fernet.generate_key()
    if credential is None:
        raise UnauthenticatedError("A session cannot renew itself. Send the header Authorization: Bearer KEY.")
    token, sealed = secret.hex(), Fernet(secret).encrypt(credential.encode()).decode()
    with database.write() as session:
        session.execute(delete(SessionRow).where(SessionRow.expires_at <= now()))
        session.add(SessionRow(digest=digest_of(token), sealed_credential=sealed, expires_at=now() + LIFETIME))
    _set_cookie(request, response, token, LIFETIME)


@router.delete("", status_code=204)
def sign_out(request: Request, response: Response, database: AppDatabase) -> None:
    """End the session whose cookie is sent, on every replica."""
    with database.write() as session:
        session.execute(delete(SessionRow).filter_by(digest=digest_of(request.cookies.get(COOKIE, ""))))
    _set_cookie(request, response, "", timedelta(0))


async def credential_of(connection: HTTPConnection) -> str:
    """The key or token in `Authorization`, else the one that the session's cookie stands for."""
    if (credential := _bearer(connection)) is not None:
        return credential
    if "authorization" in connection.headers or not (token := connection.cookies.get(COOKIE)):
        raise UnauthenticatedError("This route needs an API key. Send the header Authorization: Bearer KEY.")
    if not _is_from_the_pages(connection):
        raise ForbiddenError(
            "The sign-in cookie works only from the service's own pages. Send the header Authorization: Bearer KEY."
        )
    return await run_in_threadpool(_unseal, connection.app.state.database, token)


def _bearer(connection: HTTPConnection) -> str | None:
    scheme, _, credential = connection.headers.get("authorization", "").partition(" ")
    return credential.strip() if scheme.lower() == "bearer" else None


def _is_from_the_pages(connection: HTTPConnection) -> bool:
    headers = connection.headers
    if PAGE_HEADER not in headers:
        return False
    if site := headers.get("sec-fetch-site"):
        return site == "same-origin"
    # Browsers leave that header out over plain HTTP, and Origin out of a page's own GET.
    if "origin" not in headers:
        return connection.scope.get("method") == "GET"
    return headers["origin"].partition("://")[2] == headers.get("host")


def _unseal(database: Database, token: str) -> str:
    with database.read() as session:
        row = session.get(SessionRow, digest_of(token))
        if row is None or row.expires_at <= now():
            raise UnauthenticatedError("The session has ended. Sign in again.")
        return Fernet(bytes.fromhex(token)).decrypt(row.sealed_credential).decode()


def _set_cookie(request: Request, response: Response, token: str, life: timedelta) -> None:
    # Origin tells of HTTPS that ends at a proxy. With no Path, a browser keeps the cookie to /v1 under any prefix.
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https://")
    response.set_cookie(
        COOKIE, token, int(life.total_seconds()), path=None, secure=secure, httponly=True, samesite="strict"
    )
