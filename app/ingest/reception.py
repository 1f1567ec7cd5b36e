"""The way in for live readings, by HTTP or MLLP: it stores them, wakes the ward, and writes the receipt."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from sqlalchemy.orm import Session

from app.errors import UnavailableError
from app.events.publishing import publish
from app.http.batcher import outcome_of
from app.inbox.counting import Counts
from app.inbox.keeping import Leftover, RawMessage, keep, reasons_to_keep
from app.ingest.filing import PatientFiling, file_people
from app.ingest.messages import ParsedMessage
from app.ingest.not_alerted import note_not_alerted
from app.ingest.receipts import note_unmatched, receipt_of
from app.ingest.skipped import SkippedReadings
from app.patients.jobs import Urgency
from app.patients.readings.loads import accept, copy_next, pending_rows
from app.patients.readings.store import PatientLockedError, StoreResult, hold_patients, store_chunks
from app.patients.schemas import Receipt
from app.uploads.site import CODE_MAP, SITE_DOCUMENTS, SiteDocuments, read_options
from app.ward.config.site import load_site, watched_channels_of
from app.ward.live import LiveWard
from siglasso.clinical.codes import CodeMap
from siglasso.errors import RefusalError
from siglasso.formats.hl7.reader import read_hl7
from siglasso.formats.options import ReaderOptions
from siglasso.formats.people import bed_of
from siglasso.formats.reader import read_file
from siglasso.formats.readings import Readings
from siglasso.notices import notice

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
Reader = Callable[[bytes, ReaderOptions], Readings]

UNCHECKED = notice(
    "receipt_incomplete",
    "The readings were stored, but what they match and whether they alert could not be checked. Look at the ward.",
)
LOCKED_SECONDS = 3.0
"""How long a merge or a movement waits for its patient's lock. Readings never wait."""
STORING_AT_ONCE = 4
"""Fewer than the database's pool holds, so that other requests still get a connection."""


