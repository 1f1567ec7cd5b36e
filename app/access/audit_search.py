"""Searching the audit trail."""

from collections import defaultdict
from datetime import datetime
from urllib.parse import unquote

from pydantic import AwareDatetime, BaseModel, Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.access.audit import subject
from app.access.tables import AuditRow
from app.http.paging import Page, PageRequest
from siglasso.formats.times import from_microseconds, to_microseconds

REFUSALS = (401, 403, 429)


class AuditFilter(BaseModel):
    """What to search the audit trail for. An entry must match every field that is given.

    `refused` asks for the entries with the status 401, 403 or 429, or when false for all the others.
    """

    actor: str | None = Field(None, description="Such as key:engine, oidc:SUBJECT or anonymous.")
    action: str | None = Field(None, description="A route's operation id.")
    patient: str | None = None
    model: str | None = None
    alias: str | None = None
    key: str | None = None
    refused: bool | None = None
    since: AwareDatetime | None = None
    until: AwareDatetime | None = None


class AuditEntry(BaseModel):
    """One entry of the audit trail: who did what and when, what it concerned, and how it was answered."""

    id: int
    time: datetime
    actor: str
    action: str
    status: int
    subjects: dict[str, list[str]] = Field(description="By kind: patient, model, version, alias, key and so on.")
    address: str
    request_id: str
    digest: str


def search(session: Session, filters: AuditFilter, paging: PageRequest) -> Page[AuditEntry]:
    """One page of the audit entries that match every filter, newest first."""
    query = select(AuditRow).filter_by(**filters.model_dump(include={"actor", "action"}, exclude_none=True))
    for kind, name in filters.model_dump(include={"patient", "model", "alias", "key"}, exclude_none=True).items():
        # Not LIKE, which ignores letter case on SQLite.
        query = query.where(func.replace(AuditRow.subjects, subject(kind, name), "") != AuditRow.subjects)
    if filters.refused is not None:
        query = query.where(AuditRow.status.in_(REFUSALS) if filters.refused else AuditRow.status.not_in(REFUSALS))
    if filters.since:
        query = query.where(AuditRow.time >= to_microseconds(filters.since))
    if filters.until:
        query = query.where(AuditRow.time <= to_microseconds(filters.until))
    return paging.fetch(session, query.order_by(AuditRow.id.desc()), _present)


def _present(row: AuditRow) -> AuditEntry:
    """A stored entry as the API shows it, with its subjects decoded and grouped by kind."""
    subjects = defaultdict(list)
    for kind, _, name in (item.partition("=") for item in row.subjects.split()):
        subjects[kind].append(unquote(name))
    columns = {name: getattr(row, name) for name in AuditEntry.model_fields.keys() - {"time", "subjects"}}
    return AuditEntry(**columns, time=from_microseconds(row.time), subjects=subjects)
