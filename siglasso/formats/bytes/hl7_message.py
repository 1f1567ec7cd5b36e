"""Parses HL7 v2 bytes into segments and fields: batches, character sets, delimiters and escapes.

The text is split here because python-hl7 reads hexadecimal escapes as Latin-1 whatever MSH-18 says, and drops and
logs text around an escape that it does not know, which would alter identifiers and put them in the log.
"""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.people import printable
from siglasso.notices import notice
from siglasso.quoting import quoted

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_SEGMENTS = 100_000
_MAX_PARTS = 100
"""No field that is read lies past this many fields or components, so the rest are left unsplit."""

_CHARACTER_SETS = {
    **{f"8859/{part}": f"iso8859-{part}" for part in (*range(1, 10), 15)},
    **{f"ISO-8859-{part}": f"iso8859-{part}" for part in (*range(1, 10), 15)},
    **dict.fromkeys(("UNICODE", "UNICODE UTF-8", "UTF-8", "UTF8"), "utf-8"),
    **dict.fromkeys(("WINDOWS-1252", "CP1252"), "cp1252"),
    "GB 18030-2000": "gb18030",
    "KS X 1001": "euc-kr",
    "BIG-5": "big5",
}
_WIDE_STARTS = {
    wide: tuple(start.encode(wide) for start in ("\ufeff", "MSH", "FHS", "BHS", "\x0b"))
    for wide in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
}
# The second form finds a message in files that were joined with no line break between them.
_START = re.compile(rb"(?<![^\r\n\x0b\x1c \t\xbf])MSH([^\w\s])[^\w\s]{4,5}?\1|(?<![^\r\n\x0b])MSH\W|MSH\|\^~\\&\|")
_MSH = re.compile(b"MSH")
_LINE = re.compile(r"[^\r\n\x0b\x1c\x1a\ufeff]+")
_SEGMENT_NAME = re.compile(r"[A-Z][A-Z0-9]{2}")
_HEADER = re.compile(r"MSH([!-/:-@\[-`{-~])([!-/:-@\[-`{-~]{2,5}?)\1")


class Delimiters(NamedTuple):
    """The five characters that MSH-1 and MSH-2 declare, which are usually | ^ ~ \\ and &."""

    field: str
    component: str
    repetition: str
    escape: str
    subcomponent: str


class Syntax(NamedTuple):
    """How one message is written: its delimiters and its character encoding."""

    delimiters: Delimiters
    encoding: str

    def unescape(self, text: str) -> str:
        """Replace each HL7 escape sequence in the text with what it stands for.

        An escape that is not known stays as written, so that it can never turn into a number.
        """
        mark = re.escape(self.delimiters.escape)
        return re.sub(f"{mark}([^{mark}]*){mark}", self._unescaped, text)

    def _unescaped(self, sequence: re.Match[str]) -> str:
        """What one escape sequence stands for: a delimiter, hexadecimal bytes, or nothing for a highlight."""
        name = sequence[1]
        if name.startswith("X") and len(name) > 1:
            with suppress(ValueError):
                return bytes.fromhex(name[1:]).decode(self.encoding).encode().decode()
        return {**dict(zip("FSRET", self.delimiters, strict=True)), "H": "", "N": ""}.get(name, sequence[0])


class Field(NamedTuple):
    """One repetition of a field."""

    raw: str
    syntax: Syntax

    def text(self, component: int = 1, subcomponent: int | None = None) -> str:
        """The unescaped text of a component or a subcomponent, counted from 1. What is absent or null is empty."""
        part, syntax = self
        delimiters = syntax.delimiters
        if delimiters.component in part:
            part = _nth(part, delimiters.component, component)
        elif component > 1:
            return ""
        part = _nth(part, delimiters.subcomponent, subcomponent) if subcomponent else part
        if delimiters.escape in part:
            return syntax.unescape(part).strip()
        return "" if (part := part.strip()) == '""' else part

    @property
    def width(self) -> int:
        """The number of components, up to the last that is filled."""
        separator = self.syntax.delimiters.component
        return self.raw.rstrip(separator + " ").count(separator) + 1