class Reception:
    def __init__(self, live_ward: LiveWard) -> None:
        self._live_ward, self._database, self._settings = live_ward, live_ward.database, live_ward.settings
        self.skipped, self.counts = SkippedReadings(), Counts(live_ward.database)
        self._turns = threading.Semaphore(STORING_AT_ONCE)

    def store_bodies(self, bodies: Sequence[RawMessage]) -> list[Receipt | ParsedMessage | Exception]:
        """Commit them together. One that would hold the rest up comes back parsed, for `store`."""
        read = self._read_all(bodies, read_file)
        quick = [one for one in read if isinstance(one, ParsedMessage) and not one.is_large]
        outcomes = dict(zip(map(id, quick), self._store_each(quick), strict=True))
        return [outcomes.get(id(one), one) for one in read]

    def store_message(self, raw: RawMessage, reader: Reader = read_file, *, only_readings: bool = False) -> Receipt:
        """`only_readings` is for a message whose merges and movements were applied before, and may have been undone."""
        with self._turns:
            (message,) = self._read_all([raw], reader)
        if isinstance(message, Exception):
            raise message
        if only_readings:
            message.merges, message.movements = [], []
        return self.store(message)

    def store(self, message: ParsedMessage) -> Receipt:
        """However large it is."""
        with self._noting_refusal(message.raw):
            if not message.is_large:
                return self.patiently(partial(self._store_together, [message]))[0]
            filed, load_id = self.patiently(partial(self._accept, message, pending_rows(message.chunks())))
        outcome = StoreResult()
        try:
            while copied := self.patiently(partial(copy_next, self._database, load_id)):
                outcome.add(copied)
            with self._database.write() as session:
                (receipt,) = self._receipts(session, [message], [filed], [outcome])
        except UnavailableError as error:
            detail = notice(
                error.code,
                "{cause} The readings were accepted, and the rest of them will be stored when it can be.",
                cause=error.notice,
            )
            raise UnavailableError(detail) from error
        return self._finished(message, outcome, receipt)

    def refuse(self, raw: RawMessage, reason: str) -> None:
        """Keep it. The sender is told of the refusal even if that fails."""
        with suppress(UnavailableError), self._database.write() as session:
            applications = keep(session, self._settings, [Leftover(raw, {reason: 1}, is_refused=True)])
            if raw.is_from_a_feed:
                self.counts.add((raw.actor, applications[0]), None)

    def patiently(self, work: Callable[[], Result]) -> Result:
        """Between tries it holds no connection and no lock."""
        deadline = time.monotonic() + LOCKED_SECONDS
        while True:
            try:
                with self._turns:
                    return work()
            except PatientLockedError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.02)

    @contextmanager
    def _noting_refusal(self, raw: RawMessage) -> Iterator[None]:
        try:
            yield
        except RefusalError as error:
            if not isinstance(error, UnavailableError):
                self.refuse(raw, error.detail)
            raise

    def _read_all(self, bodies: Sequence[RawMessage], reader: Reader) -> list[ParsedMessage | Exception]:
        site = SiteDocuments(self._database.fetch(SITE_DOCUMENTS))
        codes, watched = site.parsed(CODE_MAP, CodeMap), watched_channels_of(site)
        # The messages of a feed share one object of choices.
        choices = {id(body.choices): body.choices for body in bodies}
        options = {key: replace(read_options(self._settings, own, codes), is_live=True) for key, own in choices.items()}
        return [outcome_of(partial(self._read, reader, body, options[id(body.choices)], watched)) for body in bodies]

    def _read(self, reader: Reader, raw: RawMessage, options: ReaderOptions, watched: Collection[str]) -> ParsedMessage:
        with self._noting_refusal(raw):
            content, parsed = raw.content, raw.parsed
            readings = read_hl7(content, options, parsed) if parsed else reader(content, options)
            return ParsedMessage(raw, readings, self._settings.history_after_hours, watched)

    def _store_each(self, messages: list[ParsedMessage]) -> Sequence[Receipt | ParsedMessage | Exception]:
        """If one is refused nothing was stored, so each is then tried alone."""
        stored = outcome_of(partial(self._store_together, messages)) if messages else []
        if not isinstance(stored, Exception):
            return stored
        is_outage = isinstance(stored, UnavailableError) and not isinstance(stored, PatientLockedError)
        if len(messages) > 1 and not is_outage:
            return [outcome for message in messages for outcome in self._store_each([message])]
        return messages if isinstance(stored, RefusalError) and not is_outage else [stored] * len(messages)

    def _store_together(self, messages: Sequence[ParsedMessage]) -> list[Receipt]:
        chunks = [next(message.chunks()) for message in messages]
        with self._database.write() as session:
            filed, held = file_people(session, self._settings, messages, chunks)
            renamed = [chunk.renamed(own.records) for chunk, own in zip(chunks, filed, strict=True)]
            outcomes = store_chunks(session, renamed, held)
            receipts = self._receipts(session, messages, filed, outcomes)
            publish(session, [event for own in filed for event in own.events])
        return [self._finished(*own) for own in zip(messages, outcomes, receipts, strict=True)]

    def _accept(
        self, message: ParsedMessage, chunks: Sequence[tuple[Collection[str], bytes]]
    ) -> tuple[PatientFiling, str]:
        with self._database.write() as session:
            (filed,), _ = file_people(session, self._settings, [message], [])
            others = {
                name: kind for name, kind in message.kinds.items() if name not in filed.records and not bed_of(name)
            }
            hold_patients(session, [others])
            load_id = accept(session, chunks, filed.records)
            publish(session, filed.events)
        return filed, load_id

    def _receipts(
        self,
        session: Session,
        messages: Sequence[ParsedMessage],
        filed: Sequence[PatientFiling],
        outcomes: Sequence[StoreResult],
    ) -> list[Receipt]:
        """Each message's receipt. One with parts that were left out is kept, so that it can be read again."""
        receipts, leftovers = [], []
        for message, own, outcome in zip(messages, filed, outcomes, strict=True):
            receipts.append(receipt := receipt_of(message, own, outcome))
            reasons = reasons_to_keep(receipt.skipped_counts)
            leftovers.append(
                Leftover(message.raw, reasons, loses_result=message.loses_result, patients=receipt.patients)
            )
        keep(session, self._settings, leftovers)
        return receipts

    def _finished(self, message: ParsedMessage, outcome: StoreResult, receipt: Receipt) -> Receipt:
        """The readings are stored by now, so a failure here must not pass for a refusal."""
        self._live_ward.stored_at = time.monotonic()
        if receipt.changes or any(change.priority <= Urgency.RESULT for change in message.changes.values()):
            self._live_ward.wake()
        if message.raw.is_from_a_feed:
            self.skipped.add(receipt.skipped_counts)
            sender = message.raw.actor, message.readings.application
            self.counts.add(sender, receipt, sum(reasons_to_keep(receipt.skipped_counts).values()))
        try:
            if outcome.notable:
                with self._database.read() as session:
                    note_unmatched(session, outcome, receipt)
                    note_not_alerted(
                        session,
                        load_site(session, self._settings, self._live_ward.predictors),
                        outcome.notable,
                        receipt,
                    )
        except Exception as error:
            logger.error("A receipt could not be completed: %s.", type(error).__name__)
            receipt.notices = [UNCHECKED, *receipt.notices]
        return receipt
