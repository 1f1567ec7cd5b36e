"""Which record a message's patient is. The same number from two authorities is two patients."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select, true
from sqlalchemy.orm import Session

from app.db.database import fetch_in_parts, insert_new
from app.errors import ConflictError, NotFoundError
from app.patients.identity.demographics import birth_dates_of
from app.patients.identity.on_record import OnRecord, StoredIdentifier
from app.patients.tables import IdentifierRow, PatientRow
from siglasso.errors import InvalidInputError
from siglasso.formats.identifiers import Identifier, kind_of_system, usual_spelling
from siglasso.formats.people import Merge, Person
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted, quoted_list

_WITH_VALUES = select(IdentifierRow.__table__).where(IdentifierRow.value.in_(bindparam("names", expanding=True)))


class Identified(NamedTuple):
    """Whose records one message's people are, and what finding that out brought to light."""

    records: dict[str, str]
    """The id of each patient's record, by the id that the message uses."""
    links: list[Merge]
    """The merges that join a new FHIR id to a patient who is known by an identifier."""
    notices: list[Notice]


class Register:
    """Finds the record of each patient in a batch of messages, or chooses an id for a new one.

    It adds to `on_record` as it goes, so that a later message of the batch finds a patient whom an earlier one brought.
    """

    def __init__(self, session: Session, on_record: OnRecord, same_authorities: Collection[str]) -> None:
        """`same_authorities` are those that the site says give out one series of numbers."""
        self._session = session
        self._same_authorities = sorted(map(usual_spelling, same_authorities))
        self._by_value = on_record.identifiers
        self._roots = on_record.roots
        self.new_identifiers: list[StoredIdentifier] = []

    def identify(self, people: Mapping[str, Person]) -> Identified:
        """Find the record of each of a message's people, and note their new identifiers for `save`.

        That is the record which has their identifier, else one which has their number as its id, else a new one. It
        refuses a bare number that several patients have, and a merged record's number that comes with another birth
        date.
        """
        identified = Identified({}, [], [])
        for sent_id, person in people.items():
            # The site has said that these are one series, whatever their types.
            names = [
                self._with_usual_authority(name)._replace(type="") if name.system in self._same_authorities else name
                for name in person.names
            ]
            others = [self._with_usual_authority(other) for other in person.others]
            record = (
                self._record_with_identifier(sent_id, names)
                or self._record_to_adopt(sent_id, person, names, identified)
                or self._new_record(sent_id, names, others, identified)
            )
            self._require_not_reused(record, person)
            identified.records[sent_id] = record
            self._roots.setdefault(record, record)
            self._note_identifiers(record, names, others, identified)
        return identified

    def save(self, records: Collection[str]) -> None:
        """Store the new identifiers of these records. Those of any other record are left for its next message."""
        rows = [identifier._asdict() for identifier in self.new_identifiers if identifier.patient_id in records]
        insert_new(self._session, IdentifierRow, rows)

    def _note_identifiers(
        self, record: str, names: list[Identifier], others: list[Identifier], identified: Identified
    ) -> None:
        """Note a record's identifiers that are new, and warn of any that it lists which another patient goes by.

        `names` are the spellings of the identifier that the message goes by, and `others` those that it only lists.
        """
        for sent in (*(name for name in names if name.system), *others):
            holder = next((stored for stored in self._by_value[sent.value] if stored.is_same_as(sent)), None)
            if holder is None:
                new = StoredIdentifier(sent.value, sent.system, record, sent.type, is_main=sent in names)
                self.new_identifiers.append(new)
                self._by_value[sent.value].append(new)
            elif sent in others and holder.is_main and self._root(holder.patient_id) != self._root(record):
                identified.notices.append(
                    notice(
                        "identifier_in_use",
                        "Patient {patient} lists an identifier that is patient {holder}'s. "
                        "If they are one person, merge them.",
                        patient=values.patient(record),
                        holder=values.patient(holder.patient_id),
                    )
                )

    def _record_with_identifier(self, sent_id: str, names: list[Identifier]) -> str | None:
        """The record that has the identifier which a message goes by, if any. `names` are its spellings.

        A number with no authority is refused if several patients have it.
        """
        value, systems = names[0].value, [name.system for name in names]
        holders = self._by_value[value]
        if systems == [""]:
            namesakes = [stored for stored in holders if Identifier.number_in(stored.patient_id) == value]
            records = {stored.patient_id for stored in namesakes} | ({sent_id} & self._roots.keys())
            if len({self._root(record) for record in records}) > 1:
                raise InvalidInputError(
                    notice(
                        "ambiguous_patient",
                        "Several patients have the number {number}, from {authorities}. "
                        "Say whose number it is. Nothing was stored.",
                        number=quoted(value),
                        authorities=quoted_list(sorted({stored.system for stored in namesakes})),
                    )
                )
            return min(records, default=None)
        for system, name in zip(systems, names, strict=True):
            matching = [stored for stored in holders if stored.is_same_as(name)]
            for stored in sorted(matching, key=lambda stored: not stored.is_main):
                # Two hospitals may both call themselves by one name, but not by one universal id.
                holder_systems = {
                    holder.system for holder in holders if holder.patient_id == stored.patient_id and holder.is_main
                }
                if system == systems[0] or not any(
                    ":" in other and kind_of_system(other) == kind_of_system(systems[0]) for other in holder_systems
                ):
                    return stored.patient_id
        return None

    def _record_to_adopt(
        self, sent_id: str, person: Person, names: list[Identifier], identified: Identified
    ) -> str | None:
        """A record that has the number as its id, but no identifier that says whose number it is, if there is one.

        It is not adopted if its birth date or another of its numbers shows it to be someone else's. Adopting the id as
        it was sent adds a warning to `identified`.
        """
        system, value, _ = names[0]
        for record in (name for name in (person.id_apart, sent_id) if name in self._roots):
            of_record = [stored for stored in self._by_value[value] if stored.patient_id == record]
            if any(kind_of_system(stored.system) == kind_of_system(system) for stored in of_record):
                continue
            listed = {(other.system, other.value) for other in person.others}
            has_other_number = any(
                stored.is_main and stored.system in dict(listed) and (stored.system, stored.value) not in listed
                for stored in of_record
            )
            if has_other_number or self._has_other_birth_date(record, person):
                continue
            if record == sent_id:
                identified.notices.append(
                    notice(
                        "patient_assumed",
                        "The number {number} from {authority} was taken to be the stored "
                        "patient with that id. Check that no other hospital sends that number.",
                        number=values.patient(value),
                        authority=quoted(names[0].authority),
                    )
                )
            return record
        return None

    def _require_not_reused(self, record: str, person: Person) -> None:
        """Refuse a person who has a merged record's number and another birth date: the number may be in use again."""
        if self._root(record) != record and self._has_other_birth_date(record, person):
            raise ConflictError(
                notice(
                    "ambiguous_patient",
                    "The number {retired} was merged into patient {survivor}, but this birth "
                    "date is neither record's. If it is someone else, undo the merge. Nothing was stored.",
                    retired=values.patient(record),
                    survivor=values.patient(self._root(record)),
                )
            )

    def _has_other_birth_date(self, record: str, person: Person) -> bool:
        """Whether the person has a birth date, and the record or its root has one, and none agrees."""
        birth_dates = birth_dates_of(self._session, {record, self._root(record)}) if person.birth_date else set()
        return bool(birth_dates) and person.birth_date not in birth_dates

    def _new_record(
        self, sent_id: str, names: list[Identifier], others: list[Identifier], identified: Identified
    ) -> str:
        """Choose the id of a new record: the one that was sent or, if that is taken, one with its authority added.

        A new FHIR id that lists one known patient's identifier is linked to that patient. The link, and a warning if
        the id was taken, are added to `identified`.
        """
        record = sent_id
        main = names[-1]
        if sent_id in self._roots:
            apart = [main.id_apart(name.authority) for name in reversed(names)]
            taken = {stored.patient_id for stored in self._by_value[main.value]}
            record = next((candidate for candidate in apart if candidate not in taken), apart[-1])
            identified.notices.append(
                notice(
                    "patients_kept_apart",
                    "The number {number} from {authority} is already another "
                    "patient's, so this one is kept apart as {patient}. If they are of one series of numbers, "
                    "name its authorities in SIGLASSO_SAME_AUTHORITIES.",
                    number=quoted(main.value),
                    authority=quoted(main.authority),
                    patient=values.patient(record),
                )
            )
        listed_patients = {
            self._root(stored.patient_id)
            for other in others
            for stored in self._by_value[other.value]
            if stored.is_same_as(other) and stored.is_main
        }
        if len(listed_patients) == 1 and kind_of_system(main.system) != "authority":
            identified.links.append(Merge(record, root := listed_patients.pop()))
            self._roots[record] = root
        return record

    def _root(self, record: str) -> str:
        return self._roots.get(record, record)

    def _with_usual_authority(self, identifier: Identifier) -> Identifier:
        """The identifier under the first of the site's equivalent authorities, if it is from one of them."""
        if identifier.system in self._same_authorities:
            return identifier._replace(system=self._same_authorities[0])
        return identifier


