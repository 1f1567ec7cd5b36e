"""A patient's birth date, sex and name, which hold for every stay."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

from sqlalchemy import BindParameter, bindparam, false, select, true, union_all, update
from sqlalchemy.orm import Session

from app.db.database import fetch_in_parts, insert_if_absent
from app.patients.tables import DemographicsRow, PatientRow
from siglasso.formats.people import Person


class Demographics(NamedTuple):
    """A patient's birth date, sex (1 for male, 0 for female) and name. Each is None if it is not known."""

    birth_date: date | None = None
    sex: float | None = None
    name: str | None = None

    def updated_by(self, newer: "Demographics") -> "Demographics":
        """These details, with each that `newer` states put in its place."""
        return Demographics._make(old if new is None else new for old, new in zip(self, newer, strict=True))


_NAMES: BindParameter[str] = bindparam("names", expanding=True)
_FIELDS = [getattr(DemographicsRow, name) for name in (*Demographics._fields, "stated")]
_OF_RECORDS = select(DemographicsRow.patient_id, *_FIELDS).where(DemographicsRow.patient_id.in_(_NAMES))
_OF_MERGED = select(PatientRow.merged_into, *_FIELDS).join_from(PatientRow, DemographicsRow)
_OF_FAMILIES = union_all(
    _OF_RECORDS.add_columns(true()), _OF_MERGED.add_columns(false()).where(PatientRow.merged_into.in_(_NAMES))
)


def demographics_of(session: Session, patient_id: str) -> Demographics:
    """A patient's birth date, sex and name. What the patient's own record lacks, a merged one may have."""
    return demographics_of_each(session, [patient_id])[patient_id]


def demographics_of_each(session: Session, patient_ids: Collection[str]) -> dict[str, Demographics]:
    """Each patient's birth date, sex and name. What a patient's own record lacks, a merged one may have."""
    by_patient = dict.fromkeys(patient_ids, Demographics())
    # Later rows win: merged records in the order in which they were stated, and then the patient's own.
    for patient_id, *stated, _, _ in sorted(
        fetch_in_parts(session, _OF_FAMILIES, patient_ids), key=lambda row: (row[5], row[4])
    ):
        by_patient[patient_id] = by_patient[patient_id].updated_by(Demographics(*stated))
    return by_patient


def birth_dates_of(session: Session, records: Collection[str]) -> set[date]:
    """The birth dates that are stored under these very records, without those of records merged into them."""
    return {row.birth_date for row in fetch_in_parts(session, _OF_RECORDS, records) if row.birth_date}


def names_of(session: Session, patient_ids: Collection[str]) -> dict[str, str]:
    """The names of those patients who have one stored, by id."""
    return {
        patient: details.name for patient, details in demographics_of_each(session, patient_ids).items() if details.name
    }


def stated_of(person: Person, *, with_names: bool) -> Demographics:
    """What a message states of a person, without the name unless the site stores names."""
    return Demographics(person.birth_date, person.sex, person.name if with_names else None)


def store_demographics(
    session: Session, people: Mapping[str, Person], received: int, *, with_names: bool
) -> dict[str, bool]:
    """Store the birth date, sex and name of each record's person. What was stated later replaces what was earlier.

    Return the records that changed, each with whether it had another birth date. An earlier statement only fills in
    what is missing, and a person with no time of statement counts as stated at `received`. Names are stored only
    `with_names`.
    """
    sent = {
        record: (stated_of(person, with_names=with_names), person.stated or received)
        for record, person in people.items()
    }
    stored = {row[0]: row for row in fetch_in_parts(session, _OF_RECORDS, sent)}
    changed = {}
    for record, (new, stated) in sorted(sent.items()):
        old, old_stated = (Demographics(*row[1:4]), row.stated) if (row := stored.get(record)) else (Demographics(), 0)
        combined = old.updated_by(new) if stated >= old_stated else new.updated_by(old)
        if combined != old:
            values = combined._asdict() | {"stated": max(stated, old_stated)}
            if not insert_if_absent(session, DemographicsRow, patient_id=record, **values):
                session.connection().execute(update(DemographicsRow).filter_by(patient_id=record).values(values))
            changed[record] = old.birth_date not in (None, combined.birth_date)
    return changed
