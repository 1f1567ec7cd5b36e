"""An Encounter is the state of a visit. It is read as the movements that lead to that state."""

from datetime import datetime

from siglasso.formats.collector import Collector
from siglasso.formats.fhir.documents import BundleEntry
from siglasso.formats.fhir.elements import Element, UnusableError, child, children, codings, text
from siglasso.formats.fhir.moments import time_in, updated_at
from siglasso.formats.fhir.patients import describe_subject
from siglasso.formats.fhir.references import Index, id_at, id_of
from siglasso.formats.people import Movement, MovementKind, Place, plain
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
    try:
        collector.movements += _movements(entry, index, collector)
    except UnusableError as fault:
        collector.skip(entry.where, fault.reason)


def seen_in(observation: BundleEntry, index: Index, patient_id: str, time: datetime) -> list[Movement]:
    visit = plain(id_at(child(observation.resource, "encounter"), "Encounter", index, observation))
    return [Movement(patient_id, "seen", to_microseconds(time), 0, visit)] if visit else []


def bed_named_by(observation: BundleEntry, index: Index) -> Place | None:
    """A monitor that knows no patient has its Location as the subject."""
    bed = plain(id_at(child(observation.resource, "subject"), "Location", index, observation))
    return Place(location=bed) if bed else None


def _movements(entry: BundleEntry, index: Index, collector: Collector) -> list[Movement]:
    resource, status = entry.resource, text(entry.resource, "status").lower()
    if status not in (*_GOING_ON, *_CANCELLED, "finished"):
        return []
    if (subject := index.patient_id(entry)) is None:
        raise UnusableError("the Encounter has no subject")
    patient_id, issued = describe_subject(subject, index, collector), updated_at(entry)
    stated_class = _CLASSES.get(text(child(resource, "class"), "code").upper(), "")

    def movement(kind: MovementKind, time: int | None, place: Place | None = None) -> Movement:
        return Movement(patient_id, kind, time, issued, plain(id_of(entry)), stated_class, place or Place())

    def times(holder: Element) -> tuple[int | None, int | None]:
        start, end = (time_in(child(holder, "period"), name, entry.where, collector) for name in ("start", "end"))
        return start, end

    if status in _CANCELLED:
        return [movement("cancel_admit", issued)]
    (start, end), found, present = times(resource), [], Place()
    stays = [one for one in children(resource, "location") if text(one, "status") in ("", "active", "completed")]
    wards = sorted(
        (_WARD_TYPES.index(kind), _label(one, entry, index))
        for one in stays
        if (kind := _type(one, entry, index)) in _WARD_TYPES and text(one, "status") != "completed"
    )
    ward = wards[0][1] if wards else ""
    beds = [one for one in stays if _type(one, entry, index) == "bd"]
    for stay in beds or [one for one in stays if _type(one, entry, index) not in _WARD_TYPES]:
        (since, until), own_id = times(stay), plain(id_at(child(stay, "location"), "Location", index, entry))
        place = Place(ward, bed=_label(stay, entry, index), location=own_id)
        found += [movement("transfer", since, place)] if since else []
        found += [movement("leave", until, place)] if until else []
        present = place if not since and not until and text(stay, "status") != "completed" else present
    present = present if present.key or found else Place(ward)
    # This version replaces what earlier ones said of the time from its first bed on.
    restated = movement("going_on", min((int(one.time) for one in found if one.time), default=issued))
    found.append(movement("admit", start or issued, present))
    if status == "finished":
        # An appointment with no end may be long past, and must not end what is going on now.
        ended = end or (start if stated_class == "O" else None) or issued
        return [*found, *[restated] * bool(end), movement("discharge", ended)]
    # A bed with no period may be a new one, and then it is only known to be the patient's from now.
    return [*found, restated, *[movement("update", issued, present)] * bool(present.key)]


def _type(stay: Element, entry: BundleEntry, index: Index) -> str:
    holders = [stay, *(target.resource for target in index.resolve(child(stay, "location"), entry))]
    return next((coding.code for holder in holders for coding in codings(holder, "physicalType")), "")


def _label(stay: Element, entry: BundleEntry, index: Index) -> str:
    reference = child(stay, "location")
    names = [text(reference, "display"), *(text(target.resource, "name") for target in index.resolve(reference, entry))]
    return plain(next(filter(None, names), id_at(reference, "Location", index, entry)))