def ids_and_numbers_of(people: Mapping[str, Person]) -> set[str]:
    """Every id and identifier under which these people may be on record."""
    numbers = {identifier.value for person in people.values() for identifier in (*person.names, *person.others)}
    return {*people, *numbers, *(person.id_apart for person in people.values() if person.id_apart)}


def _stored_with_values(session: Session, numbers: Collection[str]) -> list[StoredIdentifier]:
    """The stored identifiers that have one of these numbers, from any authority."""
    return [
        StoredIdentifier(*(getattr(row, name) for name in StoredIdentifier._fields))
        for row in fetch_in_parts(session, _WITH_VALUES, numbers)
    ]


def find_patient(session: Session, patient_id: str, **lock: Any) -> PatientRow:
    """Fetch a patient by id, or by the id of a record that was merged into theirs, or raise `NotFoundError`.

    Any keywords lock the row, and are those of SQLAlchemy's `with_for_update`.
    """
    row = session.get(PatientRow, patient_id)
    if row is None:
        raise NotFoundError(f"There is no patient {quoted(patient_id)}. POST /v1/readings stores one.")
    root = row.merged_into or row.id
    if root == patient_id and not lock:
        return row
    root_row = session.get(PatientRow, root, with_for_update=lock or None, populate_existing=True)
    if root_row is None or root_row.merged_into:  # It was erased or merged meanwhile.
        session.expire_all()
        return find_patient(session, patient_id, **lock)
    return root_row


