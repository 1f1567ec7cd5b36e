"""Stores one frame's message, and decides what its sender is told."""

import codecs
import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from itertools import islice
from types import MappingProxyType
from typing import NamedTuple

from app.access.audit import entry_of
from app.access.audit_writer import AuditWriter
from app.errors import ConflictError, UnavailableError
from app.feeds.mllp.acks import Answer, Condition, Note, acknowledge, acknowledge_as_asked
from app.feeds.mllp.framing import Frame
from app.http.batcher import Batcher
from app.inbox.keeping import WERE_USED, RawMessage
from app.ingest.messages import ParsedMessage
from app.ingest.receipts import audit_subjects
from app.ingest.reception import Reception
from app.patients.schemas import Receipt
from app.settings import Settings
from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.bytes.hl7_message import Message, parse_message, split_messages
from siglasso.formats.hl7.reader import KINDS
from siglasso.formats.options import Choices
from siglasso.quoting import quoted

logger = logging.getLogger(__name__)

_CONDITIONS = {
    **dict.fromkeys(WERE_USED, Condition.ACCEPTED),
    "skipped_missing": Condition.ACCEPTED,
    "skipped_not_a_reading": Condition.ACCEPTED,
    "skipped_unknown_code": Condition.ACCEPTED,
    "skipped_no_patient": Condition.REQUIRED_FIELD_MISSING,
}
"""The HL7 condition of each code for leaving a reading out.

What the sender meant, or the service has no use for, is accepted. A code that is not here is `UNUSABLE_DATA`, so that
the sender hears of a new kind of fault.
"""


class Peer(NamedTuple):
    """The sender at the other end of a connection."""

    address: str
    name: str = ""
    """The common name in its certificate."""


class Reply(NamedTuple):
    """What came of one frame: the answer for its sender, and what the audit trail records."""

    answer: Answer
    status: HTTPStatus
    """Its nearest equivalent, for the audit trail."""
    subjects: Mapping[str, Sequence[str]] = MappingProxyType({})
    parsed: Message | None = None
    """The message, if it was stored. Its header need not be parsed again."""


