"""Admissions, transfers, discharges, their cancellations, and merges."""

from datetime import datetime

from siglasso.formats.bytes.hl7_message import Message, Segment
from siglasso.formats.collector import Collector
from siglasso.formats.hl7.patients import Patients, place_of
from siglasso.formats.hl7.times import MessageClock, Written
from siglasso.formats.people import Merge, Movement, MovementKind, plain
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
_OWN_TIMES = {"A01": 44, "A04": 44, "A03": 45}
"""The field of PV1 that has the event's own time."""
ADT_KINDS = tuple(f"ADT^{event}" for event in (*_MOVEMENTS, *_MERGES))


def read_adt(message: Message, where: str, patients: Patients, clock: MessageClock, collector: Collector) -> None:
    event, evn = message.header.text(9, 2), message.find("EVN")
    recorded = clock.issued(evn.text(2) if evn else "")
    if event in _MERGES:
        _read_merges(message, where, patients, to_microseconds(recorded) if recorded else 0, collector)
        return
    pids, pv1s = ([one for one in message.segments if one.name == name] for name in ("PID", "PV1"))
    # A swap of beds is of two patients.
    pairs = zip(pids, pv1s, strict=True) if event == "A17" and len(pids) == len(pv1s) == 2 else None
    for pid, pv1 in pairs or [(message.find("PID"), message.find("PV1"))]:
        _read_movements(message, pid, pv1, recorded, where, patients, clock, collector)


def _read_movements(
    message: Message,
    pid: Segment | None,
    pv1: Segment | None,
    recorded: datetime | None,
    where: str,
    patients: Patients,
    clock: MessageClock,
    collector: Collector,
) -> None:
    event, evn = message.header.text(9, 2), message.find("EVN")
    issued = to_microseconds(recorded) if recorded else None
    patient, kinds = patients.name(pid, issued or 0), _MOVEMENTS[event]
    if patient.id is None:
        collector.skip(where, patient.lacking(f"the {'discharge' if event == 'A03' else 'message'} has no patient"))
        return
    collector.people[patient.id].is_described = True
    if not kinds or (event == "A08" and (pv1 is None or pv1.text(45))):
        return  # An update of a visit that has ended puts nobody in a bed.
    fields = [(pv1, _OWN_TIMES.get(event)), (evn, 6), (evn, 2), (message.header, 7)]
    time = clock.first_of([Written(f"{own.name}-{at}", own.text(at)) for own, at in fields if own and at], where)
    if isinstance(time, Notice):
        collector.skip(where, time)
        return
    visit, stated_class = visit_of(pv1)
    about = visit, _CLASS_AFTER.get(event) or stated_class or _USUAL_CLASS.get(event, ""), place_of(pv1)
    for kind in kinds:
        at = recorded or time if kind == "update" and len(kinds) > 1 else time
        collector.movements.append(Movement(patient.id, kind, to_microseconds(at), issued, *about))
    if event in _CLASS_AFTER and (mrg := message.find("MRG")) and (earlier := plain(mrg.text(5))) not in ("", visit):
        collector.movements.append(Movement(patient.id, "leave", to_microseconds(time), issued, earlier))


def visit_of(pv1: Segment | None) -> tuple[str, str]:
    """Its number, and the patient's class in it. U and N say that there is none to give."""
    number, stated_class = (plain(pv1.text(19)), plain(pv1.text(2)).upper()) if pv1 else ("", "")
    return number, "" if stated_class in ("U", "N") else stated_class


def seen_in(patient_id: str, pv1: Segment | None, time: datetime | None, *, has_results: bool) -> list[Movement]:
    """A result that names its visit shows that the visit had begun, even if its admission never came."""
    visit, stated_class = visit_of(pv1)
    is_telling = visit or (has_results and stated_class == "I")
    return [Movement(patient_id, "seen", to_microseconds(time), 0, visit, stated_class)] if is_telling and time else []


def _read_merges(message: Message, where: str, patients: Patients, issued: int, collector: Collector) -> None:
    pid, found = None, False
    for segment in message.segments:
        pid = segment if segment.name == "PID" else pid
        if (
            segment.name == "MRG"
            and pid
            and message.kind == "ADT^A47"
            and patients.changes_another_number(pid, segment)
        ):
            if (patient := patients.name(pid, issued)).id:
                collector.people[patient.id].is_described = found = True
        elif segment.name == "MRG":
            survivor, retired, found = patients.name(pid, issued), patients.name(segment), True
            if survivor.id is None or retired.id is None:
                collector.skip(where, (survivor if survivor.fault else retired).lacking("the merge lacks a patient"))
            elif survivor.id != retired.id:
                collector.merges.append(Merge(retired.id, survivor.id))
    if not found:
        collector.skip(where, notice("skipped_other", "the merge has no MRG segment"))
