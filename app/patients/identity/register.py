"""Which record a message's patient is. The same number from two authorities is two patients."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select, true
from sqlalchemy.orm import Session

from app.db.database import in_parts, insert_new
from app.errors import ConflictError, NotFoundError
from app.patients.identity.demographics import birth_dates_of
from app.patients.identity.on_record import OnRecord, StoredIdentifier
from app.patients.tables import IdentifierRow, PatientRow
from siglasso.errors import InvalidInputError
from siglasso.formats.identifiers import SERVER, Identifier, kind_of_system, series_of, usual_spelling
from siglasso.formats.people import Merge, Person
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted, quoted_list

_APART = "^^^"
_HELD = select(IdentifierRow.__table__).where(IdentifierRow.value.in_(bindparam("names", expanding=True)))


class Identified(NamedTuple):
    records: dict[str, str]
    """By the request's id for a patient."""
    links: list[Merge]
    """New FHIR ids of patients who are known by an identifier."""
    notices: list[Notice]


class Register:
    """Finds each message's patient among those on record, and adds to that what it makes up for the new ones."""

    def __init__(self, session: Session, on_record: OnRecord, same: Collection[str]) -> None:
        """`same` are the authorities that the site says give out one series of numbers."""
        self._session, self._same = session, sorted(map(usual_spelling, same))
        self._held, self._roots = on_record.identifiers, on_record.roots
        self.new: list[StoredIdentifier] = []

    def identify(self, people: Mapping[str, Person]) -> Identified:
        found = Identified({}, [], [])
        for given, person in people.items():
            # The site has said that these are one series, whatever their types.
            names = [self._usual(one)._replace(type="") if one.system in self._same else one for one in person.names]
            others = [self._usual(other) for other in person.others]
            record = self._known_as(given, names) or self._adopted(given, person, names, found)
            record = record or self._new_record(given, names, others, found)
            self._require_not_reused(record, person)
            found.records[given] = record
            self._roots.setdefault(record, record)
            for one in (*(name for name in names if name.system), *others):
                holder = next((held for held in self._held[one.value] if _is_same(held, one)), None)
                if holder is None:
                    self.new.append(StoredIdentifier(one.value, one.system, record, one.type, one in names))
                    self._held[one.value].append(self.new[-1])
                elif one in others and holder.is_main and self._root(holder.patient_id) != self._root(record):
                    found.notices.append(
                        notice(
                            "identifier_in_use",
                            "Patient {patient} lists an identifier that is patient {holder}'s. "
                            "If they are one person, merge them.",
                            patient=values.patient(record),
                            holder=values.patient(holder.patient_id),
                        )
                    )
        return found

    def save(self, records: Collection[str]) -> None:
        """The identifiers of any other record are left for its next message."""
        insert_new(self._session, IdentifierRow, [one._asdict() for one in self.new if one.patient_id in records])

    def _known_as(self, given: str, names: list[Identifier]) -> str | None:
        value, systems = names[0].value, [name.system for name in names]
        holders = self._held[value]
        if systems == [""]:
            namesakes = [held for held in holders if held.patient_id.partition(_APART)[0] == value]
            records = {held.patient_id for held in namesakes} | ({given} & self._roots.keys())
            if len({self._root(record) for record in records}) > 1:
                raise InvalidInputError(
                    notice(
                        "ambiguous_patient",
                        "Several patients have the number {number}, from {authorities}. "
                        "Say whose number it is. Nothing was stored.",
                        number=quoted(value),
                        authorities=quoted_list(sorted({held.system for held in namesakes})),
                    )
                )
            return min(records, default=None)
        for system, name in zip(systems, names, strict=True):
            for held in sorted((held for held in holders if _is_same(held, name)), key=lambda held: not held.is_main):
                # Two hospitals may both call themselves by one name, but not by one universal id.
                theirs = {one.system for one in holders if one.patient_id == held.patient_id and one.is_main}
                if system == systems[0] or not any(
                    ":" in other and kind_of_system(other) == kind_of_system(systems[0]) for other in theirs
                ):
                    return held.patient_id
        return None

    def _adopted(self, given: str, person: Person, names: list[Identifier], found: Identified) -> str | None:
        """A record that has the number as its id, but no identifier that says whose number it is."""
        system, value, _ = names[0]
        for record in (name for name in (person.id_apart, given) if name in self._roots):
            own = [held for held in self._held[value] if held.patient_id == record]
            if any(kind_of_system(held.system) == kind_of_system(system) for held in own):
                continue
            listed = {(other.system, other.value) for other in person.others}
            has_other_number = any(
                held.is_main and held.system in dict(listed) and (held.system, held.value) not in listed for held in own
            )
            if has_other_number or self._is_born_otherwise(record, person):
                continue
            if record == given:
                found.notices.append(
                    notice(
                        "patient_assumed",
                        "The number {number} from {authority} was taken to be the stored "
                        "patient with that id. Check that no other hospital sends that number.",
                        number=values.patient(value),
                        authority=quoted(system.removeprefix(SERVER)),
                    )
                )
            return record
        return None

    def _require_not_reused(self, record: str, person: Person) -> None:
        if self._root(record) != record and self._is_born_otherwise(record, person):
            raise ConflictError(
                notice(
                    "ambiguous_patient",
                    "The number {retired} was merged into patient {survivor}, but this birth "
                    "date is neither record's. If it is someone else, undo the merge. Nothing was stored.",
                    retired=values.patient(record),
                    survivor=values.patient(self._root(record)),
                )
            )

    def _is_born_otherwise(self, record: str, person: Person) -> bool:
        known = birth_dates_of(self._session, {record, self._root(record)}) if person.birth_date else set()
        return bool(known) and person.birth_date not in known

    def _new_record(self, given: str, names: list[Identifier], others: list[Identifier], found: Identified) -> str:
        record, (system, value, kind) = given, names[-1]
        if given in self._roots:
            apart = [f"{value}{_APART}{one.system.removeprefix(SERVER)}^{kind}" for one in reversed(names)]
            taken = {held.patient_id for held in self._held[value]}
            record = next((name for name in apart if name not in taken), apart[-1])
            found.notices.append(
                notice(
                    "patients_kept_apart",
                    "The number {number} from {authority} is already another "
                    "patient's, so this one is kept apart as {patient}. If they are of one series of numbers, "
                    "name its authorities in SIGLASSO_SAME_AUTHORITIES.",
                    number=quoted(value),
                    authority=quoted(system.removeprefix(SERVER)),
                    patient=values.patient(record),
                )
            )
        known = {
            self._root(held.patient_id)
            for other in others
            for held in self._held[other.value]
            if _is_same(held, other) and held.is_main
        }
        if len(known) == 1 and kind_of_system(system) != "authority":
            found.links.append(Merge(record, root := known.pop()))
            self._roots[record] = root
        return record

    def _root(self, record: str) -> str:
        return self._roots.get(record, record)

    def _usual(self, one: Identifier) -> Identifier:
        return one._replace(system=self._same[0]) if one.system in self._same else one


