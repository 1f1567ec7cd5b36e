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


class NewAuditEntry(NamedTuple):
    """What an entry of the audit trail records, without the number and digest that the chain gives it."""

    time: int
    actor: str
    action: str
    status: int
    subjects: str
    address: str
    request_id: str


def entry_of(
    actor: str, action: str, status: int, subjects: Mapping[str, Iterable[str]], address: str = "", request_id: str = ""
) -> NewAuditEntry:
    """Make an audit entry, timed now. `subjects` has the names of what it concerns, by kind, such as patient."""
    named = "".join(subject(kind, name) for kind, names in subjects.items() for name in dict.fromkeys(names))
    return NewAuditEntry(
        to_microseconds(now()), _storable(actor), action, status, named, _storable(address), request_id
    )


def subject(kind: str, name: str) -> str:
    """Write one subject of an entry as it is stored and searched for: ` kind=name `.

    The name is cut to 200 characters and percent-encoded.
    """
    return f" {kind}={quote(name[:200], safe='', errors='replace')} "


def append(session: Session, entries: Sequence[NewAuditEntry], key: str) -> None:
    """Add entries to the end of the audit trail, and seal the new end with the audit key.

    If the old end's seal is wrong, an entry that says so goes in first. The head's row is the lock that keeps replicas
    to one chain.
    """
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
    """What a check of the audit trail found: its length, its last digest, and each fault as a sentence."""

    entries: int
    digest: str
    faults: list[str]


def verify(session: Session, key: str, anchor: tuple[int, str] | None = None) -> Verdict:
    """Check the whole audit trail for entries that were changed, removed or added.

    `anchor` is an entry's number and digest, from an earlier check that was kept elsewhere.
    """
    head = session.get(AuditHeadRow, 1)
    sealed_end = (head.entries, head.digest) if head else (0, "")
    faults = []
    count, digest = 0, ""
    checkpoints_met = {(count, digest)}
    if head and not hmac.compare_digest(head.seal, _seal(key, *sealed_end)):
        faults.append("The seal is wrong: the trail was rewritten, or SIGLASSO_AUDIT_KEY is not the service's.")
    fields = [getattr(AuditRow, name) for name in NewAuditEntry._fields]
    query = select(AuditRow.id, AuditRow.digest, *fields).order_by(AuditRow.id).execution_options(yield_per=5000)
    for number, stored_digest, *values in session.execute(query):
        entry = NewAuditEntry(*values)
        if number != count + 1:
            faults.append(f"Entries {count + 1} to {number - 1} are missing.")
        elif stored_digest != _chained(digest, number, entry):
            faults.append(f"Entry {number} was changed.")
        if entry.action == SEAL_BROKEN:
            faults.append(f"Before entry {number} the trail was rewritten, or SIGLASSO_AUDIT_KEY changed.")
        count, digest = number, stored_digest
        if (count, digest) in (sealed_end, anchor):
            checkpoints_met.add((count, digest))
    # Entries may be added while this runs, so the head that was read need not be the last of them.
    latest = session.scalar(select(AuditHeadRow.entries)) or 0
    if sealed_end not in checkpoints_met or count > latest:
        faults.append(f"The trail should end at entry {sealed_end[0]}, but its end was cut off, changed or added to.")
    if anchor and anchor not in checkpoints_met:
        faults.append(f"Entry {anchor[0]} is not as it was when the anchor was taken.")
    return Verdict(count, digest, faults)


def _chained(previous: str, number: int, entry: NewAuditEntry) -> str:
    """The digest of an entry, which covers its number and the digest of the entry before it."""
    return hashlib.sha256(json.dumps([previous, number, *entry]).encode()).hexdigest()


def _seal(key: str, entries: int, digest: str) -> str:
    """The HMAC of the trail's length and last digest, which only a holder of the audit key can make."""
    return hmac.new(key.encode(), f"{entries}:{digest}".encode(), "sha256").hexdigest()


def _storable(text: str) -> str:
    """The text cut to 300 characters, without what a database cannot hold: NUL and lone surrogates."""
    return text[:300].replace("\0", "").encode(errors="replace").decode()
