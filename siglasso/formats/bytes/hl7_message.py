"""From bytes to segments and fields: batches, character sets, delimiters and escapes.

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
from siglasso.formats.people import plain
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
    field: str
    component: str
    repetition: str
    escape: str
    subcomponent: str


class Syntax(NamedTuple):
    delimiters: Delimiters
    encoding: str

    def unescape(self, text: str) -> str:
        """An escape that is not known stays as written, so that it can never turn into a number."""
        mark = re.escape(self.delimiters.escape)
        return re.sub(f"{mark}([^{mark}]*){mark}", self._unescaped, text)

    def _unescaped(self, found: re.Match[str]) -> str:
        name = found[1]
        if name.startswith("X") and len(name) > 1:
            with suppress(ValueError):
                return bytes.fromhex(name[1:]).decode(self.encoding).encode().decode()
        return {**dict(zip("FSRET", self.delimiters, strict=True)), "H": "", "N": ""}.get(name, found[0])


class Field(NamedTuple):
    """One repetition of a field."""

    raw: str
    syntax: Syntax

    def text(self, component: int = 1, subcomponent: int | None = None) -> str:
        """Counted from 1. What is absent or null is empty."""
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
    def __init__(self, line: str, syntax: Syntax) -> None:
        self.syntax = syntax
        self.fields = line.split(syntax.delimiters.field, _MAX_PARTS)
        """As written, under their numbers in the standard."""
        self.name = self.fields[0]
        if self.name == "MSH":
            self.fields.insert(1, syntax.delimiters.field)

    def raw(self, number: int) -> str:
        return self.fields[number] if number < len(self.fields) else ""

    def first(self, number: int) -> Field:
        return Field(self.raw(number).partition(self.syntax.delimiters.repetition)[0], self.syntax)

    def repetitions(self, number: int) -> list[Field]:
        if not (raw := self.raw(number)):
            return []
        return [Field(part, self.syntax) for part in raw.split(self.syntax.delimiters.repetition, _MAX_PARTS) if part]

    def text(self, number: int, component: int = 1, subcomponent: int | None = None) -> str:
        raw = self.fields[number] if number < len(self.fields) else ""
        if not raw or raw.isalnum():  # As most fields are, and no letter or digit is a delimiter.
            return raw if component == 1 and subcomponent in (None, 1) else ""
        return self.first(number).text(component, subcomponent)


@dataclass(frozen=True)
class Message:
    segments: list[Segment]
    stray_lines: list[int]
    """Numbers of the lines that are not segments. Each was kept as part of the segment before it."""

    @property
    def header(self) -> Segment:
        return self.segments[0]

    @cached_property
    def kind(self) -> str:
        """Such as ORU^R01."""
        return f"{self.header.text(9)}^{self.header.text(9, 2)}".rstrip("^")

    @property
    def application(self) -> str:
        """Who sent it, such as LAB at NORTH."""
        return plain(" at ".join(filter(None, (self.header.text(3), self.header.text(4)))))

    @property
    def processing_id(self) -> str:
        """P for production, T for training, D for debugging."""
        return self.header.text(11).upper()

    def find(self, name: str) -> Segment | None:
        return next((segment for segment in self.segments if segment.name == name), None)


def narrow(content: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The content with delimiters of one byte each, and the encoding that overrules MSH-18, if any does."""
    if content.startswith(codecs.BOM_UTF8):
        return content, encoding or "utf-8"
    for wide, starts in _WIDE_STARTS.items():
        if content.startswith(starts):
            return _decode(content, wide).encode(), "utf-8"
    return content, encoding


def split_messages(content: bytes) -> Iterator[bytes]:
    """What comes before the first message, which may be nothing, and then each message."""
    start = 0
    for header in _MSH.finditer(content):  # The whole pattern would be tried at every byte.
        if _START.match(content, header.start()):
            yield _slice(content, start, header.start())
            start = header.start()
    yield _slice(content, start, len(content))


def parse_message(content: bytes, encoding: str | None = None) -> Message:
    """One message, from its MSH on. `encoding` overrules MSH-18."""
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
    pieces: list[list[str]] = []
    strays = []
    for number, found in enumerate(_LINE.finditer(text), 1):
        if number > MAX_SEGMENTS:
            raise TooLargeError(f"A message has over {MAX_SEGMENTS:,} segments. Send its results in several.")
        line = found[0].lstrip()
        if line.startswith("ADD" + delimiters.field):
            pieces[-1].append(line[4:])
        elif _SEGMENT_NAME.match(line) and line[3:4] in ("", delimiters.field):
            pieces.append([line])
        elif line:
            # The break is kept, so that a number or identifier that it divides is not taken for its first half.
            pieces[-1].append("\n" + line)
            strays.append(number)
    syntax = Syntax(delimiters, encoding)
    return Message([Segment("".join(parts), syntax) for parts in pieces], strays)


def _nth(text: str, separator: str, number: int) -> str:
    parts = text.split(separator, number)
    return parts[number - 1] if number <= len(parts) else ""


def _slice(content: bytes, start: int, end: int) -> bytes:
    if end - start > MAX_MESSAGE_BYTES:
        raise TooLargeError(f"A message is over {MAX_MESSAGE_BYTES // 2**20} MiB. Send it without its attachments.")
    return content[start:end]


def _delimiters(header: str) -> Delimiters:
    found = _HEADER.match(header)
    marks = found[1] + found[2] if found else ""
    if not marks or len(set(marks)) < len(marks):
        raise InvalidInputError("MSH-1 and MSH-2 are not distinct delimiters. Start the message as in MSH|^~\\&|.")
    # The last two are optional, and no segment holds a carriage return. A sixth only marks truncation.
    return Delimiters(*marks[:5].ljust(5, "\r"))


def _encoding(content: bytes, declared: str) -> str:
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
