"""The audit trail: a chain of digests, whose end is sealed with the site's audit key."""

import hashlib
import hmac
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import quote

from sqlalchemy import insert, select, update
from sqlalchemy.orm import Session

from app.access.tables import AuditHeadRow, AuditRow
from app.db.base import now
from app.db.database import insert_if_absent
from app.db.driver import Driver
from siglasso.formats.times import to_microseconds

SEAL_BROKEN = "seal_broken"
_HEAD = select(AuditHeadRow.entries, AuditHeadRow.digest, AuditHeadRow.seal).with_for_update()
_APPEND, _MOVE_HEAD = insert(AuditRow), update(AuditHeadRow)


class AuditEntry(NamedTuple):
    time: int
    actor: str
    action: str
    status: int
    subjects: str
    address: str
    request_id: str


def entry_of(
    actor: str, action: str, status: int, subjects: Mapping[str, Iterable[str]], address: str = "", request_id: str = ""
) -> AuditEntry:
    named = "".join(subject(kind, name) for kind, names in subjects.items() for name in dict.fromkeys(names))
    return AuditEntry(to_microseconds(now()), _storable(actor), action, status, named, _storable(address), request_id)


def subject(kind: str, name: str) -> str:
    return f" {kind}={quote(name[:200], safe='', errors='replace')} "


def append(session: Session, entries: Sequence[AuditEntry], key: str) -> None:
    """The head's row is the lock that keeps replicas to one chain."""
    while not (heads := Driver.of(session).fetch(_HEAD)):
        insert_if_absent(session, AuditHeadRow, id=1, entries=0, digest="", seal=_seal(key, 0, ""))
    count, digest, seal = heads[0]
    if not hmac.compare_digest(seal, _seal(key, count, digest)):
        # Sealing over a forged head in silence would launder it.
        entries = [entry_of("service", SEAL_BROKEN, 500, {}), *entries]
    rows = []
    for entry in entries:
        count += 1
        digest = _chained(digest, count, entry)
        rows.append({"id": count, **entry._asdict(), "digest": digest})
    session.connection().execute(_APPEND, rows)
    session.connection().execute(_MOVE_HEAD, {"entries": count, "digest": digest, "seal": _seal(key, count, digest)})


class Verdict(NamedTuple):
    entries: int
    digest: str
    faults: list[str]


def verify(session: Session, key: str, anchor: tuple[int, str] | None = None) -> Verdict:
    """`anchor` is an entry's number and digest, from an earlier check that was kept elsewhere."""
    head = session.get(AuditHeadRow, 1)
    sealed = (head.entries, head.digest) if head else (0, "")
    faults, count, digest, seen = [], 0, "", {(0, "")}
    if head and not hmac.compare_digest(head.seal, _seal(key, *sealed)):
        faults.append("The seal is wrong: the trail was rewritten, or SIGLASSO_AUDIT_KEY is not the service's.")
    fields = [getattr(AuditRow, name) for name in AuditEntry._fields]
    query = select(AuditRow.id, AuditRow.digest, *fields).order_by(AuditRow.id).execution_options(yield_per=5000)
    for number, stored, *values in session.execute(query):
        entry = AuditEntry(*values)
        if number != count + 1:
            faults.append(f"Entries {count + 1} to {number - 1} are missing.")
        elif stored != _chained(digest, number, entry):
            faults.append(f"Entry {number} was changed.")
        if entry.action == SEAL_BROKEN:
            faults.append(f"Before entry {number} the trail was rewritten, or SIGLASSO_AUDIT_KEY changed.")
        count, digest = number, stored
        seen |= {(count, digest)} & {sealed, anchor}
    # Entries may be added while this runs, so the head that was read need not be the last of them.
    latest = session.scalar(select(AuditHeadRow.entries)) or 0
    if sealed not in seen or count > latest:
        faults.append(f"The trail should end at entry {sealed[0]}, but its end was cut off, changed or added to.")
    if anchor and anchor not in seen:
        faults.append(f"Entry {anchor[0]} is not as it was when the anchor was taken.")
    return Verdict(count, digest, faults)


def _chained(previous: str, number: int, entry: AuditEntry) -> str:
    return hashlib.sha256(json.dumps([previous, number, *entry]).encode()).hexdigest()


def _seal(key: str, entries: int, digest: str) -> str:
    return hmac.new(key.encode(), f"{entries}:{digest}".encode(), "sha256").hexdigest()


def _storable(text: str) -> str:
    return text[:300].replace("\0", "").encode(errors="replace").decode()
