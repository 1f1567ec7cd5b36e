"""One request as the audit trail will have it. A route adds what its URL does not already say."""

from collections import defaultdict
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field

from app.access.scopes import Caller


@dataclass
class AuditedRequest:
    action: str
    actor: str = "anonymous"
    caller: Caller | None = None
    subjects: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))


CURRENT_REQUEST: ContextVar[AuditedRequest] = ContextVar("visit")


def signature() -> str:
    """Of whoever made this request."""
    visit = CURRENT_REQUEST.get()
    return visit.caller.signature if visit.caller else visit.actor


def concerns(kind: str, names: Iterable[object]) -> None:
    CURRENT_REQUEST.get().subjects[kind].extend(map(str, names))
