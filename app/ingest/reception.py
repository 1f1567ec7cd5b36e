"""`Reception`, which takes each live message from `RawMessage` to `Receipt`, whether it came by HTTP or by MLLP."""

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
from app.inbox.counting import SenderCounts
from app.inbox.keeping import MessageFate, RawMessage, keep_messages, reasons_to_keep
from app.ingest.filing import PatientFiling, file_patients
from app.ingest.messages import ParsedMessage
from app.ingest.not_alerted import note_not_alerted
from app.ingest.receipts import note_unmatched, receipt_of
from app.ingest.skipped import SkippedReadings
from app.patients.jobs import Urgency
from app.patients.readings.loads import accept_load, copy_next, packed_chunks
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
"""The most threads that store at a time: fewer than the database's pool holds, so that others get a connection."""


class Reception:
    """Parses live messages, stores them, wakes the ward and writes their receipts. A process has one."""

    def __init__(self, live_ward: LiveWard) -> None:
        self._live_ward = live_ward
        self._database = live_ward.database
        self._settings = live_ward.settings
        self.skipped = SkippedReadings()
        self.counts = SenderCounts(live_ward.database)
        self._storing_slots = threading.Semaphore(STORING_AT_ONCE)

    def store_batch(self, raws: Sequence[RawMessage]) -> list[Receipt | ParsedMessage | Exception]:
        """Parse a batch of raw messages, store those that can be stored at once, and return an outcome for each.

        An outcome is a receipt, an error, or a `ParsedMessage` that has not been stored, which the caller must pass to
        `store`. That is one which is large, was refused in storing, or must wait for a patient's lock, and would have
        held the rest up. The rest share one transaction, and are tried one by one if that fails.
        """
        parsed = self._parse_all(raws, read_file)
        small = [message for message in parsed if isinstance(message, ParsedMessage) and not message.is_large]
        outcomes = dict(zip(map(id, small), self._store_each(small), strict=True))
        return [outcomes.get(id(message), message) for message in parsed]

    def store_message(self, raw: RawMessage, reader: Reader = read_file, *, only_readings: bool = False) -> Receipt:
        """Parse and store one message, outside any batch, and return its receipt.

        `only_readings` is for a message whose merges and movements were applied before, and may have been undone. A
        refusal is raised, and the message is kept in the inbox. With `only_readings` its merges and movements are
        ignored.
        """
        with self._storing_slots:
            (message,) = self._parse_all([raw], reader)
        if isinstance(message, Exception):
            raise message
        if only_readings:
            message.merges, message.movements = [], []
        return self.store(message)

    def store(self, message: ParsedMessage) -> Receipt:
        """Store one parsed message and return its receipt, copying a large one in chunks.

        A refusal is raised, and the message is kept in the inbox. Once a large one has been accepted, an outage still
        raises `UnavailableError`, but the rest of it is stored later.
        """
        with self._keeping_if_refused(message.raw):
            if not message.is_large:
                return self.retry_while_locked(partial(self._store_together, [message]))[0]
            chunks = packed_chunks(message.chunks())
            filing, load_id = self.retry_while_locked(partial(self._accept_large, message, chunks))
        result = StoreResult()
        try:
            while copied := self.retry_while_locked(partial(copy_next, self._database, load_id)):
                result.add(copied)
            with self._database.write() as session:
                (receipt,) = self._write_receipts(session, [message], [filing], [result])
        except UnavailableError as error:
            detail = notice(
                error.code,
                "{cause} The readings were accepted, and the rest of them will be stored when it can be.",
                cause=error.notice,
            )
            raise UnavailableError(detail) from error
        return self._after_commit(message, result, receipt)

    def refuse(self, raw: RawMessage, reason: str) -> None:
        """Keep a refused message in the inbox, and count it against its sender.

        If the database cannot be used this does nothing, so that the sender is still told of the refusal.
        """
        with suppress(UnavailableError), self._database.write() as session:
            applications = keep_messages(session, self._settings, [MessageFate(raw, {reason: 1}, is_refused=True)])
            if raw.is_from_a_feed:
                self.counts.add((raw.actor, applications[0]), None)

    def retry_while_locked(self, work: Callable[[], Result]) -> Result:
        """Run a transaction, and try it again for up to `LOCKED_SECONDS` while a patient that it needs is locked.

        Between tries it holds no connection and no lock. After that it raises `PatientLockedError`.
        """
        deadline = time.monotonic() + LOCKED_SECONDS
        while True:
            try:
                with self._storing_slots:
                    return work()
            except PatientLockedError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.02)

    @contextmanager
    def _keeping_if_refused(self, raw: RawMessage) -> Iterator[None]:
        """Keep the message in the inbox if the block refuses it. An outage is no refusal."""
        try:
            yield
        except RefusalError as error:
            if not isinstance(error, UnavailableError):
                self.refuse(raw, error.detail)
            raise

    def _parse_all(self, raws: Sequence[RawMessage], reader: Reader) -> list[ParsedMessage | Exception]:
        """Parse each message by the site's present code map. One that fails gives its error in its place."""
        site = SiteDocuments(self._database.fetch(SITE_DOCUMENTS))
        codes = site.parsed(CODE_MAP, CodeMap)
        watched = watched_channels_of(site)
        # The messages of a feed share one object of choices.
        distinct_choices = {id(raw.choices): raw.choices for raw in raws}
        options = {
            key: replace(read_options(self._settings, choices, codes), is_live=True)
            for key, choices in distinct_choices.items()
        }
        return [outcome_of(partial(self._parse, reader, raw, options[id(raw.choices)], watched)) for raw in raws]

    def _parse(
        self, reader: Reader, raw: RawMessage, options: ReaderOptions, watched: Collection[str]
    ) -> ParsedMessage:
        """Read one message into a `ParsedMessage`, keeping it in the inbox if it is refused.

        HL7 that the MLLP receiver has split into segments is not split again, and `reader` is then not used.
        """
        with self._keeping_if_refused(raw):
            content, parsed = raw.content, raw.parsed
            readings = read_hl7(content, options, parsed) if parsed else reader(content, options)
            return ParsedMessage(raw, readings, self._settings.history_after_hours, watched)

    def _store_each(self, messages: list[ParsedMessage]) -> Sequence[Receipt | ParsedMessage | Exception]:
        """Try to store small messages together, with an outcome for each, as `store_batch` returns them.

        If that fails nothing was stored, so each is then tried alone, except in an outage, whose error they all get.
        One that is refused or locked when alone comes back as it is.
        """
        stored = outcome_of(partial(self._store_together, messages)) if messages else []
        if not isinstance(stored, Exception):
            return stored
        is_outage = isinstance(stored, UnavailableError) and not isinstance(stored, PatientLockedError)
        if len(messages) > 1 and not is_outage:
            return [outcome for message in messages for outcome in self._store_each([message])]
        if isinstance(stored, RefusalError) and not is_outage:
            return messages
        return [stored] * len(messages)

    def _store_together(self, messages: Sequence[ParsedMessage]) -> list[Receipt]:
        """Store messages of one chunk each in a single transaction, all or none, and return their receipts.

        It files their patients first. After the commit it wakes the ward if need be, and counts the messages.
        """
        chunks = [next(message.chunks()) for message in messages]
        with self._database.write() as session:
            filings, held = file_patients(session, self._settings, messages, chunks)
            renamed = [chunk.renamed(filing.records) for chunk, filing in zip(chunks, filings, strict=True)]
            results = store_chunks(session, renamed, held)
            receipts = self._write_receipts(session, messages, filings, results)
            publish(session, [event for filing in filings for event in filing.events])
        return [self._after_commit(*stored) for stored in zip(messages, results, receipts, strict=True)]

    def _accept_large(
        self, message: ParsedMessage, chunks: Sequence[tuple[Collection[str], bytes]]
    ) -> tuple[PatientFiling, str]:
        """File a large message's patients and set its chunks aside as a load, in one short transaction.

        Return the filing and the load's id. From this commit on, the whole message is sure to be stored.
        """
        with self._database.write() as session:
            (filing,), _ = file_patients(session, self._settings, [message], [])
            unidentified = {
                name: kind
                for name, kind in message.time_kinds.items()
                if name not in filing.records and not bed_of(name)
            }
            hold_patients(session, [unidentified])
            load_id = accept_load(session, chunks, filing.records)
            publish(session, filing.events)
        return filing, load_id

    def _write_receipts(
        self,
        session: Session,
        messages: Sequence[ParsedMessage],
        filings: Sequence[PatientFiling],
        results: Sequence[StoreResult],
    ) -> list[Receipt]:
        """Write each message's receipt, and keep in the inbox any with parts left out, so that it can be read again."""
        receipts, fates = [], []
        for message, filing, result in zip(messages, filings, results, strict=True):
            receipts.append(receipt := receipt_of(message, filing, result))
            reasons = reasons_to_keep(receipt.skipped_counts)
            fates.append(
                MessageFate(message.raw, reasons, loses_result=message.loses_result, patients=receipt.patients)
            )
        keep_messages(session, self._settings, fates)
        return receipts

    def _after_commit(self, message: ParsedMessage, result: StoreResult, receipt: Receipt) -> Receipt:
        """Wake the ward if a stored message is urgent, count the message, and complete its receipt.

        The receipt gains the amendments that match nothing and the critical results that raise no alert. The readings
        are stored by now, so a failure to check those only adds a warning.
        """
        self._live_ward.stored_at = time.monotonic()
        if receipt.changes or any(update.priority <= Urgency.RESULT for update in message.pending_updates.values()):
            self._live_ward.wake()
        if message.raw.is_from_a_feed:
            self.skipped.add(receipt.skipped_counts)
            sender = message.raw.actor, message.readings.application
            self.counts.add(sender, receipt, sum(reasons_to_keep(receipt.skipped_counts).values()))
        try:
            if result.notable:
                with self._database.read() as session:
                    note_unmatched(session, result, receipt)
                    site = load_site(session, self._settings, self._live_ward.predictors)
                    note_not_alerted(session, site, result.notable, receipt)
        except Exception as error:
            logger.error("A receipt could not be completed: %s.", type(error).__name__)
            receipt.notices = [UNCHECKED, *receipt.notices]
        return receipt
