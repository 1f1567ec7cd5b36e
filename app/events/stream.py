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
from app.events.pruning import KEPT_FOR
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

AccessCheck = Callable[[], Awaitable[bool]]
"""Tells whether the listener's key, token or session is still good."""


@dataclass(frozen=True)
class EventFilter:
    """Which events a listener wants: those whose kind starts with `kind`, of one patient or, with None, of all."""

    kind: str
    patient_id: str | None


class Streams:
    """Opens this process's event streams, and ends them when the server shuts down."""

    def __init__(self, database: Database, lifetime_seconds: float) -> None:
        self._database, self._lifetime_seconds = database, lifetime_seconds
        self._closing = False
        self._newest_lock = asyncio.Lock()
        self._newest, self._newest_read_at = 0, -float("inf")

    async def open(self, wanted: EventFilter, after: int | None, is_allowed: AccessCheck) -> AsyncIterator[bytes]:
        """Start a stream of the events after this id, or with None of those from now on.

        The start is fixed before the answer begins, so whatever follows its headers is in the stream. It has
        heartbeats, and ends when its lifetime is up, the server stops, the database is lost or `is_allowed` says no.
        """
        backlog, cursor = await run_in_threadpool(self._read, wanted, after)
        return self._follow(wanted, backlog, cursor, is_allowed)

    @contextmanager
    def ending_on_signal(self) -> Iterator[None]:
        """Within this context, end every stream when the process gets SIGINT or SIGTERM.

        The server tells the app of a shutdown only once connections have closed, so this listens in on its signals.
        """
        in_main_thread = threading.current_thread() is threading.main_thread()
        signal_numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        handlers = {
            int(signal_number): handler
            for signal_number in signal_numbers
            if callable(handler := signal.getsignal(signal_number))
        }

        def close(signal_number: int, frame: FrameType | None) -> None:
            self._closing = True
            handlers[signal_number](signal_number, frame)

        for signal_number in handlers:
            signal.signal(signal_number, close)
        try:
            yield
        finally:
            for signal_number, original in handlers.items():
                signal.signal(signal_number, original)

    async def _follow(
        self, wanted: EventFilter, backlog: bytes, cursor: int, is_allowed: AccessCheck
    ) -> AsyncIterator[bytes]:
        """Yield the backlog, then new events and heartbeats, until the stream's time is up or it has to end sooner."""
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
        """Return the id of the newest event. It is cached briefly, so idle streams cost one query between them."""
        async with self._newest_lock:
            if time.monotonic() - self._newest_read_at >= POLL_SECONDS:
                _, self._newest = await run_in_threadpool(self._read, EventFilter("", None), None)
                self._newest_read_at = time.monotonic()
            return self._newest

    def _read(self, wanted: EventFilter, after: int | None) -> tuple[bytes, int]:
        """Read the next wanted events as frames, and return them with the id up to which nothing more is owed.

        It reads at most `BATCH`. With `after` None there are no frames, and the id is the newest. If `after` is past
        the newest id, or events since it have been pruned, the one frame is a `reset`.
        """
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
            families = (name for name in KEPT_FOR if name.startswith(wanted.kind) or wanted.kind.startswith(name))
            if any(after < marks[name] for name in families):
                return _reset(newest, "Events after that id are no longer kept."), newest
            frames = b"".join(
                format_sse_event(event=kind, id=str(event_id), data_str=data) for event_id, kind, data in rows
            )
            return frames, rows[-1].id if len(rows) == BATCH else newest


def _marks(session: Session) -> dict[str, int]:
    """Read every event mark, by name."""
    return dict(Driver.of(session).fetch(_MARKS))


def _frame(kind: str, event_id: int, data: dict[str, Any]) -> bytes:
    """Write one server-sent event."""
    return format_sse_event(event=kind, id=str(event_id), data_str=json.dumps(data, separators=(",", ":")))


def _heartbeat(cursor: int) -> bytes:
    """Write a heartbeat frame. It has an id, so that a client whose filter matches nothing still keeps its place."""
    return _frame("heartbeat", cursor, {"time": as_iso(now())})


def _reset(newest: int, why: str) -> bytes:
    """Write the frame that tells a client that it may have missed events, and must load everything again."""
    return _frame("reset", newest, {"reason": f"{why} Load /v1/ward and /v1/alerts again."})
