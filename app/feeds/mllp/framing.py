"""MLLP frames, from a stream that may split them or pack them together."""

import re
from collections.abc import Iterator
from typing import NamedTuple

START, END = b"\x0b", b"\x1c\r"
HEADER_BYTES = 4096
"""Enough of a message to acknowledge it."""
_NOT_PADDING = re.compile(rb"[^\r\n \t\0]")


class Frame(NamedTuple):
    """The bytes between an MLLP start mark and its end mark."""

    content: bytes
    """Only its start, if it is too large."""
    too_large: bool = False


class UnframedError(Exception):
    """Data came outside a frame, so the sender is not speaking MLLP."""


class Deframer:
    """Cuts one connection's stream into frames. Of a frame over `max_bytes` it holds only the start."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._buffer = bytearray()
        self._start_of_large: bytes | None = None
        self.inside_frame = False

    def feed(self, data: bytes) -> Iterator[Frame]:
        """Take the next bytes of the stream, and yield the frames that they complete, in order.

        Anything but white space or NUL between frames raises `UnframedError`.
        """
        buffer = self._buffer
        searched = max(len(buffer) - 1, 0)
        buffer += data
        while self.inside_frame or self._enter_frame():
            end = buffer.find(END, searched)
            # The last byte may be the first half of the end mark.
            size = end if end >= 0 else len(buffer) - 1
            if size > self._max_bytes and self._start_of_large is None:
                self._start_of_large = bytes(buffer[: min(HEADER_BYTES, self._max_bytes)])
            if end < 0:
                if self._start_of_large is not None:
                    del buffer[:-1]
                return
            frame = Frame(bytes(buffer[:end])) if self._start_of_large is None else Frame(self._start_of_large, True)
            del buffer[: end + len(END)]
            self.inside_frame, self._start_of_large, searched = False, None, 0
            yield frame

    def _enter_frame(self) -> bool:
        """Skip any padding and the next start mark, and return whether there was one. Other data raises an error."""
        first = _NOT_PADDING.search(self._buffer)
        if first is None:
            self._buffer.clear()
            return False
        if first[0] != START:
            raise UnframedError
        del self._buffer[: first.end()]
        self.inside_frame = True
        return True
