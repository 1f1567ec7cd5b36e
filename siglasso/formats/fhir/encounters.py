"""An Encounter is the state of a visit. It is read as the movements that lead to that state."""

from datetime import datetime

from siglasso.formats.collector import Collector
from siglasso.formats.fhir.documents import BundleEntry
from siglasso.formats.fhir.elements import Element, UnusableError, child, children, codings, text
from siglasso.formats.fhir.moments import time_in, updated_at
from siglasso.formats.fhir.patients import describe_subject
from siglasso.formats.fhir.references import Index, id_at, id_of
from siglasso.formats.people import Movement, MovementKind, Place, printable
from siglasso.formats.times import to_microseconds

_GOING_ON = ("arrived", "triaged", "in-progress", "onleave")
_CANCELLED = ("cancelled", "entered-in-error")
_CLASSES = {
    **dict.fromkeys(("IMP", "ACUTE", "NONAC", "SS", "OBSENC"), "I"),
    **dict.fromkeys(("AMB", "HH", "VR", "FLD"), "O"),
    "EMER": "E",
    "PRENC": "P",
}
_WARD_TYPES = ("wa", "wi", "lvl", "bu", "si")
"""The physical types of a place that holds many beds, the smallest first."""


def read_encounter(entry: BundleEntry, index: Index, collector: Collector) -> None:
    """Give the collector the movements that an Encounter implies, or the reason why it cannot be read."""
    try:
        collector.movements += _movements(entry, index, collector)
    except UnusableError as fault:
        collector.skip(entry.where, fault.reason)


def seen_in(observation: BundleEntry, index: Index, patient_id: str, time: datetime) -> list[Movement]:
    """The `seen` movement for the Encounter that an Observation names, in a list that is empty if it names none."""
    visit = printable(id_at(child(observation.resource, "encounter"), "Encounter", index, observation))
    return [Movement(patient_id, "seen", to_microseconds(time), 0, visit)] if visit else []


def bed_named_by(observation: BundleEntry, index: Index) -> Place | None:
    """The bed that is an Observation's subject, if it is a Location, as from a monitor that knows no patient."""
    bed = printable(id_at(child(observation.resource, "subject"), "Location", index, observation))
    return Place(location=bed) if bed else None


def _movements(entry: BundleEntry, index: Index, collector: Collector) -> list[Movement]:
    """The movements that lead to an Encounter's state: its admission, its stays in beds, and any discharge.

    A cancelled one gives only `cancel_admit`, and one that is planned or of unknown status gives none. A missing start
    or end is as a rule the time of its last update. It raises `UnusableError` for a bad subject or time.
    """
    resource, status = entry.resource, text(entry.resource, "status").lower()
    if status not in (*_GOING_ON, *_CANCELLED, "finished"):
        return []
    if (subject := index.patient_id(entry)) is None:
        raise UnusableError("the Encounter has no subject")
    patient_id, issued = describe_subject(subject, index, collector), updated_at(entry)
    stated_class = _CLASSES.get(text(child(resource, "class"), "code").upper(), "")

    def movement(kind: MovementKind, time: int | None, place: Place | None = None) -> Movement:
        return Movement(patient_id, kind, time, issued, printable(id_of(entry)), stated_class, place or Place())

    def start_and_end(holder: Element) -> tuple[int | None, int | None]:
        start, end = (time_in(child(holder, "period"), name, entry.where, collector) for name in ("start", "end"))
        return start, end

    if status in _CANCELLED:
        return [movement("cancel_admit", issued)]
    start, end = start_and_end(resource)
    stays = [stay for stay in children(resource, "location") if text(stay, "status") in ("", "active", "completed")]
    wards = sorted(
        (_WARD_TYPES.index(kind), _location_name(stay, entry, index))
        for stay in stays
        if (kind := _physical_type(stay, entry, index)) in _WARD_TYPES and text(stay, "status") != "completed"
    )
    ward = wards[0][1] if wards else ""
    beds = [stay for stay in stays if _physical_type(stay, entry, index) == "bd"]
    movements, present_place = [], Place()
    for stay in beds or [stay for stay in stays if _physical_type(stay, entry, index) not in _WARD_TYPES]:
        since, until = start_and_end(stay)
        location_id = printable(id_at(child(stay, "location"), "Location", index, entry))
        place = Place(ward, bed=_location_name(stay, entry, index), location=location_id)
        if since:
            movements.append(movement("transfer", since, place))
        if until:
            movements.append(movement("leave", until, place))
        if not since and not until and text(stay, "status") != "completed":
            present_place = place
    if not present_place.key and not movements:
        present_place = Place(ward)
    # This version replaces what earlier ones said of the time from its first bed on.
    restated = movement("going_on", min((int(move.time) for move in movements if move.time), default=issued))
    movements.append(movement("admit", start or issued, present_place))
    if status == "finished":
        if end:
            movements.append(restated)
        # An appointment with no end may be long past, and must not end what is going on now.
        ended = end or (start if stated_class == "O" else None) or issued
        return [*movements, movement("discharge", ended)]
    movements.append(restated)
    if present_place.key:
        # A bed with no period may be a new one, and then it is only known to be the patient's from now.
        movements.append(movement("update", issued, present_place))
    return movements


def _physical_type(stay: Element, entry: BundleEntry, index: Index) -> str:
    """The code for what kind of place an Encounter's location is, such as bd for a bed; empty if none is given.

    `stay` is one item of `Encounter.location`, whose own code wins over that of the Location that it refers to.
    """
    holders = [stay, *(target.resource for target in index.resolve(child(stay, "location"), entry))]
    return next((coding.code for holder in holders for coding in codings(holder, "physicalType")), "")


def _location_name(stay: Element, entry: BundleEntry, index: Index) -> str:
    """What to call an Encounter's location: its display text, or else its Location's name or id."""
    reference = child(stay, "location")
    names = [text(reference, "display"), *(text(target.resource, "name") for target in index.resolve(reference, entry))]
    return printable(next(filter(None, names), id_at(reference, "Location", index, entry)))
