"""Server-sent events. Streams poll the database, so each sees what any replica has published."""

import asyncio
import json
import signal
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType
from typing import Any

from fastapi.concurrency import run_in_threadpool
from fastapi.sse import format_sse_event
from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from app.db.base import now
from app.db.database import Database
from app.db.driver import Driver
from app.errors import UnavailableError
from app.events.pruning import KEPT
from app.events.schemas import REPORT_KIND
from app.events.tables import EventRow, MarkRow
from siglasso.formats.times import as_iso

POLL_SECONDS = 0.2
HEARTBEAT_SECONDS = 5
RECONNECT_MILLISECONDS = 1000
BATCH = 200
CHECK_SECONDS = 0.5

# An event's data is passed on as the text that it was stored as.
_EVENTS = select(EventRow.id, EventRow.kind, cast(EventRow.data, Text)).order_by(EventRow.id).limit(BATCH)
_MARKS = select(MarkRow.name, MarkRow.event_id)

Check = Callable[[], Awaitable[bool]]
"""Whether the listener's key, token or session is still good."""


@dataclass(frozen=True)
class Wanted:
    kind: str
    patient_id: str | None


class Streams:
    def __init__(self, database: Database, lifetime_seconds: float) -> None:
        self._database, self._lifetime_seconds = database, lifetime_seconds
        self._closing = False
        self._asking = asyncio.Lock()
        self._newest, self._asked_at = 0, -float("inf")

    async def open(self, wanted: Wanted, after: int | None, is_allowed: Check) -> AsyncIterator[bytes]:
        """The start is fixed before the answer begins, so whatever follows its headers is in the stream."""
        backlog, cursor = await run_in_threadpool(self._read, wanted, after)
        return self._follow(wanted, backlog, cursor, is_allowed)

    @contextmanager
    def ending_on_signal(self) -> Iterator[None]:
        """The server tells the app of a shutdown only once connections have closed, so listen in on its signals."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        handlers = {int(number): handler for number in numbers if callable(handler := signal.getsignal(number))}

        def close(number: int, frame: FrameType | None) -> None:
            self._closing = True
            handlers[number](number, frame)

        for number in handlers:
            signal.signal(number, close)
        try:
            yield
        finally:
            for number, original in handlers.items():
                signal.signal(number, original)

    async def _follow(self, wanted: Wanted, backlog: bytes, cursor: int, is_allowed: Check) -> AsyncIterator[bytes]:
        yield format_sse_event(retry=RECONNECT_MILLISECONDS) + backlog + _heartbeat(cursor)
        began = beat_at = checked_at = time.monotonic()
        # Without the database the stream ends: heartbeats would pass an outage off as a quiet ward.
        with suppress(UnavailableError):
            while not self._closing and time.monotonic() - began < self._lifetime_seconds:
                if time.monotonic() - checked_at >= CHECK_SECONDS:
                    if not await is_allowed():
                        return
                    checked_at = time.monotonic()
                if await self._newest_id() > cursor:
                    frames, cursor = await run_in_threadpool(self._read, wanted, cursor)
                    if frames:
                        yield frames
                else:
                    await asyncio.sleep(POLL_SECONDS)
                if time.monotonic() - beat_at >= HEARTBEAT_SECONDS:
                    yield _heartbeat(cursor)
                    beat_at = time.monotonic()

    async def _newest_id(self) -> int:
        """Shared, so that idle streams cost one query between them."""
        async with self._asking:
            if time.monotonic() - self._asked_at >= POLL_SECONDS:
                _, self._newest = await run_in_threadpool(self._read, Wanted("", None), None)
                self._asked_at = time.monotonic()
            return self._newest

    def _read(self, wanted: Wanted, after: int | None) -> tuple[bytes, int]:
        """The next frames, and the id up to which nothing more is owed."""
        with self._database.read() as session:
            newest = _marks(session)["newest"]
            if after is None:
                return b"", newest
            if after > newest:
                return _reset(newest, "This service has not given that event id."), newest
            query = _EVENTS.where(EventRow.id > after, EventRow.id <= newest)
            query = query.where(EventRow.kind.startswith(wanted.kind), EventRow.kind != REPORT_KIND)
            if wanted.patient_id is not None:
                query = query.where(EventRow.patient_id == wanted.patient_id)
            rows = session.connection().execute(query).all()
            marks = _marks(session)  # Again, in case pruning ran in between.
            families = (name for name in KEPT if name.startswith(wanted.kind) or wanted.kind.startswith(name))
            if any(after < marks[name] for name in families):
                return _reset(newest, "Events after that id are no longer kept."), newest
            frames = b"".join(
                format_sse_event(event=kind, id=str(number), data_str=data) for number, kind, data in rows
            )
            return frames, rows[-1].id if len(rows) == BATCH else newest


def _marks(session: Session) -> dict[str, int]:
    return dict(Driver.of(session).fetch(_MARKS))


def _frame(kind: str, event_id: int, data: dict[str, Any]) -> bytes:
    return format_sse_event(event=kind, id=str(event_id), data_str=json.dumps(data, separators=(",", ":")))


def _heartbeat(cursor: int) -> bytes:
    """It has an id, so that a client whose filter matches nothing still keeps its place."""
    return _frame("heartbeat", cursor, {"time": as_iso(now())})


def _reset(newest: int, why: str) -> bytes:
    return _frame("reset", newest, {"reason": f"{why} Load /v1/ward and /v1/alerts again."})
