"""The routes for API keys, the audit trail, and asking who you are."""

from typing import Annotated

from fastapi import Depends, Path, Query, Request
from pydantic import BaseModel, Field

from app.access import audit_search, named_keys
from app.access.audit_search import AuditEntry, AuditFilter
from app.access.audited_request import CURRENT_REQUEST, add_audit_subjects
from app.access.guard import Access
from app.access.named_keys import Key, KeyRequest, NewKey
from app.access.scopes import ScopeName
from app.errors import ConflictError
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, api_router

router = api_router("/v1", "Access")


class CallerOut(BaseModel):
    """Who the service takes the caller for, and the scopes that they hold."""

    name: str
    scopes: list[ScopeName]
    person: str | None = Field(None, description="Only for someone who signed in through the identity provider.")


async def _access(request: Request) -> Access:
    access: Access = request.app.state.access
    return access


async def _filter(filters: Annotated[AuditFilter, Query()]) -> AuditFilter:
    return filters


AppAccess = Annotated[Access, Depends(_access)]


@router.get("/me", response_model_exclude_none=True)
async def get_caller() -> CallerOut:
    """Who the service takes you for."""
    caller = CURRENT_REQUEST.get().caller
    assert caller
    return CallerOut(name=caller.name, scopes=sorted(caller.scopes), person=caller.person)


@router.post("/keys", status_code=201, responses=problems(ConflictError, *BODY_ERRORS))
def create_key(body: KeyRequest, database: AppDatabase) -> NewKey:
    """Make a key. It is shown once, and only its hash is kept."""
    add_audit_subjects("key", [body.name])
    add_audit_subjects("scope", body.scopes)
    with database.write() as session:
        return named_keys.create_key(session, body)


@router.get("/keys")
def list_keys(database: AppDatabase, paging: Paging) -> Page[Key]:
    """The named keys, with those that are revoked or expired."""
    with database.read() as session:
        return named_keys.list_keys(session, paging)


@router.delete("/keys/{key}", status_code=204, responses=MISSING)
def revoke_key(
    key: Annotated[str, Path(description="Its name.", examples=["engine"])], database: AppDatabase, access: AppAccess
) -> None:
    """Revoke a key: at once here, and within a second on every replica."""
    with database.write() as session:
        named_keys.revoke_key(session, key)
    access.identities.clear_key_cache()


@router.get("/audit")
def search_audit(
    filters: Annotated[AuditFilter, Depends(_filter)], database: AppDatabase, access: AppAccess, paging: Paging
) -> Page[AuditEntry]:
    """Who read or changed what, and who was refused, newest first."""
    add_audit_subjects("patient", [filters.patient] if filters.patient else [])
    access.audit.flush().result()
    with database.read() as session:
        return audit_search.search(session, filters, paging)
