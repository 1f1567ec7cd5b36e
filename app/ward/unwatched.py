"""Patients who are here, but have no entry in the ward list, and so would be taken for well if nothing said so."""

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from app.alerts.defaults import TARGET
from app.alerts.schemas import Measured
from app.http.paging import Page, PageRequest
from app.patients.adt.movements import is_placed_now, places_now
from app.patients.identity.demographics import names_of
from app.patients.jobs import Urgency
from app.patients.readings.statements import usable, whole_channels
from app.patients.schemas import Location
from app.patients.tables import JobRow, PatientRow, PlacementRow
from app.ward.schemas import Unwatched
from app.ward.tables import WardRow
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.formats.times import from_microseconds

NO_READINGS = "There is no recent reading."
NOT_FOLLOWED = "No model or rule follows this patient."

# An update leaves such a job for each stay that is open, and for no other that lacks an entry.
_HAS_OPEN_STAY = exists().where(
    JobRow.patient_id == PatientRow.id,
    JobRow.awaited_from.is_(None),
    JobRow.received.is_(None),
    JobRow.priority < Urgency.SCORES,
)


def unwatched(session: Session, paging: PageRequest) -> Page[Unwatched]:
    """Read a page of the patients who are in a bed or have an open stay, but have no entry in the ward list."""
    is_placed = exists().where(PlacementRow.patient_id == PatientRow.id, is_placed_now())
    is_listed = exists().where(WardRow.patient_id == PatientRow.id)
    query = select(PatientRow.id).where(PatientRow.merged_into.is_(None), ~is_listed, is_placed | _HAS_OPEN_STAY)
    page = paging.fetch(session, query.order_by(PatientRow.id), str)
    with_open_stay = set(session.scalars(select(PatientRow.id).where(PatientRow.id.in_(page.items), _HAS_OPEN_STAY)))
    names, places = names_of(session, page.items), places_now(session, page.items)
    items = [
        Unwatched(
            patient_id=patient,
            name=names.get(patient),
            location=Location(**places[patient]._asdict()) if patient in places else None,
            last_measurement=_last_haemoglobin(session, patient) if patient in with_open_stay else None,
            reason=NOT_FOLLOWED if patient in with_open_stay else NO_READINGS,
        )
        for patient in page.items
    ]
    return page.holding(items)


def _last_haemoglobin(session: Session, patient_id: str) -> Measured | None:
    """Read a patient's newest standing haemoglobin. Of several at one time, it is the lowest."""
    rows = usable(whole_channels(session, patient_id, [TARGET])[TARGET])
    if (row := max(rows, key=lambda row: (row.time, -row.value), default=None)) is None:
        return None
    unit = KNOWN_CHANNELS[TARGET].unit
    return Measured(time=from_microseconds(row.time), value=row.value, bound=row.bound, channel=TARGET, unit=unit)
