"""Signing in to the pages. A session stands for a person, or for a key, which is checked again at every request.

The cookie is a random secret. The database has its hash, and the key encrypted with it, so neither alone gives the key.
"""

import json
from datetime import timedelta

from cryptography.fernet import Fernet
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import delete
from starlette.requests import HTTPConnection

from app.access.named_keys import digest_of
from app.access.oidc import SignedInPerson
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
    if (credential := _bearer(request)) is None:
        raise UnauthenticatedError("A session cannot renew itself. Send the header Authorization: Bearer KEY.")
    begin_session(request, response, database, credential)


@router.delete("", status_code=204)
def sign_out(request: Request, response: Response, database: AppDatabase) -> None:
    """End the session whose cookie is sent, on every replica."""
    with database.write() as session:
        session.execute(delete(SessionRow).filter_by(digest=digest_of(request.cookies.get(COOKIE, ""))))
    set_cookie(request, response, COOKIE, "", timedelta(0))


def begin_session(request: Request, response: Response, database: Database, credential: str | SignedInPerson) -> None:
    """Store a new session for a key or a person, and set its cookie. Expired sessions are deleted meanwhile."""
    secret = Fernet.generate_key()
    plain_text = credential if isinstance(credential, str) else json.dumps(credential)
    sealed = Fernet(secret).encrypt(plain_text.encode())
    row = SessionRow(
        digest=digest_of(secret.hex()),
        sealed_credential=sealed.decode(),
        is_person=isinstance(credential, SignedInPerson),
        expires_at=now() + LIFETIME,
    )
    with database.write() as session:
        session.execute(delete(SessionRow).where(SessionRow.expires_at <= now()))
        session.add(row)
    set_cookie(request, response, COOKIE, secret.hex(), LIFETIME)


async def credential_of(connection: HTTPConnection) -> str | SignedInPerson:
    """The key or token in `Authorization`, else what the session's cookie stands for.

    It refuses a request with neither, an ended session, and a cookie that is not sent by the service's own pages.
    """
    if (credential := _bearer(connection)) is not None:
        return credential
    if "authorization" in connection.headers or not (token := connection.cookies.get(COOKIE)):
        raise UnauthenticatedError("This route needs an API key. Send the header Authorization: Bearer KEY.")
    if not is_from_the_pages(connection):
        raise ForbiddenError(
            "The sign-in cookie works only from the service's own pages. Send the header Authorization: Bearer KEY."
        )
    return await run_in_threadpool(_unseal, connection.app.state.database, token)


def _bearer(connection: HTTPConnection) -> str | None:
    """The key or token in the header `Authorization: Bearer`, if there is one."""
    scheme, _, credential = connection.headers.get("authorization", "").partition(" ")
    return credential.strip() if scheme.lower() == "bearer" else None


def is_from_the_pages(connection: HTTPConnection) -> bool:
    """Whether a request came from the service's own pages, which guards the cookie against other sites.

    It must have `PAGE_HEADER`. Then Sec-Fetch-Site decides, or else Origin, and with neither only a GET passes.
    """
    headers = connection.headers
    if PAGE_HEADER not in headers:
        return False
    if site := headers.get("sec-fetch-site"):
        return site == "same-origin"
    # Browsers leave that header out over plain HTTP, and Origin out of a page's own GET.
    if "origin" not in headers:
        return connection.scope.get("method") == "GET"
    return headers["origin"].partition("://")[2] == headers.get("host")


def _unseal(database: Database, token: str) -> str | SignedInPerson:
    """Decrypt the key or the person that a session's cookie stands for. Refuses if the session has ended."""
    with database.read() as session:
        row = session.get(SessionRow, digest_of(token))
        if row is None or row.expires_at <= now():
            raise UnauthenticatedError("The session has ended. Sign in again.")
        credential = Fernet(bytes.fromhex(token)).decrypt(row.sealed_credential).decode()
        return SignedInPerson(*json.loads(credential)) if row.is_person else credential


def set_cookie(request: Request, response: Response, name: str, token: str, lifetime: timedelta) -> None:
    """Set a cookie that scripts cannot read and other sites cannot send. A lifetime of zero deletes it."""
    # Origin tells of HTTPS that ends at a proxy. With no Path, a browser keeps the cookie to /v1 under any prefix.
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https://")
    response.set_cookie(
        name, token, int(lifetime.total_seconds()), path=None, secure=secure, httponly=True, samesite="strict"
    )
