"""Keeping a message that was refused or partly left out, so that it can be read again."""

import hashlib
import math
import zlib
from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, and_, delete, func, or_, select, update
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import Database
from app.db.sets import insert_tuples
from app.inbox.tables import KeptPatientRow, KeptRow, UnknownCodeRow
from app.inbox.trimming import Trimmed, trim_message
from app.patients.adt.visits import Placement
from app.patients.tables import UnfiledRow
from app.settings import Settings
from siglasso.formats.bytes.hl7_message import Message
from siglasso.formats.identifiers import Identifier
from siglasso.formats.left_out import SkippedCount
from siglasso.formats.options import Choices
from siglasso.formats.people import name_of_bed
from siglasso.formats.readings import MAX_REASONS_LISTED
from siglasso.formats.times import from_microseconds, to_microseconds

MAX_PER_SENDER = 10_000
"""The most messages kept of one sender.

So a monitor which sends an unknown code every second cannot fill the disk, or push out a laboratory's messages.
"""
WERE_USED = ("skipped_superseded", "skipped_bound")
"""The codes of statements that were stored, though they do not count as readings."""
CODES_KEPT = timedelta(days=30)
_UNREADABLE = "It was refused, and is not HL7 or FHIR that can be kept."
_COLUMNS = KeptRow.__table__.columns.keys()
_PRUNED_AT_ONCE = 500
_LATE_DELIVERY = timedelta(hours=1)
"""How long after a patient has left a bed a message that names the bed may still be theirs."""


class RawMessage(NamedTuple):
    """A message as it arrived, with how to read it and who sent it. It is the first stage: see `app.ingest`."""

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
        """Whether a sender has just sent it, so that it is neither being read again nor entered by hand."""
        return not (self.kept_id or self.author)


def reasons_to_keep(skipped_counts: Sequence[SkippedCount]) -> dict[str, int]:
    """How many parts of a message were not stored, by the reason's words. With none, the message need not be kept."""
    return {counted.notice.message: counted.count for counted in skipped_counts if counted.notice.code not in WERE_USED}


class MessageFate(NamedTuple):
    """What became of a message, for the inbox."""

    raw: RawMessage
    reasons: Mapping[str, int]
    """Why it was refused, or parts of it were left out. With none there is nothing to keep."""
    is_refused: bool = False
    loses_result: bool = False
    patients: Collection[str] = ()


def keep_messages(session: Session, settings: Settings, fates: Sequence[MessageFate]) -> list[str]:
    """Keep the messages that were refused or partly left out, and update or drop those that were read again.

    Each is trimmed to what is read. Return the application that sent each new one, or "" where it does not say. If
    `keep_messages_days` is 0 no new one is stored, but the applications are still returned.
    """
    message_rows, patient_rows, applications = [], [], []
    for fate in fates:
        raw = fate.raw
        if raw.kept_id:
            _update_kept(session, raw.kept_id, fate)
        elif fate.reasons:
            encoding = raw.choices.encoding
            trimmed = trim_message(raw.content, encoding, raw.parsed, with_names=settings.store_names)
            message_rows.append(row := _row_of(fate, trimmed))
            patient_rows += [
                (name, row["id"]) for name in {*fate.patients, *(trimmed.patients if trimmed else ())} if name
            ]
            applications.append(row["application"])
    if settings.keep_messages_days and message_rows:
        insert_tuples(session, KeptRow, [[row[name] for name in _COLUMNS] for row in message_rows])
        insert_tuples(session, KeptPatientRow, sorted(patient_rows))
    return applications


def _update_kept(session: Session, kept_id: str, fate: MessageFate) -> None:
    """Record why a kept message that has been read again is still kept, or delete it if no reason is left."""
    is_this_message = KeptRow.id == kept_id
    if not fate.reasons:
        session.execute(delete(KeptRow).where(is_this_message))
        return
    columns = {"reasons": _first_reasons(fate.reasons), "is_refused": fate.is_refused}
    if not fate.is_refused:
        columns["loses_result"] = fate.loses_result
    session.execute(update(KeptRow).where(is_this_message).values(columns))