class Segment:
    """One segment of a message, such as a PID or an OBX. Its fields go by their numbers in the standard."""

    def __init__(self, line: str, syntax: Syntax) -> None:
        self.syntax = syntax
        self.fields = line.split(syntax.delimiters.field, _MAX_PARTS)
        """The fields as written, each at its number in the standard."""
        self.name = self.fields[0]
        if self.name == "MSH":
            self.fields.insert(1, syntax.delimiters.field)

    def raw(self, number: int) -> str:
        """A field just as it was written, with its repetitions and escapes; empty if it is absent."""
        return self.fields[number] if number < len(self.fields) else ""

    def first(self, number: int) -> Field:
        """The first repetition of a field."""
        return Field(self.raw(number).partition(self.syntax.delimiters.repetition)[0], self.syntax)

    def repetitions(self, number: int) -> list[Field]:
        """The repetitions of a field that are not empty."""
        if not (raw := self.raw(number)):
            return []
        return [Field(part, self.syntax) for part in raw.split(self.syntax.delimiters.repetition, _MAX_PARTS) if part]

    def text(self, number: int, component: int = 1, subcomponent: int | None = None) -> str:
        """The unescaped text of a component of a field's first repetition; empty if it is absent or null."""
        raw = self.fields[number] if number < len(self.fields) else ""
        if not raw or raw.isalnum():  # As most fields are, and no letter or digit is a delimiter.
            return raw if component == 1 and subcomponent in (None, 1) else ""
        return self.first(number).text(component, subcomponent)


@dataclass(frozen=True)
class Message:
    """One parsed HL7 v2 message, as its segments in order."""

    segments: list[Segment]
    stray_lines: list[int]
    """Numbers of the lines that are not segments. Each was kept as part of the segment before it."""

    @property
    def header(self) -> Segment:
        """The MSH segment."""
        return self.segments[0]

    @cached_property
    def kind(self) -> str:
        """The message's type and trigger event from MSH-9, such as ORU^R01."""
        return f"{self.header.text(9)}^{self.header.text(9, 2)}".rstrip("^")

    @property
    def application(self) -> str:
        """Who sent the message, from MSH-3 and MSH-4, such as LAB at NORTH."""
        return printable(" at ".join(filter(None, (self.header.text(3), self.header.text(4)))))

    @property
    def processing_id(self) -> str:
        """The letter in MSH-11: P for production, T for training, D for debugging."""
        return self.header.text(11).upper()

    def find(self, name: str) -> Segment | None:
        """The first segment of this name, or None."""
        return next((segment for segment in self.segments if segment.name == name), None)