def ids_and_numbers_of(people: Mapping[str, Person]) -> set[str]:
    """Every id and identifier under which these people may be on record."""
    numbers = {one.value for person in people.values() for one in (*person.names, *person.others)}
    return {*people, *numbers, *(person.id_apart for person in people.values() if person.id_apart)}


def _held_with(session: Session, numbers: Collection[str]) -> list[StoredIdentifier]:
    return [
        StoredIdentifier(*(getattr(row, name) for name in StoredIdentifier._fields))
        for row in in_parts(session, _HELD, numbers)
    ]


def _is_same(held: StoredIdentifier, one: Identifier) -> bool:
    """One authority may give out several series. A number of no stated type is the one that a patient goes by."""
    theirs, own = series_of(held.type), series_of(one.type)
    fits = (
        theirs == own
        or (not own and (held.is_main or theirs == "MR"))
        or (not theirs and (held.is_main or own == "MR"))
    )
    return held.system == one.system and fits


def find_patient(session: Session, name: str, **lock: Any) -> PatientRow:
    """By its id, or by that of a record that was merged into it."""
    row = session.get(PatientRow, name)
    if row is None:
        raise NotFoundError(f"There is no patient {quoted(name)}. POST /v1/readings stores one.")
    root = row.merged_into or row.id
    if root == name and not lock:
        return row
    found = session.get(PatientRow, root, with_for_update=lock or None, populate_existing=True)
    if found is None or found.merged_into:  # It was erased or merged meanwhile.
        session.expire_all()
        return find_patient(session, name, **lock)
    return found


def root_of(session: Session, name: str) -> str:
    return session.scalar(select(PatientRow.merged_into).where(PatientRow.id == name)) or name


def family_of(session: Session, patient_id: str) -> list[str]:
    """The patient's own id, and those of the records that were merged into it."""
    merged = select(PatientRow.id).where(PatientRow.merged_into == patient_id).order_by(PatientRow.id)
    return [patient_id, *session.scalars(merged)]


def identifiers_of(session: Session, family: Collection[str]) -> list[Identifier]:
    """The survivor's main one first."""
    rows = session.scalars(select(IdentifierRow).where(IdentifierRow.patient_id.in_(family))).all()
    order = {name: place for place, name in enumerate(family)}
    rows = sorted(rows, key=lambda row: (order[row.patient_id], not row.is_main, row.value, row.system))
    return [Identifier(row.system, row.value, row.type) for row in rows]


def systems_of(session: Session, records: Collection[str]) -> dict[str, set[str]]:
    """By record, those of the identifiers that it goes by."""
    own = select(IdentifierRow.patient_id, IdentifierRow.system).where(IdentifierRow.patient_id.in_(records))
    found: defaultdict[str, set[str]] = defaultdict(set)
    for record, system in session.execute(own.where(IdentifierRow.is_main)):
        found[record].add(system)
    return found


def holders_of(session: Session, identifier: str) -> set[str]:
    """The patients who have this value, or `system|value`."""
    system, _, value = identifier.rpartition("|")
    is_it = IdentifierRow.value == value, IdentifierRow.system.in_([system, system.upper()]) if system else true()
    return {
        root_of(session, name)
        for name in (identifier, *session.scalars(select(IdentifierRow.patient_id).where(*is_it)))
    }


def add_identifiers(session: Session, patient_id: str, added: Iterable[Identifier]) -> None:
    for system, value, kind in added:
        system = usual_spelling(system)
        held = _held_with(session, [value])
        holder = next((one for one in held if _is_same(one, Identifier(system, value, kind))), None)
        if holder and root_of(session, holder.patient_id) != patient_id:
            raise ConflictError(
                notice(
                    "identifier_in_use",
                    "The number {number} from {authority} is patient {holder}'s. If they are one person, merge them.",
                    number=quoted(value),
                    authority=quoted(system),
                    holder=values.patient(holder.patient_id),
                )
            )
        if holder is None:
            insert_new(session, IdentifierRow, [StoredIdentifier(value, system, patient_id, kind, True)._asdict()])
