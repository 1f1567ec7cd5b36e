"""Hands one message to an MLLP receiver and judges its acknowledgement."""

import asyncio
import re
import ssl
from contextlib import suppress

import httpx

from app.feeds.mllp.framing import END, START, Deframer, UnframedError
from app.feeds.outgoing.outcome import DeliveryOutcome
from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.hl7_message import parse_message

MAX_ANSWER_BYTES = 2**16
CLOSING_SECONDS = 0.2

_REFUSALS = {"AE": "found an error", "CE": "found an error", "AR": "rejected it", "CR": "rejected it"}


async def send_message(url: httpx.URL, tls: ssl.SSLContext | None, message: bytes, control_id: str) -> DeliveryOutcome:
    """Send one HL7 message over MLLP, and tell from the acknowledgement whether it was taken.

    Each has a connection of its own, so that a late or second answer is never taken for the next one's.
    """
    try:
        reader, writer = await asyncio.open_connection(url.raw_host.decode("ascii"), url.port, ssl=tls)
    except OSError as error:
        return DeliveryOutcome(False, f"Could not connect: {str(error) or type(error).__name__}")
    try:
        writer.write(START + message + END)
        await writer.drain()
        frames = Deframer(MAX_ANSWER_BYTES)
        while data := await reader.read(MAX_ANSWER_BYTES):
            for frame in frames.feed(data):
                return judge(frame.content, control_id)
        return DeliveryOutcome(False, "The receiver closed the connection without an acknowledgement.")
    except UnframedError:
        return DeliveryOutcome(False, "The answer is not MLLP. Check the port, and whether it needs TLS.")
    finally:
        await _close(writer)


async def _close(writer: asyncio.StreamWriter) -> None:
    """Close a connection without waiting long, since TLS waits for the other side's farewell, which some never send."""
    writer.close()
    try:
        with suppress(OSError):
            await asyncio.wait_for(writer.wait_closed(), CLOSING_SECONDS)
    finally:
        writer.transport.abort()


def judge(answer: bytes, control_id: str) -> DeliveryOutcome:
    """Decide from a receiver's answer whether it accepted the message that has this control id.

    It did if MSA-1 is AA or CA and MSA-2 is that id. Only an AE or a CE for that id counts as `refused`.
    """
    try:
        # Only codes are read, so the character set does not matter.
        message = parse_message(answer.lstrip(), "latin-1")
    except InvalidInputError:
        return DeliveryOutcome(False, "The answer is not an HL7 message.")
    if (msa := message.find("MSA")) is None:
        return DeliveryOutcome(False, "The answer has no MSA segment.")
    code, is_ours = msa.text(1), msa.text(2) == control_id
    if code in _REFUSALS:
        errors = (segment.text(3) or segment.text(1, 4, 1) for segment in message.segments if segment.name == "ERR")
        condition = next((f", with code {error}" for error in errors if re.fullmatch(r"[12]0\d", error)), "")
        refused = is_ours and code in ("AE", "CE")
        return DeliveryOutcome(False, f"{code}: the receiver {_REFUSALS[code]}{condition}.", refused)
    if code not in ("AA", "CA"):
        return DeliveryOutcome(False, "MSA-1 is not an acknowledgement code.")
    return DeliveryOutcome(is_ours, f"{code}." if is_ours else f"{code}, but MSA-2 is not this message's control id.")
