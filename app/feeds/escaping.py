"""Keeps text from being read as the structure of an HL7 message."""

from functools import lru_cache

from siglasso.formats.bytes.hl7_message import Delimiters


def escape(text: str, marks: Delimiters) -> str:
    """Escape the HL7 delimiters in text, and make a space of each character that cannot be printed.

    A message that declares no escape character gets spaces for its delimiters.
    """
    printable = text if text.isprintable() else "".join(char if char.isprintable() else " " for char in text)
    return printable.translate(_escapes(marks))


@lru_cache(maxsize=16)
def _escapes(marks: Delimiters) -> dict[int, str]:
    """The table for `str.translate` from each delimiter to its escape sequence."""
    return {
        ord(mark): " " if marks.escape == "\r" else f"{marks.escape}{letter}{marks.escape}"
        for letter, mark in zip("FSRET", marks, strict=True)
    }
