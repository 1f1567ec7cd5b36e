"""Who a message is about, as the receiver knows them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy.orm import Session

from app.patients.adt.movements import moves_of, places_now
from app.patients.adt.visits import standing_moves, visits_of
from app.patients.identity.demographics import demographics_of
from app.patients.identity.register import identifiers_of
from siglasso.formats.identifiers import SERVER, Identifier
from siglasso.formats.people import Place

URI = re.compile(r"[a-z][a-z0-9+.-]*:[^\s|]+")
"""A system that is not one is the name of an HL7 assigning authority."""

_WITH_AUTHORITY = re.compile(r"(.+)\^\^\^([^^]*)\^([^^]*)")
_WITH_SYSTEM = re.compile(rf"({URI.pattern})\|(\S.*)")


@dataclass(frozen=True, repr=False)
class Addressee:
    id: str
    identifiers: list[tuple[str, str, str]] = field(default_factory=list)
    """Each is a system, a value and a type such as MR. The one that the receiver knows best comes first."""
    ward: str | None = None
    room: str | None = None
    bed: str | None = None
    facility: str | None = None
    visit: str | None = None
    patient_class: str | None = None
    """As in PV1-2."""
    birth_date: date | None = None
    sex: str | None = None
    """As in PID-8."""


def addressee_of(session: Session, patient_id: str, last_known: Sequence[Sequence[str]] = ()) -> Addressee:
    """It must answer for a patient who has been erased too, since the notice of that is sent afterwards.

    `last_known` are the identifiers in such a notice.
    """
    held = [Identifier(*one) for one in last_known] or identifiers_of(session, [patient_id])
    identifiers = [(one.system, one.value, one.type) for one in held if not one.system.startswith(SERVER)]
    own = _spelt_in(patient_id)
    if not any(value == own[1] for _, value, _ in identifiers):
        identifiers.insert(0, own)
    place = places_now(session, [patient_id]).get(patient_id, Place())
    visits = [visit for visit in visits_of(standing_moves(moves_of(session, patient_id))) if visit.until == math.inf]
    visit = max(visits, key=lambda one: (one.patient_class == "I", one.since), default=None)
    birth_date, sex, _ = demographics_of(session, patient_id)
    return Addressee(
        patient_id,
        identifiers,
        ward=place.ward or None,
        room=place.room or None,
        bed=place.bed or None,
        facility=place.facility or None,
        visit=visit.number if visit else None,
        patient_class=(visit and visit.patient_class) or None,
        birth_date=birth_date,
        sex=None if sex is None else "M" if sex else "F",
    )


def _spelt_in(patient_id: str) -> tuple[str, str, str]:
    if found := _WITH_AUTHORITY.fullmatch(patient_id):
        return found[2], found[1], found[3]
    if found := _WITH_SYSTEM.fullmatch(patient_id):
        return found[1], found[2], ""
    return "", patient_id, ""