def recode_wide(content: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """Recode UTF-16 or UTF-32 content as UTF-8, so that each delimiter is one byte. Other content stays as it is.

    Also return the encoding that overrules MSH-18: UTF-8 if it was recoded, or else the user's `encoding`, or else
    UTF-8 if it has that byte-order mark, or else None.
    """
    if content.startswith(codecs.BOM_UTF8):
        return content, encoding or "utf-8"
    for wide, starts in _WIDE_STARTS.items():
        if content.startswith(starts):
            return _decode(content, wide).encode(), "utf-8"
    return content, encoding


def split_messages(content: bytes) -> Iterator[bytes]:
    """Split a file at each MSH. The first part is what comes before the first message, which may be nothing.

    A part that is over `MAX_MESSAGE_BYTES` is refused.
    """
    start = 0
    for header in _MSH.finditer(content):  # The whole pattern would be tried at every byte.
        if _START.match(content, header.start()):
            yield _slice(content, start, header.start())
            start = header.start()
    yield _slice(content, start, len(content))


def parse_message(content: bytes, encoding: str | None = None) -> Message:
    """Parse the bytes of one message, from its MSH on. `encoding` overrules MSH-18.

    An ADD segment, or a line that is no segment, is joined to the segment before it. It refuses bad delimiters, text
    that cannot be decoded, and too many segments.
    """
    first_line = _LINE.match(content[:10_000].decode("latin-1"))
    header = first_line[0] if first_line else ""
    delimiters = _delimiters(header)
    declared = Segment(header, Syntax(delimiters, "latin-1")).text(18).upper()
    encoding = encoding or _encoding(content, declared)
    text = _decode(content.removesuffix(codecs.BOM_UTF8), encoding)
    if not text.startswith(header[:8]):
        raise InvalidInputError(
            notice("wrong_encoding", "The text is not in {encoding}. Correct {option:encoding}.", encoding=encoding)
        )
    segment_lines: list[list[str]] = []
    stray_lines = []
    for number, match in enumerate(_LINE.finditer(text), 1):
        if number > MAX_SEGMENTS:
            raise TooLargeError(f"A message has over {MAX_SEGMENTS:,} segments. Send its results in several.")
        line = match[0].lstrip()
        if line.startswith("ADD" + delimiters.field):
            segment_lines[-1].append(line[4:])
        elif _SEGMENT_NAME.match(line) and line[3:4] in ("", delimiters.field):
            segment_lines.append([line])
        elif line:
            # The break is kept, so that a number or identifier that it divides is not taken for its first half.
            segment_lines[-1].append("\n" + line)
            stray_lines.append(number)
    syntax = Syntax(delimiters, encoding)
    return Message([Segment("".join(lines), syntax) for lines in segment_lines], stray_lines)


def _nth(text: str, separator: str, number: int) -> str:
    """The part of a text at this place between separators, counted from 1; empty if there are fewer."""
    parts = text.split(separator, number)
    return parts[number - 1] if number <= len(parts) else ""


def _slice(content: bytes, start: int, end: int) -> bytes:
    """The bytes of one message, which are refused if they are over the limit."""
    if end - start > MAX_MESSAGE_BYTES:
        raise TooLargeError(f"A message is over {MAX_MESSAGE_BYTES // 2**20} MiB. Send it without its attachments.")
    return content[start:end]


def _delimiters(header: str) -> Delimiters:
    """The delimiters that an MSH line declares. They are refused unless they all differ."""
    match = _HEADER.match(header)
    marks = match[1] + match[2] if match else ""
    if not marks or len(set(marks)) < len(marks):
        raise InvalidInputError("MSH-1 and MSH-2 are not distinct delimiters. Start the message as in MSH|^~\\&|.")
    # The last two are optional, and no segment holds a carriage return. A sixth only marks truncation.
    return Delimiters(*marks[:5].ljust(5, "\r"))


def _encoding(content: bytes, declared: str) -> str:
    """The codec for a message: the one that MSH-18 declares, or else UTF-8 if it fits, or else Latin-1.

    A character set that is not known is refused, unless the message is plain ASCII.
    """
    if declared in _CHARACTER_SETS:
        return _CHARACTER_SETS[declared]
    if content.isascii() and b"\x1b" not in content:
        return "utf-8"
    if declared not in ("", "ASCII", "ISO IR6"):
        raise InvalidInputError(
            notice(
                "unknown_encoding",
                "The character set {name} in MSH-18 is not known. Set {option:encoding}.",
                name=quoted(declared),
            )
        )
    try:
        content.decode()
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8"


def _decode(content: bytes, encoding: str) -> str:
    """Decode a message's bytes, and refuse them if they are not valid in this encoding."""
    try:
        # Encoding it again rules out lone surrogates, which some codecs give and nothing can store.
        return content.decode(encoding).encode().decode()
    except UnicodeError:
        raise InvalidInputError(
            notice(
                "wrong_encoding",
                "The text is not valid {encoding}. Correct MSH-18, or set {option:encoding}.",
                encoding=encoding,
            )
        ) from None
