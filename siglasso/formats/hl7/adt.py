"""Reads ADT messages: admissions, transfers, discharges, their cancellations, and merges."""

from datetime import datetime

from siglasso.formats.bytes.hl7_message import Message, Segment
from siglasso.formats.collector import Collector
from siglasso.formats.hl7.patients import PatientFinder, place_of
from siglasso.formats.hl7.times import MessageClock, TimeField
from siglasso.formats.people import Merge, Movement, MovementKind, printable
from siglasso.formats.times import to_microseconds
from siglasso.notices import Notice, notice

_MOVEMENTS: dict[str, tuple[MovementKind, ...]] = {
    "A01": ("admit",),
    "A04": ("admit",),
    "A02": ("transfer",),
    "A03": ("discharge",),
    "A06": ("update",),
    "A07": ("update",),
    "A08": ("update",),
    "A11": ("cancel_admit",),
    # PV1-3 of these two is where the patient is once the cancellation has taken effect.
    "A12": ("cancel_transfer", "update"),
    "A13": ("cancel_discharge", "update"),
    "A17": ("transfer",),
    "A28": (),
    "A31": (),
}
_MERGES = ("A18", "A34", "A40", "A47")
_CLASS_AFTER = {"A06": "I", "A07": "O"}
_USUAL_CLASS = {"A01": "I", "A04": "O"}
_TIME_FIELDS = {"A01": 44, "A04": 44, "A03": 45}
"""By event, the field of PV1 that has its time."""
ADT_KINDS = tuple(f"ADT^{event}" for event in (*_MOVEMENTS, *_MERGES))


def read_adt(message: Message, where: str, patients: PatientFinder, clock: MessageClock, collector: Collector) -> None:
    """Give the collector the movements or the merges in one ADT message."""
    event, evn = message.header.text(9, 2), message.find("EVN")
    recorded = clock.issued(evn.text(2) if evn else "")
    if event in _MERGES:
        _read_merges(message, where, patients, to_microseconds(recorded) if recorded else 0, collector)
        return
    pids, pv1s = ([segment for segment in message.segments if segment.name == name] for name in ("PID", "PV1"))
    pairs = [(message.find("PID"), message.find("PV1"))]
    if event == "A17" and len(pids) == len(pv1s) == 2:  # A swap of beds is of two patients.
        pairs = list(zip(pids, pv1s, strict=True))
    for pid, pv1 in pairs:
        _read_movements(message, pid, pv1, recorded, where, patients, clock, collector)


def _read_movements(
    message: Message,
    pid: Segment | None,
    pv1: Segment | None,
    recorded: datetime | None,
    where: str,
    patients: PatientFinder,
    clock: MessageClock,
    collector: Collector,
) -> None:
    """Give the collector the movements of one patient of an ADT message, which was `recorded` at that time.

    Their time is an admission's PV1-44 or a discharge's PV1-45, or else EVN-6, EVN-2 or MSH-7. With no patient or no
    time, the message is recorded as skipped. A28, A31 and an A08 with no open visit only describe the patient.
    """
    event, evn = message.header.text(9, 2), message.find("EVN")
    issued = to_microseconds(recorded) if recorded else None
    patient = patients.identify(pid, issued or 0)
    kinds = _MOVEMENTS[event]
    if patient.id is None:
        collector.skip(where, patient.fault_after(f"the {'discharge' if event == 'A03' else 'message'} has no patient"))
        return
    collector.people[patient.id].is_described = True
    if not kinds or (event == "A08" and (pv1 is None or pv1.text(45))):
        return  # An update of a visit that has ended puts nobody in a bed.
    fields = [(pv1, _TIME_FIELDS.get(event)), (evn, 6), (evn, 2), (message.header, 7)]
    time = clock.first_of(
        [TimeField(f"{segment.name}-{at}", segment.text(at)) for segment, at in fields if segment and at], where
    )
    if isinstance(time, Notice):
        collector.skip(where, time)
        return
    visit, stated_class = visit_of(pv1)
    patient_class = _CLASS_AFTER.get(event) or stated_class or _USUAL_CLASS.get(event, "")
    place = place_of(pv1)
    for kind in kinds:
        follows_cancellation = kind == "update" and len(kinds) > 1
        moment = recorded if follows_cancellation and recorded else time
        collector.movements.append(
            Movement(patient.id, kind, to_microseconds(moment), issued, visit, patient_class, place)
        )
    if (
        event in _CLASS_AFTER
        and (mrg := message.find("MRG"))
        and (earlier_visit := printable(mrg.text(5))) not in ("", visit)
    ):
        collector.movements.append(Movement(patient.id, "leave", to_microseconds(time), issued, earlier_visit))


def visit_of(pv1: Segment | None) -> tuple[str, str]:
    """The visit's number and the patient's class in it, from PV1. The classes U and N count as none."""
    number, stated_class = (printable(pv1.text(19)), printable(pv1.text(2)).upper()) if pv1 else ("", "")
    return number, "" if stated_class in ("U", "N") else stated_class


def seen_in(patient_id: str, pv1: Segment | None, time: datetime | None, *, has_results: bool) -> list[Movement]:
    """The `seen` movement that a result at this time implies, in a list that is empty if it implies none.

    A result that names its visit shows that the visit had begun, even if its admission never came. With no visit number
    it takes an inpatient and `has_results`, which says that there is a laboratory result.
    """
    visit, stated_class = visit_of(pv1)
    is_telling = visit or (has_results and stated_class == "I")
    return [Movement(patient_id, "seen", to_microseconds(time), 0, visit, stated_class)] if is_telling and time else []


def _read_merges(message: Message, where: str, patients: PatientFinder, issued: int, collector: Collector) -> None:
    """Give the collector a merge for each MRG, whose patient is retired into that of the PID before it.

    An A47 that changes a number which the patient does not go by is no merge. A merge that lacks a patient is skipped.
    """
    pid, was_read = None, False
    for segment in message.segments:
        if segment.name == "PID":
            pid = segment
        if segment.name != "MRG":
            continue
        if pid and message.kind == "ADT^A47" and patients.merges_secondary_identifier(pid, segment):
            if (patient := patients.identify(pid, issued)).id:
                collector.people[patient.id].is_described = True
                was_read = True
            continue
        was_read = True
        survivor, retired = patients.identify(pid, issued), patients.identify(segment)
        if survivor.id is None or retired.id is None:
            collector.skip(where, (survivor if survivor.fault else retired).fault_after("the merge lacks a patient"))
        elif survivor.id != retired.id:
            collector.merges.append(Merge(retired.id, survivor.id))
    if not was_read:
        collector.skip(where, notice("skipped_other", "the merge has no MRG segment"))
