"""Each sender's counts, and the codes that are not known. They gather in memory, so that no request waits for them."""

import threading
from collections import Counter, defaultdict
from datetime import datetime

from sqlalchemy import update

from app.db.base import now
from app.db.database import Database, insert_if_absent
from app.inbox.tables import SenderRow, UnknownCodeRow
from app.patients.schemas import Receipt
from siglasso.formats.people import printable

MAX_WAITING = 2000
"""The most senders, and the most codes, held between two writes. Whoever sends can make up any number of both."""
_COUNTS = ("messages", "refused", "stored", "skipped")

Sender = tuple[str, str]
"""The actor and the application."""


class SenderCounts:
    """Tallies each sender's messages and unknown codes in memory, until `write` adds them to the database."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._writing = threading.Lock()
        self._senders: defaultdict[Sender, Counter[str]] = defaultdict(Counter)
        self._last_at: dict[Sender, datetime] = {}
        self._codes: dict[tuple[str, str], tuple[int, str, Sender]] = {}
        """By system and code: the count, the text that came with it, and who sent it last."""

    def add(self, sender: Sender, receipt: Receipt | None, skipped: int = 0) -> None:
        """Count one message of a sender, of which `skipped` parts were left out. With no receipt, it was refused.

        The receipt's stored readings and unknown codes are tallied too. Once `MAX_WAITING` senders are held, a new one
        is not counted, and once that many codes are, no code is.
        """
        with self._lock:
            if len(self._senders) < MAX_WAITING or sender in self._senders:
                counts = {"stored": receipt.stored, "skipped": skipped} if receipt else {"refused": 1}
                self._senders[sender].update(counts, messages=1)
                self._last_at[sender] = now()
            if receipt and len(self._codes) < MAX_WAITING:
                for code in receipt.unknown_codes:
                    key = printable(code.system), printable(code.code)
                    count_so_far = self._codes[key][0] if key in self._codes else 0
                    self._codes[key] = count_so_far + code.count, printable(code.display), sender

    def write(self) -> None:
        """Add the tallies to the database, and start again from zero. If it fails they are lost, but no message is."""
        with self._writing:
            with self._lock:
                senders, last_at, codes = self._senders, self._last_at, self._codes
                self._senders, self._last_at, self._codes = defaultdict(Counter), {}, {}
            if not senders:
                return
            with self._database.write() as session:
                for (actor, application), counts in sorted(senders.items()):
                    key = {"actor": actor, "application": application}
                    moment = last_at[actor, application]
                    insert_if_absent(
                        session, SenderRow, **key, first_at=moment, last_at=moment, **dict.fromkeys(_COUNTS, 0)
                    )
                    sums = {name: getattr(SenderRow, name) + counts[name] for name in _COUNTS}
                    session.connection().execute(update(SenderRow).filter_by(**key).values(**sums, last_at=moment))
                for (system, code), (count, display, (actor, application)) in sorted(codes.items()):
                    latest = {"display": display, "actor": actor, "application": application, "last_at": now()}
                    if not insert_if_absent(session, UnknownCodeRow, system=system, code=code, count=count, **latest):
                        update_code = update(UnknownCodeRow).filter_by(system=system, code=code)
                        session.connection().execute(update_code.values(count=UnknownCodeRow.count + count, **latest))
