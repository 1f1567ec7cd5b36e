"""One request as the audit trail will have it. A route adds what its URL does not already say."""

from collections import defaultdict
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field

from app.access.scopes import Caller


@dataclass
class AuditedRequest:
    """Who made a request, which route it asked for, and what it concerned, gathered for its audit entry."""

    action: str
    actor: str = "anonymous"
    caller: Caller | None = None
    subjects: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))


CURRENT_REQUEST: ContextVar[AuditedRequest] = ContextVar("audited_request")


def caller_signature() -> str:
    """The name to record for whoever made the current request, as when they acknowledge an alert or enter a reading.

    It is the caller's `signature`, or on a route that needs no credential the actor of the audit entry.
    """
    request = CURRENT_REQUEST.get()
    return request.caller.signature if request.caller else request.actor


def add_audit_subjects(kind: str, names: Iterable[object]) -> None:
    """Add subjects of one kind, such as patients, to the current request's audit entry."""
    CURRENT_REQUEST.get().subjects[kind].extend(map(str, names))
