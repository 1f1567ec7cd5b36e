"""Converts text to UTF-8 from whatever encoding it was saved in."""

import codecs

from siglasso.errors import InvalidInputError, UnsupportedFormatError
from siglasso.notices import Notice, notice, remedy

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_BYTES = 200
_READ_AS_CODE_PAGE = notice(
    "encoding_assumed",
    "The file is not UTF-8, and was read as Windows-1252. {remedy}",
    remedy=remedy("encoding", "if names look wrong"),
)


def marked_encoding(content: bytes) -> str | None:
    """Tell a file's encoding from its byte-order mark, or from the NULs of UTF-16 without one; else give None."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:_SAMPLE_BYTES:2], content[1:_SAMPLE_BYTES:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def to_utf8(content: bytes, chosen: str | None) -> tuple[bytes, list[Notice]]:
    """Convert a file to UTF-8 with no byte-order mark, and give a warning too if its encoding had to be assumed.

    A byte-order mark or plain signs of UTF-16 come first, then `chosen`, which is the option `encoding`. With neither,
    it is UTF-8 if it mostly looks so, and else Windows-1252. It refuses what cannot be decoded, or has a NUL.
    """
    encoding = marked_encoding(content) or chosen
    notices = []
    if encoding or not content.isascii():
        if encoding is None:
            _require_no_nul(content)
            if not _is_mostly_utf8(content):
                encoding, notices = "cp1252", [_READ_AS_CODE_PAGE]
        encoding = encoding or "utf-8"
        try:
            content = content.decode(encoding).encode()
        except ValueError as error:
            raise InvalidInputError(
                notice(
                    "wrong_encoding",
                    "The file is not {encoding} text, from byte {byte} on. Save it as UTF-8, or set {option:encoding}.",
                    encoding=encoding,
                    byte=getattr(error, "start", 0),
                )
            ) from None
    _require_no_nul(content)
    return content.removeprefix(codecs.BOM_UTF8), notices


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether at least half of a file's characters beyond ASCII are valid UTF-8.

    UTF-8 with a stray byte is damaged, and reading it as a code page would garble every other accent.
    """
    text = content.decode(errors="replace")
    return 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", errors="ignore"))


def _require_no_nul(content: bytes) -> None:
    """Refuse a file with a NUL byte, which shows that it is not text."""
    if (place := content.find(b"\0")) >= 0:
        raise UnsupportedFormatError(
            f"The file is in no known format: byte {place} is NUL. Send CSV, Excel, Parquet, FHIR as JSON, or HL7 v2."
        )
