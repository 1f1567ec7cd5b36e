"""Writes an acknowledgement in the delimiters, version and character set of the message that it answers."""

import random
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from typing import Literal, NamedTuple

from app.db.base import now
from app.feeds.escaping import escape
from app.feeds.mllp.framing import HEADER_BYTES
from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.hl7_message import Delimiters, Message, Segment, parse_message

MAX_NOTES = 8
MAX_NOTE_CHARACTERS = 250
"""With `MAX_NOTES`, this keeps an acknowledgement within the one read that simple clients make."""
_HEADER_LINE = re.compile(rb"MSH[^\r\n\x0b\x1c]*")
_DEFAULT_HEADER = b"MSH|^~\\&|"
_DEFAULT_VERSION = "2.5"


class Condition(Enum):
    """The codes of HL7 table 0357."""

    ACCEPTED = 0
    UNREADABLE_MESSAGE = 100
    REQUIRED_FIELD_MISSING = 101
    UNUSABLE_DATA = 102
    UNSUPPORTED_TYPE = 200
    NOT_PROCESSED = 207


class Note(NamedTuple):
    condition: Condition
    text: str


class Answer(NamedTuple):
    code: Literal["AA", "AE", "AR", "CA", "CE", "CR"]
    summary: str
    notes: Sequence[Note] = ()


def acknowledge_as_asked(content: bytes, answer: Answer, parsed: Message | None, *, is_committed: bool) -> list[bytes]:
    """In enhanced mode: the accept acknowledgement if MSH-15 asks for it, and the application's if MSH-16 does."""
    header, _ = _header_of(content, parsed)
    accept, application = header.text(15).upper(), header.text(16).upper()
    if header.text(9) == "ACK":
        return []  # It answers one of ours, and to answer it could go on for ever.
    if not accept and not application:
        return [acknowledge(content, answer, parsed)]
    is_unsupported = any(note.condition is Condition.UNSUPPORTED_TYPE for note in answer.notes)
    answers = []
    if _is_wanted(accept, is_success=is_committed):
        answers.append(answer._replace(code="CA" if is_committed else "CR" if is_unsupported else "CE"))
    if _is_wanted(application, is_success=answer.code == "AA") and (is_committed or not answers):
        answers.append(answer)
    return [acknowledge(content, one, parsed, wants_answer="NE") for one in answers]


def _is_wanted(condition: str, *, is_success: bool) -> bool:
    """By HL7 table 0155. A condition that is not in it gets an answer, lest the sender wait."""
    return {"": False, "NE": False, "ER": not is_success, "SU": is_success}.get(condition, True)


def acknowledge(content: bytes, answer: Answer, parsed: Message | None = None, wants_answer: str = "") -> bytes:
    """`content` may be anything; what can be read of its header is echoed as it was written."""
    header, text_encoding = _header_of(content, parsed)
    marks = header.syntax.delimiters

    def text(words: str) -> str:
        return escape(words.encode(text_encoding, "replace").decode(text_encoding), marks)

    version = header.text(12) or _DEFAULT_VERSION
    kind = ["ACK", text(header.text(9, 2)), "" if re.fullmatch(r"2\.[0-3]", version) else "ACK"]
    routing = [header.raw(5) or "SIGLASSO", header.raw(6), header.raw(3), header.raw(4)]
    identity = [text(f"{now():%Y%m%d%H%M%S%z}"), "", marks.component.join(kind).rstrip(marks.component)]
    identity += [f"{random.getrandbits(80):020x}", header.raw(11) or "P", header.raw(12) or text(version)]
    segments = [
        ["MSH", header.raw(2), *routing, *identity, "", "", wants_answer, wants_answer, "", header.first(18).raw],
        ["MSA", answer.code, header.raw(10), text(answer.summary)],
    ]
    notes = [Note(note.condition, text(note.text[:MAX_NOTE_CHARACTERS])) for note in answer.notes[:MAX_NOTES]]
    segments += _early_errors(notes, marks) if re.match(r"2\.[0-4](?!\d)", version) else _errors(notes, marks)
    lines = (marks.field.join(fields).rstrip(marks.field) + "\r" for fields in segments)
    return "".join(lines).encode(header.syntax.encoding, "replace")


def _errors(notes: list[Note], marks: Delimiters) -> list[list[str]]:
    segments = []
    for condition, text in notes:
        code = marks.component.join([str(condition.value), condition.name.replace("_", " ").capitalize(), "HL70357"])
        segments.append(["ERR", "", "", code, "W" if condition is Condition.ACCEPTED else "E", "", "", "", text])
    return segments


def _early_errors(notes: list[Note], marks: Delimiters) -> list[list[str]]:
    """Before 2.5 there is one ERR, with one repeating field and no way to mark a warning."""
    faults = [note for note in notes if note.condition is not Condition.ACCEPTED]
    if not faults or marks.subcomponent == "\r":
        return []
    codes = (marks.subcomponent.join([str(condition.value), text, "HL70357"]) for condition, text in faults)
    return [["ERR", marks.repetition.join(marks.component * 3 + code for code in codes)]]


def _header_of(content: bytes, parsed: Message | None) -> tuple[Segment, str]:
    """The header, and the encoding that the sender is known to read."""
    # The rest of a message can change how its header was parsed, but only through a character set or a broken line.
    if parsed and not parsed.stray_lines and content.isascii() and len(content) <= HEADER_BYTES:
        return _with_encoding(parsed.header)
    if line := _HEADER_LINE.search(content, 0, HEADER_BYTES):
        with suppress(InvalidInputError):
            return _with_encoding(parse_message(line[0]).header)
        # Latin-1 gives back the bytes of a character set that is not known.
        with suppress(InvalidInputError):
            return parse_message(line[0], "latin-1").header, "ascii"
    return parse_message(_DEFAULT_HEADER).header, "ascii"


def _with_encoding(header: Segment) -> tuple[Segment, str]:
    return header, header.syntax.encoding if header.text(18).upper() not in ("", "ASCII") else "ascii"
