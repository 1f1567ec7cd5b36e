"""One sender's connection: its frames are stored and acknowledged one at a time, in order."""

import logging
import socket
import threading
import time
from contextlib import suppress

from app.feeds.mllp.acks import Answer, acknowledge
from app.feeds.mllp.framing import END, START, Deframer, UnframedError
from app.feeds.mllp.receiver import Peer, Receiver
from app.settings import Settings

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.2
LINGER_SECONDS = 1.0
_READ_BYTES = 16_384
_UNFRAMED = Answer("AR", "Data came outside a frame. Put each message between 0x0B and 0x1C 0x0D.")


def converse(
    connection: socket.socket, sender: Peer, receiver: Receiver, settings: Settings, stopping: threading.Event
) -> None:
    """Read a connection's frames, and store and acknowledge each in turn.

    Return when the sender leaves, stalls within a frame or sends data outside one, or when `stopping` is set and all
    that was read is acknowledged. The caller closes the socket.
    """
    deframer = Deframer(settings.mllp_max_frame_bytes)
    timeout_seconds = settings.mllp_frame_timeout_seconds
    deadline = None
    answered_at = time.monotonic()
    connection.settimeout(POLL_SECONDS)  # Once, since each change is a system call.
    try:
        while not stopping.is_set() and (data := _read(connection)) != b"":
            for frame in deframer.feed(data or b""):
                for acknowledgement in receiver.receive(frame, sender, answered_at):
                    _send(connection, acknowledgement, timeout_seconds)
                deadline, answered_at = None, time.monotonic()
            if deframer.inside_frame:
                deadline = deadline or time.monotonic() + timeout_seconds
                if time.monotonic() > deadline:
                    logger.warning(
                        "MLLP: closed %s, which left a frame unfinished for %g s.", sender.address, timeout_seconds
                    )
                    break
    except UnframedError:
        logger.warning("MLLP: closed %s, which sent data outside a frame.", sender.address)
        _send(connection, acknowledge(b"", _UNFRAMED), timeout_seconds)
    _linger(connection)


def _read(connection: socket.socket) -> bytes | None:
    """Read the bytes that have arrived: None if nothing has come yet, and empty once the sender has closed."""
    try:
        return connection.recv(_READ_BYTES)
    except TimeoutError:
        return None


def _send(connection: socket.socket, acknowledgement: bytes, timeout_seconds: float) -> None:
    """Send an acknowledgement in a frame, or raise `TimeoutError` if the sender does not take it in time."""
    unsent, deadline = START + acknowledgement + END, time.monotonic() + timeout_seconds
    while unsent:
        try:
            unsent = unsent[connection.send(unsent) :]
        except TimeoutError:
            if time.monotonic() > deadline:
                raise


def _linger(connection: socket.socket) -> None:
    """Stop sending, and discard what still arrives until the sender pauses or closes, for about `LINGER_SECONDS`.

    Closing with data unread resets the connection, which can destroy acknowledgements still on their way.
    """
    deadline = time.monotonic() + LINGER_SECONDS
    with suppress(OSError):
        connection.shutdown(socket.SHUT_WR)
        while time.monotonic() < deadline and _read(connection):
            pass