def root_of(session: Session, name: str) -> str:
    """The id of the record that has this one's readings: its own, unless it has been merged into another."""
    return session.scalar(select(PatientRow.merged_into).where(PatientRow.id == name)) or name


def family_of(session: Session, patient_id: str) -> list[str]:
    """The patient's own id, and those of the records that were merged into it."""
    merged = select(PatientRow.id).where(PatientRow.merged_into == patient_id).order_by(PatientRow.id)
    return [patient_id, *session.scalars(merged)]


def identifiers_of(session: Session, family: Collection[str]) -> list[Identifier]:
    """The identifiers of these records, in the records' order and each one's main identifiers first."""
    rows = session.scalars(select(IdentifierRow).where(IdentifierRow.patient_id.in_(family))).all()
    order = {name: index for index, name in enumerate(family)}
    rows = sorted(rows, key=lambda row: (order[row.patient_id], not row.is_main, row.value, row.system))
    return [Identifier(row.system, row.value, row.type) for row in rows]


def systems_of(session: Session, records: Collection[str]) -> dict[str, set[str]]:
    """For each record, the authorities of the identifiers that it goes by."""
    query = select(IdentifierRow.patient_id, IdentifierRow.system).where(IdentifierRow.patient_id.in_(records))
    systems: defaultdict[str, set[str]] = defaultdict(set)
    for record, system in session.execute(query.where(IdentifierRow.is_main)):
        systems[record].add(system)
    return systems


def holders_of(session: Session, identifier: str) -> set[str]:
    """The ids of the patients who have this as an id, or as an identifier's value or `system|value`.

    `identifier` itself is among them even if no patient has it, and a merged record gives the id that it was merged
    into.
    """
    system, value, _ = Identifier.parse_from_right(identifier)
    matches = IdentifierRow.value == value, IdentifierRow.system.in_([system, system.upper()]) if system else true()
    return {
        root_of(session, name)
        for name in (identifier, *session.scalars(select(IdentifierRow.patient_id).where(*matches)))
    }


def add_identifiers(session: Session, patient_id: str, added: Iterable[Identifier]) -> None:
    """Store further identifiers of a patient. One that is another patient's is refused."""
    for system, value, kind in added:
        system = usual_spelling(system)
        stored = _stored_with_values(session, [value])
        holder = next(
            (candidate for candidate in stored if candidate.is_same_as(Identifier(system, value, kind))), None
        )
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
