"""What is on record of the patients whom a batch of messages names, in one read.

Nearly every message says nothing new of its patient, and storing it then needs no other read.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import BindParameter, bindparam, select, union_all
from sqlalchemy.orm import Session, aliased

from app.db.database import NAMES_AT_ONCE, fetch_in_parts
from app.patients.identity.demographics import Demographics
from app.patients.tables import DemographicsRow, IdentifierRow, MovementRow, PatientRow
from siglasso.formats.identifiers import Identifier


class StoredIdentifier(NamedTuple):
    """The columns of an `IdentifierRow`."""

    value: str
    system: str
    patient_id: str
    type: str
    is_main: bool

    def is_same_as(self, sent: Identifier) -> bool:
        """Whether an identifier that was sent is this one."""
        return sent.is_same_as(Identifier(self.system, self.value, self.type), is_main=self.is_main)


_NAMES: BindParameter[str] = bindparam("names", expanding=True)
_named, _locked = aliased(PatientRow), aliased(PatientRow)
_holder = aliased(IdentifierRow)
# The lock is taken in a subquery, so that a patient who is locked is still read, and still tells two people apart.
_IS_HELD = (
    select(_locked.merged_into.is_(None))
    .where(_locked.id == PatientRow.id)
    .with_for_update(read=True, key_share=True, skip_locked=True)
    .scalar_subquery()
)
_ON_RECORD = (
    select(
        *(PatientRow.id, PatientRow.time_kind, PatientRow.refreshed_at, PatientRow.merged_into),
        _IS_HELD.label("is_held"),
        *(IdentifierRow.value, IdentifierRow.system, IdentifierRow.type, IdentifierRow.is_main),
        *(DemographicsRow.birth_date, DemographicsRow.sex, DemographicsRow.name),
        *(MovementRow.digest, MovementRow.time),
    )
    .outerjoin(IdentifierRow, (IdentifierRow.patient_id == PatientRow.id) & IdentifierRow.value.in_(_NAMES))
    .outerjoin(DemographicsRow, DemographicsRow.patient_id == PatientRow.id)
    .outerjoin(
        MovementRow,
        (MovementRow.patient_id == PatientRow.id) & MovementRow.digest.in_(bindparam("visits", expanding=True)),
    )
    .where(
        PatientRow.id.in_(
            union_all(
                select(_named.id).where(_named.id.in_(_NAMES)),
                select(_holder.patient_id).where(_holder.value.in_(_NAMES)),
            )
        )
    )
)


class OnRecord(NamedTuple):
    """What is stored of the patients whom a batch of messages may mean."""

    roots: dict[str, str]
    """For each record, the id of the one that has its readings: its own, unless it has been merged."""
    identifiers: defaultdict[str, list[StoredIdentifier]]
    """The stored identifiers that have each value."""
    held: dict[str, Any]
    """The patients who now cannot be erased or merged until the commit. Merged and locked ones are not among them."""
    demographics: dict[str, Demographics]
    visits_seen: dict[tuple[str, int], float]
    """By patient and a visit's digest, the earliest time at which a reading has named it."""


def read_on_record(session: Session, names: Collection[str], visits: Collection[int]) -> OnRecord:
    """Read the patients who have one of `names` as an id or an identifier, and any of these `visits` of theirs.

    `visits` are digests from `visit_digest`. It also locks those patients against being erased or merged until the
    commit, without waiting for any that is locked.
    """
    on_record = OnRecord({}, defaultdict(list), {}, {}, {})
    # A visit that is not asked for is only noted again.
    for row in fetch_in_parts(session, _ON_RECORD, names, visits=list(visits)[:NAMES_AT_ONCE]):
        record, _, _, merged_into, is_held, value, system, kind, is_main, *demographics, visit, seen_at = row
        on_record.roots[record] = merged_into or record
        on_record.demographics[record] = Demographics(*demographics)
        if is_held and not merged_into:
            on_record.held[record] = row
        if value is not None:
            identifier = StoredIdentifier(value, system, record, kind, is_main)
            if identifier not in on_record.identifiers[value]:
                on_record.identifiers[value].append(identifier)
        if visit is not None:
            on_record.visits_seen[record, visit] = seen_at
    return on_record
