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
    """One error or warning in an acknowledgement, which goes in an ERR segment."""

    condition: Condition
    text: str


class Answer(NamedTuple):
    """What an acknowledgement says, before it is written as HL7: the code of MSA-1, the text of MSA-3, and notes."""

    code: Literal["AA", "AE", "AR", "CA", "CE", "CR"]
    summary: str
    notes: Sequence[Note] = ()


def acknowledge_as_asked(content: bytes, answer: Answer, parsed: Message | None, *, is_committed: bool) -> list[bytes]:
    """Write the acknowledgements that a message asks for in enhanced mode, which may be none, one or two.

    MSH-15 asks for the accept acknowledgement and MSH-16 for the application's. With neither, it gets an ordinary one.
    `is_committed` says whether the message was stored. If it was not and the accept acknowledgement says so, no second
    one follows. A message that is itself an ACK gets none.
    """
    header, _ = _header_of(content, parsed)
    accept, application = header.text(15).upper(), header.text(16).upper()
    if header.text(9) == "ACK":
        return []  # It answers one of ours, and to answer it could go on for ever.
    if not accept and not application:
        return [acknowledge(content, answer, parsed)]
    is_unsupported = any(note.condition is Condition.UNSUPPORTED_TYPE for note in answer.notes)
    answers = []
    if _is_wanted(accept, is_success=is_committed):
        failure: Literal["CR", "CE"] = "CR" if is_unsupported else "CE"
        answers.append(answer._replace(code="CA" if is_committed else failure))
    if _is_wanted(application, is_success=answer.code == "AA") and (is_committed or not answers):
        answers.append(answer)
    return [acknowledge(content, wanted, parsed, wants_answer="NE") for wanted in answers]


def _is_wanted(condition: str, *, is_success: bool) -> bool:
    """Whether MSH-15 or MSH-16, a condition of HL7 table 0155, asks for an acknowledgement of this outcome.

    An empty one asks for none. Any other that is not in the table gets one, lest the sender wait.
    """
    return {"": False, "NE": False, "ER": not is_success, "SU": is_success}.get(condition, True)


def acknowledge(content: bytes, answer: Answer, parsed: Message | None = None, wants_answer: str = "") -> bytes:
    """Write one ACK message that gives `answer` to the sender of `content`, with at most `MAX_NOTES` of its notes.

    `content` may be anything; what can be read of its header is echoed as it was written. `parsed` is the same message,
    if it has been parsed already. `wants_answer` fills the acknowledgement's own MSH-15 and MSH-16.
    """
    header, text_encoding = _header_of(content, parsed)
    marks = header.syntax.delimiters

    def escaped(words: str) -> str:
        return escape(words.encode(text_encoding, "replace").decode(text_encoding), marks)

    version = header.text(12) or _DEFAULT_VERSION
    kind = ["ACK", escaped(header.text(9, 2)), "" if re.fullmatch(r"2\.[0-3]", version) else "ACK"]
    routing = [header.raw(5) or "SIGLASSO", header.raw(6), header.raw(3), header.raw(4)]
    identity = [escaped(f"{now():%Y%m%d%H%M%S%z}"), "", marks.component.join(kind).rstrip(marks.component)]
    identity += [f"{random.getrandbits(80):020x}", header.raw(11) or "P", header.raw(12) or escaped(version)]
    segments = [
        ["MSH", header.raw(2), *routing, *identity, "", "", wants_answer, wants_answer, "", header.first(18).raw],
        ["MSA", answer.code, header.raw(10), escaped(answer.summary)],
    ]
    notes = [Note(note.condition, escaped(note.text[:MAX_NOTE_CHARACTERS])) for note in answer.notes[:MAX_NOTES]]
    segments += (
        _error_segments_before_2_5(notes, marks)
        if re.match(r"2\.[0-4](?!\d)", version)
        else _error_segments(notes, marks)
    )
    lines = (marks.field.join(fields).rstrip(marks.field) + "\r" for fields in segments)
    return "".join(lines).encode(header.syntax.encoding, "replace")


def _error_segments(notes: list[Note], marks: Delimiters) -> list[list[str]]:
    """The fields of an ERR segment for each note, as HL7 2.5 and later have them."""
    segments = []
    for condition, text in notes:
        code = marks.component.join([str(condition.value), condition.name.replace("_", " ").capitalize(), "HL70357"])
        segments.append(["ERR", "", "", code, "W" if condition is Condition.ACCEPTED else "E", "", "", "", text])
    return segments


def _error_segments_before_2_5(notes: list[Note], marks: Delimiters) -> list[list[str]]:
    """The fields of the one ERR segment that HL7 had before 2.5. It cannot mark a warning, so those are left out."""
    faults = [note for note in notes if note.condition is not Condition.ACCEPTED]
    if not faults or marks.subcomponent == "\r":
        return []
    codes = (marks.subcomponent.join([str(condition.value), text, "HL70357"]) for condition, text in faults)
    return [["ERR", marks.repetition.join(marks.component * 3 + code for code in codes)]]


def _header_of(content: bytes, parsed: Message | None) -> tuple[Segment, str]:
    """A message's MSH segment, or a default if none can be read, and the encoding that its sender is known to read."""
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
    """The header, with the encoding that MSH-18 declares, or ASCII if it declares none."""
    return header, header.syntax.encoding if header.text(18).upper() not in ("", "ASCII") else "ascii"
