"""Reads results, transfusions and ADT from a message or a batch."""

import re
from collections.abc import Iterator
from itertools import islice

from siglasso.clinical.codes import Meaning
from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.bytes.hl7_message import Message, parse_message, recode_wide, split_messages
from siglasso.formats.collector import Collector, starts_of
from siglasso.formats.hl7.adt import ADT_KINDS, read_adt, seen_in
from siglasso.formats.hl7.orders import orders_of
from siglasso.formats.hl7.patients import PatientFinder
from siglasso.formats.hl7.results import OrderReader
from siglasso.formats.hl7.times import MessageClock
from siglasso.formats.hl7.transfusions import TRANSFUSION_KINDS, read_transfusions
from siglasso.formats.options import ReaderOptions
from siglasso.formats.people import age_on
from siglasso.formats.readings import Readings
from siglasso.formats.times import to_microseconds
from siglasso.notices import Notice, notice
from siglasso.quoting import quoted

MAX_MESSAGES = 1_000_000
_RESULTS = ("ORU^R01", "ORU", "ORU^R30", "ORU^R31", "ORU^R32", "OUL^R22")
KINDS = (*_RESULTS, *TRANSFUSION_KINDS, *ADT_KINDS)
_NOT_RESULTS = notice("skipped_not_a_reading", "results are read from ORU and OUL messages only")
_NO_OBX = notice("skipped_not_a_reading", "it has no OBX segment")
_STRAY_LINE = notice("skipped_other", "the line is not a segment, and was taken as part of the one before")
_CANCELS_NOTHING = notice(
    "skipped_other", "it cancels an order with no OBX to say which results, so none was withdrawn"
)
_MISCOUNTED_BATCH = notice(
    "may_be_incomplete", "A batch does not hold the number of messages that BTS-1 states. Some may be missing."
)
_NOT_PRODUCTION = notice(
    "may_be_test_data", "Messages that MSH-11 marks as training or debugging were read. Check that they are real."
)
_ENVELOPE = re.compile(rb"(?:[\s\x1c]|\xef\xbb\xbf|[FB][HT]S[^\r\n]*+)*+")


def read_hl7(content: bytes, options: ReaderOptions, parsed: Message | None = None) -> Readings:
    """Read and screen the readings, people and movements in an HL7 v2 message or a batch of them.

    `parsed` is the content's one message, if the caller has parsed it already. A message that cannot be parsed is
    skipped, but a file with none or too many is refused. Unless `options.is_live`, PID-7 and PID-8 become readings of
    age and sex at each patient's first reading.
    """
    content, encoding = recode_wide(content, options.choices.encoding)
    collector = Collector(options)
    count = _count_messages(content, collector)
    # Several are parsed twice, so that only one is in memory at a time.
    single: list[Message | Notice] = []
    if parsed:
        single = [parsed]
    elif count == 1:
        single = list(_messages(content, encoding))
    collector.message = single[0] if single and isinstance(single[0], Message) else None
    patients = PatientFinder(
        (
            segment
            for message in single or _messages(content, encoding)
            if isinstance(message, Message) and message.kind in KINDS
            for segment in message.segments
            if segment.name in ("PID", "MRG")
        ),
        collector,
    )
    count_in_batch = 0
    for number, message in enumerate(single or _messages(content, encoding), 1):
        where = f"message {number}"
        count_in_batch += 1
        if isinstance(message, Notice):
            collector.skip(where, message)
            continue
        _read_message(message, where, f"{where}, " if count > 1 else "", patients, collector)
        if trailer := message.find("BTS"):
            if trailer.text(1) and trailer.text(1).lstrip("0") != str(count_in_batch):
                collector.warn(_MISCOUNTED_BATCH)
            count_in_batch = 0
    readings = collector.readings()
    if options.is_live or not any(person.birth_date or person.sex is not None for person in collector.people.values()):
        return readings  # A store keeps the birth date and the sex themselves.
    for patient_id, start, channels in starts_of(readings):
        person = collector.people[patient_id]
        age = age_on(person.birth_date, start.date()) if person.birth_date else None
        for channel, place, value in (("age", "PID-7", age), ("sex", "PID-8", person.sex)):
            if value is not None and channel not in channels:
                collector.add(place, patient_id, start, Meaning(channel), value)
    return collector.readings()


def _count_messages(content: bytes, collector: Collector) -> int:
    """Count the messages in a file, and refuse it if it has none or too many. Text before the first is skipped."""
    parts = split_messages(content)
    preamble = next(parts)
    limit = min(MAX_MESSAGES, collector.options.max_rows)
    count = sum(1 for _ in islice(parts, limit + 1))
    if count > limit:
        raise TooLargeError(f"The file has over {limit:,} messages. Send fewer at a time.")
    if not count:
        raise InvalidInputError("The file has no HL7 v2 message. Start each with an MSH segment.")
    if not _ENVELOPE.fullmatch(preamble):
        collector.skip("the start of the file", notice("skipped_other", "it comes before the first MSH segment"))
    return count


def _messages(content: bytes, encoding: str | None) -> Iterator[Message | Notice]:
    """Each message, or the reason why it cannot be read."""
    for part in islice(split_messages(content), 1, None):
        try:
            yield parse_message(part, encoding)
        except InvalidInputError as error:
            yield notice("skipped_other", "{cause}", cause=error.notice)


def _read_message(message: Message, where: str, prefix: str, patients: PatientFinder, collector: Collector) -> None:
    """Give the collector what one message holds, according to its type.

    `where` is the message's place in the file, and `prefix` begins the place of each of its segments.
    """
    collector.application = collector.application or message.application
    if message.kind not in KINDS:
        collector.skip(
            where, notice("skipped_other", "messages of type {type} are not read", type=quoted(message.kind))
        )
        return
    if message.processing_id in ("T", "D"):
        collector.warn(_NOT_PRODUCTION)
    for line in message.stray_lines:
        collector.skip(f"{prefix}line {line}", _STRAY_LINE)
    clock = MessageClock(message, collector)
    if message.kind in TRANSFUSION_KINDS:
        read_transfusions(message, prefix, patients.identify(message.find("PID")), clock, collector)
        return
    orders = orders_of(message)
    if message.kind in ADT_KINDS:
        read_adt(message, where, patients, clock, collector)
        for number, _, _ in (observation for order in orders for observation in order.observations):
            collector.skip(f"{prefix}OBX {number}", _NOT_RESULTS)
        return
    if any(order.text(25) == "X" and not order.observations for order in orders):
        collector.skip(where, _CANCELS_NOTHING)
    elif not message.find("OBX"):
        collector.skip(where, _NO_OBX)
    sent_at, patient_of = clock.issued(""), {}
    for order in (order for order in orders if order.observations):
        if (order.pid, order.pv1) not in patient_of:
            patient_of[order.pid, order.pv1] = patients.identify(
                order.pid, to_microseconds(sent_at) if sent_at else 0, order.pv1
            )
        patient = patient_of[order.pid, order.pv1]
        reader = OrderReader(order, patient, clock, collector)
        for result in order.results():
            reader.read(result, f"{prefix}OBX {result.number}")
        if patient.id in collector.people and patient.id:
            collector.movements += seen_in(patient.id, order.pv1, reader.first_time, has_results=reader.has_results)
