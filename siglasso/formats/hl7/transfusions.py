"""Reads red cells that were given, from a blood product's disposition (BTS^O31) or an administration (RAS^O17)."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from siglasso.clinical.blood_products import (
    NO_PARTIAL_VOLUME,
    RED_CELLS,
    Amount,
    amount_per_bag,
    bag_number,
    identify_product,
    product_descriptions,
)
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.codes import Coding
from siglasso.clinical.mdc import units_disagree
from siglasso.clinical.units import find_conversion
from siglasso.formats.amendments.sources import ResultSource
from siglasso.formats.amendments.statements import Status
from siglasso.formats.bytes.hl7_message import Field, Message, Segment
from siglasso.formats.collector import Collector
from siglasso.formats.hl7.observation import codings_in
from siglasso.formats.hl7.orders import order_number
from siglasso.formats.hl7.patients import NamedPatient
from siglasso.formats.hl7.times import MessageClock, TimeField
from siglasso.formats.values import read_value
from siglasso.notices import Notice, notice
from siglasso.notices.reasons import NOT_RED_CELLS, WITHDRAWN
from siglasso.quoting import quoted

_SEGMENTS = {"BTS^O31": "BTX", "RAS^O17": "RXA"}
TRANSFUSION_KINDS = tuple(_SEGMENTS)

# HL7 table 0513, each with the reason why nothing was given, if so
_DISPOSITIONS: dict[str, Notice | None] = {
    **dict.fromkeys(("TX", "TR", "TI")),
    **dict.fromkeys(("RA", "RL"), notice("skipped_not_a_reading", "the blood was returned unused")),
    "WA": notice("skipped_not_a_reading", "the blood was wasted"),
    "TS": notice("skipped_not_a_reading", "the transfusion is still running"),
}
_UNKNOWN_DISPOSITION = notice("skipped_other", "BTX-11 does not say that it was given")
# Table 0511
_MESSAGE_STATUSES: dict[str, Status] = {
    **dict.fromkeys(("F", ""), "final"),
    **dict.fromkeys("DW", "withdrawn"),
    "P": "preliminary",
    "C": "corrected",
}
# Table 0322
_COMPLETIONS: dict[str, Notice | None] = {
    **dict.fromkeys(("CP", "PA", "")),
    "RE": notice("skipped_not_a_reading", "it was refused"),
    "NA": notice("skipped_not_a_reading", "it was not given"),
}
# Tables 0206 and 0323
_ACTIONS: dict[str, Status] = {**dict.fromkeys(("A", "S", "X", ""), "final"), "U": "corrected", "D": "withdrawn"}
_UNKNOWN_AMOUNT = "999"
"""The mark for an amount that is not known. RXA-6 is required, so senders fill it with this and give no unit."""
_AT_STATUS_TIME = notice(
    "time_assumed", "Transfusions with no end or start (BTX-17, BTX-16) were placed at the time of their status."
)


class _TransfusionReport(NamedTuple):
    """What a BTX or an RXA says of a transfusion, in the same terms for both."""

    codings: Sequence[Coding]
    status: Status | None
    """None if it states nothing, for the reason in `not_given`."""
    not_given: Notice | None
    """Why nothing counts as given; None if it was given."""
    partial: bool
    """Whether it was stopped part of the way."""
    amount: Amount | Notice | None
    """The amount, or why it cannot be read; None if it is not stated."""
    end: TimeField
    start: TimeField
    recorded: TimeField
    sources: list[ResultSource]
    """A source for each bag."""


def read_transfusions(
    message: Message, prefix: str, patient: NamedPatient, clock: MessageClock, collector: Collector
) -> None:
    """Give the collector the transfusion in each BTX or RXA of a message. `prefix` begins each one's place.

    If the message has several PID segments, `patient` is not trusted and its transfusions are skipped.
    """
    segment_name = _SEGMENTS[message.kind]
    number = 0
    if sum(segment.name == "PID" for segment in message.segments) > 1:
        patient = NamedPatient(None, notice("skipped_patient", "the message has more than one PID segment"))
    order, ordered_product = "", list[Coding]()
    decimal_comma = collector.options.choices.decimal == "comma"
    for segment in message.segments:
        if segment.name == "ORC":
            order = order_number(segment)
            ordered_product = []
        elif segment.name == "BPO":
            ordered_product = list(codings_in(segment.first(2)))
        elif segment.name == segment_name:
            number += 1
            if segment_name == "BTX":
                report = _read_btx(segment, order, ordered_product, decimal_comma)
            else:
                report = _read_rxa(segment, order, decimal_comma)
            _add_report(report, segment_name, f"{prefix}{segment_name} {number}", patient, clock, collector)
    if not number:
        collector.skip(
            prefix.rstrip(", ") or "message 1",
            notice("skipped_other", "it has no {segment} segment", segment=segment_name),
        )


def _read_btx(btx: Segment, order: str, ordered_product: list[Coding], decimal_comma: bool) -> _TransfusionReport:
    """What a BTX says of a blood product. If it names no product, that is the one which was ordered in BPO.

    The amount is BTX-9 for each of the bags in BTX-8, or else that number of units, unless it was stopped part of the
    way. `order` is the order's number, which names a bag that has none.
    """
    codings = codings_in(btx.first(3)) or codings_in(btx.first(5)) or ordered_product
    disposition, status_letter, action = (btx.text(at).upper() for at in (11, 12, 21))
    not_given = _DISPOSITIONS.get(disposition, _UNKNOWN_DISPOSITION)
    status = _MESSAGE_STATUSES.get(status_letter)
    if action in ("U", "D") and status != "withdrawn":
        status = _ACTIONS[action]
    if status is None:
        not_given = notice(
            "skipped_other", "the status {status} in BTX-12 is not that of a transfusion", status=quoted(status_letter)
        )
    elif disposition not in _DISPOSITIONS and status != "withdrawn":
        status = None
    partial = disposition == "TI" or bool(btx.text(19))
    bags = _amount(btx, 8, "units", decimal_comma)
    amount = _amount(btx, 9, _unit(btx.first(10)), decimal_comma)
    if isinstance(bags, Amount) and isinstance(amount, Amount) and bags.value > 1:
        amount = amount._replace(value=amount.value * bags.value)  # BTX-9 is the volume of each.
    # A partial transfusion still has a quantity of 1, which counts the bag and not what was given from it.
    if amount is None and not (partial and isinstance(bags, Amount) and bags.value >= 1):
        amount = bags
    bag = ResultSource.of_bag(bag_number([btx.text(2), btx.text(20)], codings))
    source = bag or ResultSource.of_order(order, "BTX", btx.text(1))
    end, start, recorded = (TimeField(f"BTX-{at}", btx.text(at)) for at in (17, 16, 13))
    return _TransfusionReport(codings, status, not_given, partial, amount, end, start, recorded, [source])


def _read_rxa(rxa: Segment, order: str, decimal_comma: bool) -> _TransfusionReport:
    """What an RXA says of an administration. Each lot number in RXA-15 is taken as a bag's.

    With none, the source is made from `order`, the order's number. An amount of 999 with no unit is not stated.
    """
    codings, completion, action = codings_in(rxa.first(5)), rxa.text(20).upper(), rxa.text(21).upper()
    has_refusal_reason = rxa.text(18) and completion != "PA"
    not_given = _COMPLETIONS.get("RE" if has_refusal_reason else completion)
    status = _ACTIONS.get(action)
    if status is None:
        not_given = notice("skipped_other", "the action {action} in RXA-21 is not known", action=quoted(action))
    elif completion not in _COMPLETIONS and status != "withdrawn":
        status = None
        not_given = notice("skipped_other", "the status {status} in RXA-20 is not known", status=quoted(completion))
    unit = _unit(rxa.first(7))
    amount = None if rxa.text(6) == _UNKNOWN_AMOUNT and not unit else _amount(rxa, 6, unit, decimal_comma)
    if rxa.text(12):
        amount = notice("skipped_other", "RXA-12 makes its amount a rate")
    bags = (ResultSource.of_bag(bag_number([lot.text()], codings)) for lot in rxa.repetitions(15))
    sources = list(dict.fromkeys(filter(None, bags)))
    sources = sources or [ResultSource.of_order(order, "RXA", f"{rxa.text(1)}.{rxa.text(2)}")]
    end, start, recorded = (TimeField(f"RXA-{at}", rxa.text(at)) for at in (4, 3, 22))
    return _TransfusionReport(codings, status, not_given, completion == "PA", amount, end, start, recorded, sources)


def _add_report(
    report: _TransfusionReport,
    segment_name: str,
    where: str,
    patient: NamedPatient,
    clock: MessageClock,
    collector: Collector,
) -> None:
    """Give the collector a statement for each bag of red cells in a report, or the reason why it has none.

    The bags share the amount equally, and each counts as one unit if none is stated. A correction which says that
    nothing was given, or which has no usable time, becomes a withdrawal.
    """
    meaning = identify_product(report.codings, collector.options.codes)
    meaning = meaning or collector.identify(where, product_descriptions(report.codings))
    if meaning is None:
        return
    status, amount, not_given = report.status, report.amount, report.not_given
    if not not_given and isinstance(amount, Amount) and not amount.value:
        not_given = notice("skipped_other", "its amount is 0")
    if meaning.channel != RED_CELLS.channel:
        collector.skip(where, NOT_RED_CELLS)
        return
    if patient.fault:
        collector.skip(where, patient.fault)
        return
    if not_given and status not in ("corrected", "withdrawn"):
        collector.skip(where, not_given)
        return
    assert status
    if amount is None and report.partial:
        amount = NO_PARTIAL_VOLUME
    time = _time(report, where, clock, collector)
    fault = next((part for part in (time, amount) if isinstance(part, Notice)), None)
    # A correction that cannot be placed still says that the original is wrong.
    if not_given or (status == "corrected" and isinstance(time, Notice)):
        status = "withdrawn"
    is_stated = not not_given and (amount is not None or status != "withdrawn")
    per_bag = amount_per_bag(amount, len(report.sources)) if is_stated and not isinstance(amount, Notice) else None
    if report.status == "withdrawn" or not_given:
        fault = None if isinstance(time, datetime) else WITHDRAWN
    for source in report.sources:
        collector.add(
            where,
            patient.id,
            time if isinstance(time, datetime) else None,
            meaning,
            per_bag.value if per_bag else None,
            per_bag.unit if per_bag else None,
            status=status,
            issued=clock.issued(report.recorded.text),
            source=source,
            code=segment_name,
            reason=fault,
        )


def _time(report: _TransfusionReport, where: str, clock: MessageClock, collector: Collector) -> datetime | Notice:
    """When a transfusion counts: at its end, or else its start, or else its status in a BTX. Or why it has no time.

    The time of the status is used only for a final or preliminary report, with a warning.
    """
    # BTX-13 is when the status arose, which for an amendment is long after the transfusion.
    has_status_time = report.recorded.place == "BTX-13" and report.recorded.text
    if has_status_time and report.status in ("final", "preliminary") and not (report.end.text or report.start.text):
        collector.warn(_AT_STATUS_TIME)
        return clock.first_of([report.recorded], where)
    time = clock.first_of([report.end, report.start], where)
    start = clock.first_of([report.start], where)
    if isinstance(time, datetime) and isinstance(start, datetime) and time < start:
        return notice("skipped_time", "it ends before it starts")
    return time


def _amount(segment: Segment, at: int, unit: str | None, decimal_comma: bool) -> Amount | Notice | None:
    """The amount in the field numbered `at`, or the reason why it cannot be read; None if the field is empty."""
    written = segment.text(at)
    if not written:
        return None
    number, bound = read_value(written.replace(",", ".") if decimal_comma else written)
    if number is None or bound or segment.first(at).width > 1 or len(segment.repetitions(at)) > 1:
        return notice("skipped_value", "{field} is not one number", field=f"{segment.name}-{at}")
    return Amount(number, unit)


def _unit(field: Field) -> str | None:
    """The unit of an amount of red cells, from a coded field; None if it has none.

    Components that name different units are given together, which screening then reports as not known. The code wins
    over its text, unless it is a local one.
    """
    spellings = [spelling for at in (1, 4, 2, 5) if (spelling := field.text(at))]
    channel = KNOWN_CHANNELS[RED_CELLS.channel]
    by_conversion = {
        conversion: spelling
        for spelling in spellings
        if (conversion := find_conversion(RED_CELLS.channel, channel, spelling))
    }
    if len(by_conversion) > 1 or units_disagree(field.text(), field.text(2)):
        return " or ".join(spellings)
    # Only a local code gives way to its text: mL/h is a rate whatever stands beside it.
    is_local = not field.text() or field.text(3).upper() == "L" or field.text(3).startswith("99")
    return next(iter([*by_conversion.values(), *spellings] if is_local else spellings), None)
