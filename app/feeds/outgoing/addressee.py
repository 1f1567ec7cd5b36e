"""Who a message is about, as the receiver knows them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy.orm import Session

from app.patients.adt.movements import moves_of, places_now
from app.patients.adt.visits import standing_moves, visits_of
from app.patients.identity.demographics import demographics_of
from app.patients.identity.register import identifiers_of
from siglasso.formats.identifiers import Identifier
from siglasso.formats.people import Place


@dataclass(frozen=True, repr=False)
class Addressee:
    """The patient that an outgoing message is about: their identifiers, place and visit, but never their name."""

    id: str
    identifiers: list[Identifier] = field(default_factory=list)
    """The patient's identifiers, with the one that the receiver knows best first."""
    ward: str | None = None
    room: str | None = None
    bed: str | None = None
    facility: str | None = None
    visit: str | None = None
    patient_class: str | None = None
    """As in PV1-2, such as I for an inpatient."""
    birth_date: date | None = None
    sex: str | None = None
    """M or F, as in PID-8."""


def addressee_of(session: Session, patient_id: str, last_known: Sequence[Sequence[str]] = ()) -> Addressee:
    """Look up a patient's identifiers, present place, open visit, birth date and sex for an outgoing message.

    Of several open visits, an inpatient one wins, and then the latest. It must answer for an erased patient too, since
    the event that tells of that is sent afterwards. `last_known` are the identifiers in such an event, and replace the
    stored ones.
    """
    held = [Identifier(*parts) for parts in last_known] or identifiers_of(session, [patient_id])
    identifiers = [identifier for identifier in held if not identifier.is_server_id]
    spelt_in_id = Identifier.in_patient_id(patient_id)
    if not any(identifier.value == spelt_in_id.value for identifier in identifiers):
        identifiers.insert(0, spelt_in_id)
    place = places_now(session, [patient_id]).get(patient_id, Place())
    open_visits = [
        visit for visit in visits_of(standing_moves(moves_of(session, patient_id))) if visit.until == math.inf
    ]
    visit = max(open_visits, key=lambda open_visit: (open_visit.patient_class == "I", open_visit.since), default=None)
    birth_date, sex, _ = demographics_of(session, patient_id)
    return Addressee(
        patient_id,
        identifiers,
        ward=place.ward or None,
        room=place.room or None,
        bed=place.bed or None,
        facility=place.facility or None,
        visit=visit.number if visit else None,
        patient_class=visit.patient_class if visit and visit.patient_class else None,
        birth_date=birth_date,
        sex=None if sex is None else "M" if sex else "F",
    )