class Receiver:
    """Stores the messages of all MLLP connections, in shared batches, and audits and answers each."""

    def __init__(self, settings: Settings, reception: Reception, audit: AuditWriter) -> None:
        self._settings = settings
        self._reception = reception
        self._audit = audit
        self._batcher = Batcher[RawMessage, Receipt | ParsedMessage](reception.store_batch)
        self._choices = Choices(decimal=settings.mllp_decimal)

    def receive(self, frame: Frame, sender: Peer, idle_since: float = math.inf) -> list[bytes]:
        """Store and audit a frame's message, and return its acknowledgements once it is committed or refused.

        There is one, unless enhanced mode is on. `idle_since` is the monotonic time of this connection's last answer,
        which sets how long it waits to share a batch.
        """
        actor = f"mllp:{sender.name or sender.address}"
        reply = self._store_and_reply(frame, RawMessage(frame.content, self._choices, actor), idle_since)
        try:
            self._audit.write_soon(entry_of(actor, "mllp_message", reply.status, reply.subjects, sender.address))
        except UnavailableError as error:
            reply = _try_again(error.detail, HTTPStatus.SERVICE_UNAVAILABLE)
        if self._settings.mllp_enhanced_acknowledgement:
            is_committed = reply.status == HTTPStatus.OK
            return acknowledge_as_asked(frame.content, reply.answer, reply.parsed, is_committed=is_committed)
        return [acknowledge(frame.content, reply.answer, reply.parsed)]

    def _store_and_reply(self, frame: Frame, raw: RawMessage, idle_since: float) -> Reply:
        """Parse and store a frame's message. Every failure becomes a reply, so that the sender always gets one.

        A frame that `_parse` rejects is recorded as refused, without its content if it is too large.
        """
        try:
            if isinstance(parsed := self._parse(frame), Reply):
                # The start of a frame that is too large could be read again as if it were the whole.
                kept = raw._replace(content=b"") if frame.too_large else raw
                self._reception.refuse(kept, parsed.answer.notes[0].text)
                return parsed
            outcome = self._batcher.do(raw._replace(parsed=parsed), frame.content, idle_since)
            receipt = self._reception.store(outcome) if isinstance(outcome, ParsedMessage) else outcome
            return Reply(_answer_to(receipt), HTTPStatus.OK, audit_subjects(receipt), parsed)
        except (InvalidInputError, ConflictError) as error:
            answer = Answer("AE", "Nothing was stored.", [Note(Condition.UNUSABLE_DATA, error.detail)])
            is_conflict = isinstance(error, ConflictError)
            return Reply(answer, HTTPStatus.CONFLICT if is_conflict else HTTPStatus.UNPROCESSABLE_ENTITY)
        except TooLargeError as error:
            return _rejected(Condition.NOT_PROCESSED, error.detail, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        except UnavailableError as error:
            logger.warning("An MLLP message was rejected, as the database cannot be used.")
            return _try_again(error.detail, HTTPStatus.SERVICE_UNAVAILABLE)
        except Exception as error:
            # Its text may hold patient data.
            logger.error("An MLLP message could not be stored: %s.", type(error).__name__)
            return _try_again("The service failed. If this lasts, see its log.", HTTPStatus.INTERNAL_SERVER_ERROR)

    def _parse(self, frame: Frame) -> Message | Reply:
        """Parse the frame's one HL7 message, or return the reply that rejects the frame.

        It rejects one that is too large, holds no message or several, cannot be parsed, or is of a type not read.
        """
        if frame.too_large:
            reason = (
                f"The frame is over {self._settings.mllp_max_frame_bytes:,} bytes. "
                "Send it without attachments, or raise SIGLASSO_MLLP_MAX_FRAME_BYTES."
            )
            return _rejected(Condition.NOT_PROCESSED, reason, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        messages = list(islice(split_messages(frame.content), 1, 3))
        if len(messages) != 1:
            fault = "several messages" if messages else "no MSH segment"
            return _rejected(Condition.UNREADABLE_MESSAGE, f"The frame has {fault}. Send one message in each.")
        try:
            message = parse_message(messages[0], "utf-8" if frame.content.startswith(codecs.BOM_UTF8) else None)
        except InvalidInputError as error:
            return _rejected(Condition.UNREADABLE_MESSAGE, error.detail)
        if message.kind not in KINDS:
            reason = f"Messages of type {quoted(message.kind)} are not read. Leave them out of this feed."
            return _rejected(Condition.UNSUPPORTED_TYPE, reason, HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
        return message


def _answer_to(receipt: Receipt) -> Answer:
    """Put a receipt in HL7's terms: AE if a reading was left out for a fault, else AA, with a note for each reason."""
    first_places = {skipped.notice: skipped.where for skipped in reversed(receipt.skipped)}
    notes: defaultdict[Condition, list[Note]] = defaultdict(list)
    faulty = 0
    for counted in receipt.skipped_counts:
        reason = counted.notice
        condition = _CONDITIONS.get(reason.code, Condition.UNUSABLE_DATA)
        others = f" and {counted.count - 1} more" if counted.count > 1 else ""
        notes[condition].append(Note(condition, f"{first_places.get(reason, 'A result')}{others}: {reason.message}."))
        if condition is not Condition.ACCEPTED:
            faulty += counted.count
    counts = {
        "repeated": receipt.repeated,
        "discharges": receipt.discharges,
        "changes to patients": sum(change.kind != "discharge" for change in receipt.changes),
        "matching no result": receipt.unmatched,
        "faulty and left out": faulty,
    }
    summary = ", ".join([f"Stored {receipt.stored}", *(f"{name} {count}" for name, count in counts.items() if count)])
    errors = [*notes[Condition.REQUIRED_FIELD_MISSING], *notes[Condition.UNUSABLE_DATA]]
    warnings = [Note(Condition.ACCEPTED, warning.message) for warning in receipt.notices]
    return Answer("AE" if errors else "AA", f"{summary}.", [*errors, *warnings, *notes[Condition.ACCEPTED]])


def _rejected(condition: Condition, reason: str, status: HTTPStatus = HTTPStatus.UNPROCESSABLE_ENTITY) -> Reply:
    """The AR reply to a message that would fare no better if it were sent again."""
    return Reply(Answer("AR", "Nothing was stored.", [Note(condition, reason)]), status)


def _try_again(reason: str, status: HTTPStatus) -> Reply:
    """The AR reply that asks for the message again.

    It does not say that nothing was stored, since a commit can succeed and its reply be lost.
    """
    return Reply(Answer("AR", "Send it again.", [Note(Condition.NOT_PROCESSED, reason)]), status)
