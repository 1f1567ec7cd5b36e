"""A patient's birth date, sex and name, which hold for every stay."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from sqlalchemy import BindParameter, bindparam, false, select, true, union_all, update
from sqlalchemy.orm import Session

from app.db.database import in_parts, insert_if_absent
from app.patients.packing import Runs
from app.patients.stays import Stay
from app.patients.tables import DemographicsRow, PatientRow
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.formats.people import Person, age_on
from siglasso.formats.times import from_microseconds


class Demographics(NamedTuple):
    birth_date: date | None = None
    sex: float | None = None
    name: str | None = None

    def differs_from(self, stored: "Demographics") -> bool:
        """Whether it states anything that is not stored so."""
        return any(stated not in (None, known) for stated, known in zip(self, stored, strict=True))


_NAMES: BindParameter[str] = bindparam("names", expanding=True)
_FIELDS = [getattr(DemographicsRow, name) for name in (*Demographics._fields, "stated")]
_OF_RECORDS = select(DemographicsRow.patient_id, *_FIELDS).where(DemographicsRow.patient_id.in_(_NAMES))
_OF_MERGED = select(PatientRow.merged_into, *_FIELDS).join_from(PatientRow, DemographicsRow)
_OF_FAMILY = union_all(
    select(*_FIELDS, true()).where(DemographicsRow.patient_id == bindparam("patient")),
    _OF_MERGED.with_only_columns(*_FIELDS, false()).where(PatientRow.merged_into == bindparam("patient")),
)


def demographics_of(session: Session, patient_id: str) -> Demographics:
    """What the patient's own record lacks, a merged one may have."""
    rows = session.connection().execute(_OF_FAMILY, {"patient": patient_id}).all()
    rows = sorted(rows, key=lambda row: (not row[4], -row[3]))
    return Demographics._make(next((row[at] for row in rows if row[at] is not None), None) for at in range(3))


def birth_dates_of(session: Session, records: Collection[str]) -> set[date]:
    return {row.birth_date for row in in_parts(session, _OF_RECORDS, records) if row.birth_date}


def names_of(session: Session, patient_ids: Collection[str]) -> dict[str, str]:
    merged = in_parts(session, _OF_MERGED.where(PatientRow.merged_into.in_(_NAMES)), patient_ids)
    return {row[0]: row.name for row in (*merged, *in_parts(session, _OF_RECORDS, patient_ids)) if row.name}


def stated_of(person: Person, *, with_names: bool) -> Demographics:
    return Demographics(person.birth_date, person.sex, person.name if with_names else None)


def store_demographics(
    session: Session, people: Mapping[str, Person], arrived: int, *, with_names: bool
) -> dict[str, bool]:
    """By record. What was stated later replaces what was stated earlier.

    Return the records that changed, each with whether it had another birth date.
    """
    said = {
        record: (stated_of(person, with_names=with_names), person.stated or arrived)
        for record, person in people.items()
    }
    stored, changed = {row[0]: row for row in in_parts(session, _OF_RECORDS, said)}, {}
    for record, (new, stated) in sorted(said.items()):
        old, old_stated = (Demographics(*row[1:4]), row.stated) if (row := stored.get(record)) else (Demographics(), 0)
        older, newer = (old, new) if stated >= old_stated else (new, old)
        both = Demographics._make(a if b is None else b for a, b in zip(older, newer, strict=True))
        if both != old:
            values = both._asdict() | {"stated": max(stated, old_stated)}
            if not insert_if_absent(session, DemographicsRow, patient_id=record, **values):
                session.connection().execute(update(DemographicsRow).filter_by(patient_id=record).values(values))
            changed[record] = old.birth_date not in (None, both.birth_date)
    return changed


def with_age_and_sex(session: Session, patient: PatientRow, stay: Stay, levels: Runs) -> Runs:
    """At the start of the stay, in place of any that came as readings."""
    birth_date, sex, _ = demographics_of(session, patient.id)
    known = {} if sex is None else {"sex": sex}
    if birth_date and patient.time_kind == "timestamp":
        age = age_on(birth_date, from_microseconds(stay.start).date())
        # A day's leeway for time zones. Beyond the plausible range it is a placeholder, such as 1800-01-01.
        known |= {"age": max(age, 0.0)} if -0.01 < age <= (KNOWN_CHANNELS["age"].high or 0) else {}
    others = {key: run for key, run in levels.items() if key[0] not in known}
    return others | {(name, None, None): np.array([[stay.start], [value]]) for name, value in known.items()}