def _row_of(fate: MessageFate, trimmed: Trimmed | None) -> dict[str, Any]:
    """The columns of a message's `KeptRow`. It has no content if the message could not be trimmed."""
    raw, is_refused = fate.raw, fate.is_refused
    choices = raw.choices.model_copy(update={"encoding": trimmed.encoding}) if trimmed else Choices()
    return {
        "id": hashlib.sha256(raw.actor.encode() + b"\0" + raw.content).hexdigest()[:32],
        "received_at": now(),
        "actor": raw.actor,
        "application": trimmed.application if trimmed else "",
        "is_refused": is_refused,
        "loses_result": fate.loses_result or bool(is_refused and trimmed and trimmed.has_results),
        # A refusal can quote what was sent, and nothing says whose a file is that cannot be read.
        "reasons": _first_reasons(fate.reasons) if trimmed or not is_refused else {_UNREADABLE: 1},
        "choices": choices.model_dump(mode="json", exclude_defaults=True),
        "content": zlib.compress(trimmed.content) if trimmed else None,
    }


def _first_reasons(reasons: Mapping[str, int]) -> dict[str, int]:
    """The first `MAX_REASONS_LISTED` reasons, with their counts."""
    return dict(islice(reasons.items(), MAX_REASONS_LISTED))


def forget_messages(
    session: Session, ids: Collection[str], identifiers: Collection[Identifier] = (), beds: Collection[Placement] = ()
) -> int:
    """Delete the kept messages that name a patient, or only a bed while the patient had it, and return how many.

    `ids` are those of the patient's records, and `identifiers` and `beds` what is on record under them.
    """
    name = KeptPatientRow.name
    names = {*ids, *(identifier.value for identifier in identifiers), *map(str, identifiers)}
    matches: list[ColumnElement[bool]] = [name.in_(names)]
    # With no authority on record, the number may have come from any.
    if not identifiers:
        matches += [name.endswith(Identifier.token_ending(record), autoescape=True) for record in ids]
    for since, until, place in (bed for bed in beds if bed.place.key):
        span = [KeptRow.received_at >= from_microseconds(since)]
        if until != math.inf:
            span.append(KeptRow.received_at < from_microseconds(until) + _LATE_DELIVERY)
        matches.append(and_(name.startswith(name_of_bed(place.key, ""), autoescape=True), *span))
    naming = select(KeptPatientRow.message_id).join(KeptRow).where(or_(*matches)).correlate(None)
    return session.connection().execute(delete(KeptRow).where(KeptRow.id.in_(naming))).rowcount


def prune_inbox(database: Database, settings: Settings) -> int:
    """Delete some of what the inbox has kept too long or too much of, in one short transaction.

    Return how many messages and unfiled readings went. Old unknown codes go too.
    """
    limit = now() - timedelta(days=min(settings.keep_messages_days, settings.retention_days or math.inf))
    sender = KeptRow.actor, KeptRow.application
    with database.read() as session:
        expired_ids = list(
            session.scalars(select(KeptRow.id).where(KeptRow.received_at < limit).limit(_PRUNED_AT_ONCE))
        )
        for actor, application in session.execute(
            select(*sender).group_by(*sender).having(func.count() > MAX_PER_SENDER)
        ):
            newest_first = (
                select(KeptRow.id).filter_by(actor=actor, application=application).order_by(KeptRow.received_at.desc())
            )
            expired_ids += session.scalars(newest_first.offset(MAX_PER_SENDER).limit(_PRUNED_AT_ONCE))
        unfiled = (
            select(UnfiledRow.received)
            .where(UnfiledRow.received < to_microseconds(limit))
            .order_by(UnfiledRow.received)
        )
        until = max(session.scalars(unfiled.limit(_PRUNED_AT_ONCE)), default=None)
    with database.write() as session:
        execute = session.connection().execute
        execute(delete(UnknownCodeRow).where(UnknownCodeRow.last_at < now() - CODES_KEPT))
        gone = execute(delete(UnfiledRow).where(UnfiledRow.received <= until)).rowcount if until else 0
        return gone + execute(delete(KeptRow).where(KeptRow.id.in_(expired_ids))).rowcount
