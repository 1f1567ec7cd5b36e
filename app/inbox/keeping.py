"""Keeping a message that was refused or partly left out, so that it can be read again."""

import hashlib
import math
import zlib
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import and_, delete, func, or_, select, update
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import Database
from app.db.sets import insert_tuples
from app.inbox.tables import KeptPatientRow, KeptRow, UnknownCodeRow
from app.inbox.trimming import Trimmed, trimmed
from app.patients.adt.visits import Placement
from app.patients.tables import UnfiledRow
from app.settings import Settings
from siglasso.formats.bytes.hl7_message import Message
from siglasso.formats.left_out import SkippedCount
from siglasso.formats.options import Choices
from siglasso.formats.identifiers import Identifier
from siglasso.formats.people import name_of_bed
from siglasso.formats.readings import MAX_REASONS_LISTED
from siglasso.formats.times import from_microseconds, to_microseconds

MAX_PER_SENDER = 10_000
"""So that a monitor which sends an unknown code every second cannot fill the disk, or push out a laboratory's."""
WERE_USED = ("skipped_superseded", "skipped_bound")
"""The codes of statements that were stored, though they do not count as readings."""
CODES_KEPT = timedelta(days=30)
_UNREADABLE = "It was refused, and is not HL7 or FHIR that can be kept."
_COLUMNS = KeptRow.__table__.columns.keys()
_AT_ONCE = 500
_LATE = timedelta(hours=1)


class RawMessage(NamedTuple):
    content: bytes
    choices: Choices
    actor: str
    """The key or the MLLP connection that it came by."""
    kept_id: str | None = None
    """Set if it is being read again."""
    author: str | None = None
    """Set if it was entered by hand."""
    parsed: Message | None = None
    """Set once it has been parsed, if it is one HL7 message."""

    @property
    def is_from_a_feed(self) -> bool:
        return not (self.kept_id or self.author)


def reasons_to_keep(skipped_counts: Sequence[SkippedCount]) -> dict[str, int]:
    """How many parts of a message were not stored, by the reason's words. With none, the message need not be kept."""
    return {counted.notice.message: counted.count for counted in skipped_counts if counted.notice.code not in WERE_USED}


class Leftover(NamedTuple):
    """What became of a message, for the inbox."""

    raw: RawMessage
    reasons: Mapping[str, int]
    """Why it was refused, or parts of it were left out. With none there is nothing to keep."""
    is_refused: bool = False
    loses_result: bool = False
    patients: Collection[str] = ()


def keep(session: Session, settings: Settings, leftovers: Sequence[Leftover]) -> list[str]:
    """Keep those that have reasons, and return the application that sent each of them, where it says."""
    messages, names, applications = [], [], []
    for leftover in leftovers:
        raw = leftover.raw
        if raw.kept_id:
            _update_kept(session, raw.kept_id, leftover)
        elif leftover.reasons:
            encoding = raw.choices.encoding
            found = trimmed(raw.content, encoding, raw.parsed, with_names=settings.store_names)
            messages.append(row := _row_of(leftover, found))
            names += [(name, row["id"]) for name in {*leftover.patients, *(found.patients if found else ())} if name]
            applications.append(row["application"])
    if settings.keep_messages_days and messages:
        insert_tuples(session, KeptRow, [[row[name] for name in _COLUMNS] for row in messages])
        insert_tuples(session, KeptPatientRow, sorted(names))
    return applications


def _update_kept(session: Session, kept_id: str, leftover: Leftover) -> None:
    """After a kept message has been read again. With no reasons left, it is done with."""
    own, still = KeptRow.id == kept_id, {"reasons": _listed(leftover.reasons), "is_refused": leftover.is_refused}
    still |= {} if leftover.is_refused else {"loses_result": leftover.loses_result}
    session.execute(update(KeptRow).where(own).values(still) if leftover.reasons else delete(KeptRow).where(own))


def _row_of(leftover: Leftover, found: Trimmed | None) -> dict[str, Any]:
    raw, is_refused = leftover.raw, leftover.is_refused
    choices = raw.choices.model_copy(update={"encoding": found.encoding}) if found else Choices()
    return {
        "id": hashlib.sha256(raw.actor.encode() + b"\0" + raw.content).hexdigest()[:32],
        "received_at": now(),
        "actor": raw.actor,
        "application": found.application if found else "",
        "is_refused": is_refused,
        "loses_result": leftover.loses_result or bool(is_refused and found and found.has_results),
        # A refusal can quote what was sent, and nothing says whose a file is that cannot be read.
        "reasons": _listed(leftover.reasons) if found or not is_refused else {_UNREADABLE: 1},
        "choices": choices.model_dump(mode="json", exclude_defaults=True),
        "content": zlib.compress(found.content) if found else None,
    }


def _listed(reasons: Mapping[str, int]) -> dict[str, int]:
    return dict(islice(reasons.items(), MAX_REASONS_LISTED))


def forget_messages(
    session: Session, ids: Collection[str], known: Collection[Identifier] = (), beds: Collection[Placement] = ()
) -> int:
    """Those that name a patient, or only a bed while the patient had it. Return how many."""
    name = KeptPatientRow.name
    names = {*ids, *(one.value for one in known), *(f"{one.system}|{one.value}" for one in known)}
    # With no authority on record, the number may have come from any.
    is_ours = [name.in_(names), *(name.endswith(f"|{own}", autoescape=True) for own in ids if not known)]
    for since, until, place in (bed for bed in beds if bed.place.key):
        span = [KeptRow.received_at >= from_microseconds(since)]
        span += [] if until == math.inf else [KeptRow.received_at < from_microseconds(until) + _LATE]
        is_ours.append(and_(name.startswith(name_of_bed(place.key, ""), autoescape=True), *span))
    naming = select(KeptPatientRow.message_id).join(KeptRow).where(or_(*is_ours)).correlate(None)
    return session.connection().execute(delete(KeptRow).where(KeptRow.id.in_(naming))).rowcount


def prune_inbox(database: Database, settings: Settings) -> int:
    """One short transaction. Return how many messages and unfiled readings went."""
    limit = now() - timedelta(days=min(settings.keep_messages_days, settings.retention_days or math.inf))
    sender = KeptRow.actor, KeptRow.application
    with database.read() as session:
        old = list(session.scalars(select(KeptRow.id).where(KeptRow.received_at < limit).limit(_AT_ONCE)))
        for actor, application in session.execute(
            select(*sender).group_by(*sender).having(func.count() > MAX_PER_SENDER)
        ):
            own = (
                select(KeptRow.id).filter_by(actor=actor, application=application).order_by(KeptRow.received_at.desc())
            )
            old += session.scalars(own.offset(MAX_PER_SENDER).limit(_AT_ONCE))
        unfiled = (
            select(UnfiledRow.received)
            .where(UnfiledRow.received < to_microseconds(limit))
            .order_by(UnfiledRow.received)
        )
        until = max(session.scalars(unfiled.limit(_AT_ONCE)), default=None)
    with database.write() as session:
        run = session.connection().execute
        run(delete(UnknownCodeRow).where(UnknownCodeRow.last_at < now() - CODES_KEPT))
        gone = run(delete(UnfiledRow).where(UnfiledRow.received <= until)).rowcount if until else 0
        return gone + run(delete(KeptRow).where(KeptRow.id.in_(old))).rowcount
