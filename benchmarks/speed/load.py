"""A small HTTP and MLLP client, far cheaper than the server it measures. Loopback only, and bounded in time."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Iterator

import uvloop

_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)
_STORED = re.compile(rb"\rMSA\|A[AE]\|[^|]*\|Stored ")


def request(path: str, body: bytes, key: str, media_type: str = "application/json") -> bytes:
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {key}\r\nContent-Type: {media_type}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


def paced(
    make: Callable[[int], bytes], seconds: float, rate: float | None, start: int = 0
) -> Iterator[tuple[float, bytes]]:
    """When each request is due, and the request. With no rate, each is due at once."""
    began, number = time.perf_counter(), 0
    while (due := began + number / rate if rate else time.perf_counter()) < began + seconds:
        yield due, make(start + number)
        number += 1


async def http_answer(reader: asyncio.StreamReader) -> None:
    head = await reader.readuntil(b"\r\n\r\n")
    body = await reader.readexactly(int(_LENGTH.findall(head)[0]))
    if not head.startswith(b"HTTP/1.1 200"):
        raise RuntimeError(f"{head[:20]!r}: {body[:300]!r}")


async def mllp_answer(reader: asyncio.StreamReader) -> None:
    """A message that has a faulty reading is answered with AE, and the rest of it is stored."""
    if not _STORED.search(answer := await reader.readuntil(b"\x1c\r")):
        raise RuntimeError(repr(answer[:400]))


def latencies(
    port: int,
    requests: Iterator[tuple[float, bytes]],
    connections: int,
    answer: Callable[[asyncio.StreamReader], Awaitable[None]] = http_answer,
) -> list[float]:
    """From when each was due, so that a server that falls behind cannot hide it."""
    found: list[float] = []

    async def converse() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for due, sent in requests:
            if (wait := due - time.perf_counter()) > 0:
                await asyncio.sleep(wait)
            started = min(due, time.perf_counter())
            writer.write(sent)
            await asyncio.wait_for(answer(reader), 60)
            found.append(time.perf_counter() - started)
        writer.close()

    async def all_of_them() -> None:
        await asyncio.gather(*(converse() for _ in range(connections)))

    uvloop.run(all_of_them())
    return found
