"""Storing what requests say of who their patients are and where, and then their readings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sqlalchemy.orm import Session

from app.events.publishing import Event
from app.ingest.merging import merge
from app.ingest.messages import ParsedMessage
from app.patients.adt.movements import moves_of, note_visits, place_again, store_movements, visit_digest
from app.patients.adt.stays import discharges_of
from app.patients.adt.visits import standing_moves
from app.patients.identity.demographics import Demographics, stated_of, store_demographics
from app.patients.identity.on_record import OnRecord, read_on_record
from app.patients.identity.register import Identified, Register, ids_and_numbers_of, root_of
from app.patients.jobs import ANY_TIME, Job, Urgency, enqueue
from app.patients.readings.beds import take_misfiled
from app.patients.readings.chunks import Chunk
from app.patients.readings.store import Known, PatientLockedError, hold_patients, store_chunks, take_identity_lock
from app.patients.schemas import PatientChange
from app.settings import Settings
from siglasso.formats.people import Movement
from siglasso.formats.times import from_microseconds
from siglasso.notices import Notice, notice, values

OTHER_VISIT = notice(
    "stay_continues", "A discharge ended only its own visit. The patient has another, so the stay goes on."
)
_OF_THE_STAY = ("discharge", "cancel_discharge", "cancel_admit", "going_on")


@dataclass
class PatientFiling:
    records: dict[str, str] = field(default_factory=dict)
    """By the request's id for a patient, the record's."""
    patients: set[str] = field(default_factory=set)
    changes: list[PatientChange] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    """To publish last."""


def file_people(
    session: Session, settings: Settings, messages: Sequence[ParsedMessage], chunks: Sequence[Chunk]
) -> tuple[list[PatientFiling], Known]:
    """Find each arrival's patients, and store whatever is new of them. Call it before any other write.

    Return what was filed for each, and the patients now held. If nothing is new, it has made one read and no write.
    """
    if not any(message.people for message in messages):
        take_identity_lock(session, chunks)
        return [PatientFiling() for _ in messages], {}
    names = {name for message in messages for name in ids_and_numbers_of(message.people)}
    movements = [movement for message in messages for movement in message.movements]
    visits = {visit_digest(movement) for movement in movements if movement.kind == "seen"}

    def identify() -> tuple[OnRecord, Register, list[Identified]]:
        on_record = read_on_record(session, names, visits)
        register = Register(session, on_record, settings.same_authorities)
        return on_record, register, [register.identify(message.people) for message in messages]

    changes_who = any(message.merges for message in messages) or any(one.kind != "seen" for one in movements)
    if not changes_who:
        on_record, register, identified = identify()
        changes_who = bool(register.new or any(found.links for found in identified))
    take_identity_lock(session, chunks, changes_who=changes_who)
    if changes_who:  # Only what is read with the turn holds, since another request may bring the same numbers.
        on_record, register, identified = identify()
    filed = [PatientFiling(found.records, notices=found.notices) for found in identified]
    kinds = [
        {record: message.kinds[name] for name, record in found.records.items()}
        for message, found in zip(messages, identified, strict=True)
    ]
    held = hold_patients(session, kinds, on_record.held)
    register.save(held)
    if _merge_all(session, messages, identified, filed):
        held = hold_patients(session, kinds)
        on_record.visits_seen.clear()
    roots, seen = {name: row.id for name, row in held.items()}, []
    for message, own in zip(messages, filed, strict=True):
        _describe(session, settings, message, own, roots, on_record.demographics)
        seen += _move(session, message, own, roots)
    note_visits(session, seen, on_record.visits_seen)
    return filed, held


def _merge_all(
    session: Session,
    messages: Sequence[ParsedMessage],
    identified: Sequence[Identified],
    filed: Sequence[PatientFiling],
) -> bool:
    """Apply the merges that the arrivals state or imply, and return whether there were any."""
    has_merged = False
    for message, found, own in zip(messages, identified, filed, strict=True):
        stated = [(found.records[retired], found.records[survivor]) for retired, survivor in message.merges]
        for retired, survivor in [*found.links, *stated]:
            merge_records(session, retired, survivor, message.received, own)
            has_merged = True
    return has_merged


def _describe(
    session: Session,
    settings: Settings,
    message: ParsedMessage,
    filed: PatientFiling,
    roots: dict[str, str],
    stored: dict[str, Demographics],
) -> None:
    """Store the birth dates, sexes and names that are news. Those of a locked patient wait for the next result."""
    people = {filed.records[name]: person for name, person in message.people.items()}
    if any(person.is_described and record not in roots for record, person in people.items()):
        raise PatientLockedError
    filed.patients = {roots[record] for record in people if record in roots}
    news = {}
    for record, person in people.items():
        known = stored.get(record, Demographics())
        if record in roots and known.updated_by(stated_of(person, with_names=settings.store_names)) != known:
            news[record] = person
    changed = store_demographics(session, news, message.received, with_names=settings.store_names)
    for record in changed:  # A later message of the batch must not be compared with what has been replaced.
        stored.pop(record, None)
    filed.changes += [PatientChange(patient_id=roots[record], kind="describe") for record in changed]
    filed.notices += [
        notice(
            "birth_date_changed",
            "Patient {patient} had another birth date until now. Check that these are not two people with one number.",
            patient=values.patient(roots[record]),
        )
        for record, had_other_birth_date in changed.items()
        if had_other_birth_date
    ]
    moment, urgency = from_microseconds(message.received), Urgency.HISTORY if message.is_large else Urgency.ROUTINE
    enqueue(session, [Job(roots[record], urgency, moment, moment, 0, message.received, ANY_TIME) for record in changed])


def _move(
    session: Session, message: ParsedMessage, filed: PatientFiling, roots: dict[str, str]
) -> list[tuple[str, Movement]]:
    """Return the movements that only name a visit, each with its patient."""
    seen, by_patient = [], defaultdict[str, list[Movement]](list)
    for movement in (one._replace(patient_id=filed.records[one.patient_id]) for one in message.movements):
        if movement.kind == "seen":
            seen += [(roots[movement.patient_id], movement)] if movement.patient_id in roots else []
        elif movement.patient_id in roots:
            by_patient[roots[movement.patient_id]].append(movement)
        else:
            raise PatientLockedError
    for patient_id, own in by_patient.items():
        move_patient(session, patient_id, own, message.received, filed)
    return seen


def merge_records(session: Session, retired: str, survivor: str, received: int, filed: PatientFiling) -> None:
    if (events := merge(session, retired, survivor)) is not None:
        root = root_of(session, survivor)
        filed.events += events
        filed.changes.append(PatientChange(patient_id=root, kind="merge", merged_id=retired))
        settle_beds(session, [retired, root], received)


def move_patient(
    session: Session, patient_id: str, movements: Sequence[Movement], received: int, filed: PatientFiling
) -> None:
    """The caller holds the patient, and has the turn to file."""
    if not (new := store_movements(session, patient_id, movements, received)):
        return
    filed.changes += [
        PatientChange(patient_id=patient_id, kind=kind)
        for kind in dict.fromkeys(one.kind for one in new)
        if kind != "going_on"
    ]
    if discharges := [one.time for one in new if one.kind == "discharge" and one.time is not None]:
        standing = standing_moves(moves_of(session, patient_id))
        outlasted = {one.time for one in standing if one.kind == "discharge"} - set(discharges_of(session, patient_id))
        if outlasted.intersection(discharges):
            filed.notices.append(OTHER_VISIT)
    changed_from = ANY_TIME if any(one.kind in _OF_THE_STAY for one in new) else None
    moment = from_microseconds(received)
    enqueue(session, [Job(patient_id, Urgency.RESULT, moment, moment, 0, received, changed_from)])
    settle_beds(session, [patient_id], received)


def settle_beds(session: Session, patient_ids: Iterable[str], received: int) -> None:
    """After these patients' movements have changed."""
    spans = {patient_id: place_again(session, patient_id) for patient_id in patient_ids}
    for patient_id, own in spans.items():
        if (misfiled := take_misfiled(session, patient_id, own, received)).kinds:
            store_chunks(session, [misfiled], always_mark=True)
