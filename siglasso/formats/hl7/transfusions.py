"""Red cells that were given, from a blood product's disposition (BTS^O31) or an administration (RAS^O17)."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from siglasso.clinical.blood_products import (
    NO_PARTIAL_VOLUME,
    RED_CELLS,
    Amount,
    bag_number,
    described,
    identify_product,
    share,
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
from siglasso.formats.hl7.times import MessageClock, Written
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
"""RXA-6 is required, so senders fill it with this and give no unit."""
_AT_STATUS_TIME = notice(
    "time_assumed", "Transfusions with no end or start (BTX-17, BTX-16) were placed at the time of their status."
)


class _Report(NamedTuple):
    """What a BTX or an RXA says, in the same terms."""

    codings: Sequence[Coding]
    status: Status | None
    """None if it states nothing, for the reason in `not_given`."""
    not_given: Notice | None
    partial: bool
    amount: Amount | Notice | None
    """Or why it cannot be read; None if it is not stated."""
    end: Written
    start: Written
    recorded: Written
    sources: list[ResultSource]
    """One for each bag."""


def read_transfusions(
    message: Message, prefix: str, patient: NamedPatient, clock: MessageClock, collector: Collector
) -> None:
    name, number = _SEGMENTS[message.kind], 0
    if sum(segment.name == "PID" for segment in message.segments) > 1:
        patient = NamedPatient(None, notice("skipped_patient", "the message has more than one PID segment"))
    order, ordered = "", list[Coding]()
    comma = collector.options.choices.decimal == "comma"
    for segment in message.segments:
        if segment.name == "ORC":
            order = order_number(segment)
            ordered = []
        elif segment.name == "BPO":
            ordered = list(codings_in(segment.first(2)))
        elif segment.name == name:
            number += 1
            report = _btx(segment, order, ordered, comma) if name == "BTX" else _rxa(segment, order, comma)
            _add(report, name, f"{prefix}{name} {number}", patient, clock, collector)
    if not number:
        collector.skip(
            prefix.rstrip(", ") or "message 1", notice("skipped_other", "it has no {segment} segment", segment=name)
        )


def _btx(btx: Segment, order: str, ordered: list[Coding], comma: bool) -> _Report:
    codings = codings_in(btx.first(3)) or codings_in(btx.first(5)) or ordered
    disposition, letter, action = (btx.text(at).upper() for at in (11, 12, 21))
    not_given = _DISPOSITIONS.get(disposition, _UNKNOWN_DISPOSITION)
    status = _MESSAGE_STATUSES.get(letter)
    if action in ("U", "D") and status != "withdrawn":
        status = _ACTIONS[action]
    if status is None:
        not_given = notice(
            "skipped_other", "the status {status} in BTX-12 is not that of a transfusion", status=quoted(letter)
        )
    elif disposition not in _DISPOSITIONS and status != "withdrawn":
        status = None
    partial = disposition == "TI" or bool(btx.text(19))
    bags, amount = _amount(btx, 8, "units", comma), _amount(btx, 9, _unit(btx.first(10)), comma)
    if isinstance(bags, Amount) and isinstance(amount, Amount) and bags.value > 1:
        amount = amount._replace(value=amount.value * bags.value)  # BTX-9 is the volume of each.
    # A partial transfusion still has a quantity of 1, which counts the bag and not what was given from it.
    if amount is None and not (partial and isinstance(bags, Amount) and bags.value >= 1):
        amount = bags
    bag = ResultSource.of_bag(bag_number([btx.text(2), btx.text(20)], codings))
    source = bag or ResultSource.of_order(order, "BTX", btx.text(1))
    end, start, recorded = (Written(f"BTX-{at}", btx.text(at)) for at in (17, 16, 13))
    return _Report(codings, status, not_given, partial, amount, end, start, recorded, [source])


def _rxa(rxa: Segment, order: str, comma: bool) -> _Report:
    codings, completion, action = codings_in(rxa.first(5)), rxa.text(20).upper(), rxa.text(21).upper()
    not_given = _COMPLETIONS.get("RE" if rxa.text(18) and completion != "PA" else completion)
    status = _ACTIONS.get(action)
    if status is None:
        not_given = notice("skipped_other", "the action {action} in RXA-21 is not known", action=quoted(action))
    elif completion not in _COMPLETIONS and status != "withdrawn":
        status = None
        not_given = notice("skipped_other", "the status {status} in RXA-20 is not known", status=quoted(completion))
    unit = _unit(rxa.first(7))
    amount = None if rxa.text(6) == _UNKNOWN_AMOUNT and not unit else _amount(rxa, 6, unit, comma)
    if rxa.text(12):
        amount = notice("skipped_other", "RXA-12 makes its amount a rate")
    bags = (ResultSource.of_bag(bag_number([lot.text()], codings)) for lot in rxa.repetitions(15))
    sources = list(dict.fromkeys(filter(None, bags)))
    sources = sources or [ResultSource.of_order(order, "RXA", f"{rxa.text(1)}.{rxa.text(2)}")]
    end, start, recorded = (Written(f"RXA-{at}", rxa.text(at)) for at in (4, 3, 22))
    return _Report(codings, status, not_given, completion == "PA", amount, end, start, recorded, sources)


def _add(
    report: _Report, segment: str, where: str, patient: NamedPatient, clock: MessageClock, collector: Collector
) -> None:
    meaning = identify_product(report.codings, collector.options.codes)
    meaning = meaning or collector.identify(where, described(report.codings))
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
    each = share(amount, len(report.sources)) if is_stated and not isinstance(amount, Notice) else None
    if report.status == "withdrawn" or not_given:
        fault = None if isinstance(time, datetime) else WITHDRAWN
    for source in report.sources:
        collector.add(
            where,
            patient.id,
            time if isinstance(time, datetime) else None,
            meaning,
            each.value if each else None,
            each.unit if each else None,
            status=status,
            issued=clock.issued(report.recorded.text),
            source=source,
            code=segment,
            reason=fault,
        )


def _time(report: _Report, where: str, clock: MessageClock, collector: Collector) -> datetime | Notice:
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


def _amount(segment: Segment, at: int, unit: str | None, comma: bool) -> Amount | Notice | None:
    written = segment.text(at)
    if not written:
        return None
    number, bound = read_value(written.replace(",", ".") if comma else written)
    if number is None or bound or segment.first(at).width > 1 or len(segment.repetitions(at)) > 1:
        return notice("skipped_value", "{field} is not one number", field=f"{segment.name}-{at}")
    return Amount(number, unit)


def _unit(field: Field) -> str | None:
    """Components that name different units are given together, which screening then reports as not known."""
    spellings = [spelling for at in (1, 4, 2, 5) if (spelling := field.text(at))]
    channel = KNOWN_CHANNELS[RED_CELLS.channel]
    known = {found: s for s in spellings if (found := find_conversion(RED_CELLS.channel, channel, s))}
    if len(known) > 1 or units_disagree(field.text(), field.text(2)):
        return " or ".join(spellings)
    # Only a local code gives way to its text: mL/h is a rate whatever stands beside it.
    is_local = not field.text() or field.text(3).upper() == "L" or field.text(3).startswith("99")
    return next(iter([*known.values(), *spellings] if is_local else spellings), None)
