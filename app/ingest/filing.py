"""Storing what messages say of who their patients are and where, which comes before storing their readings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sqlalchemy.orm import Session

from app.events.publishing import Event
from app.ingest.merging import merge
from app.ingest.messages import ParsedMessage
from app.patients.adt.movements import moves_of, note_visits, rebuild_placements, store_movements, visit_digest
from app.patients.adt.stays import discharges_of
from app.patients.adt.visits import standing_moves
from app.patients.identity.demographics import Demographics, stated_of, store_demographics
from app.patients.identity.on_record import OnRecord, read_on_record
from app.patients.identity.register import Identified, Register, ids_and_numbers_of, root_of
from app.patients.jobs import ANY_TIME, Job, Urgency, enqueue
from app.patients.readings.beds import take_misfiled
from app.patients.readings.chunks import Chunk
from app.patients.readings.store import (
    HeldPatients,
    PatientLockedError,
    hold_patients,
    store_chunks,
    take_identity_lock,
)
from app.patients.schemas import PatientChange
from app.settings import Settings
from siglasso.formats.people import Movement
from siglasso.formats.times import from_microseconds
from siglasso.notices import Notice, notice, values

OTHER_VISIT = notice(
    "stay_continues", "A discharge ended only its own visit. The patient has another, so the stay goes on."
)
_KINDS_THAT_CHANGE_THE_STAY = ("discharge", "cancel_discharge", "cancel_admit", "going_on")


@dataclass
class PatientFiling:
    """What came of filing one message's patients: whose records they are, what was new, and what to tell of it."""

    records: dict[str, str] = field(default_factory=dict)
    """The id of each patient's record, by the id that the message uses."""
    patients: set[str] = field(default_factory=set)
    changes: list[PatientChange] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    """The caller publishes these as the last step of its transaction."""


def file_patients(
    session: Session, settings: Settings, messages: Sequence[ParsedMessage], chunks: Sequence[Chunk]
) -> tuple[list[PatientFiling], HeldPatients]:
    """Find the record of each message's patients, and store new identifiers, merges, demographics and movements.

    Call it before any other write, since it takes the identity lock, for the `chunks` that will be stored too. Return
    what was filed for each message, and the patients now held. If nothing is new, it has made one read and no write. It
    creates the patients who are new. If a locked patient is merged, moved or described, it raises `PatientLockedError`.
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

    has_merges = any(message.merges for message in messages)
    changes_identity = has_merges or any(movement.kind != "seen" for movement in movements)
    if not changes_identity:
        on_record, register, identities = identify()
        changes_identity = bool(register.new_identifiers or any(identified.links for identified in identities))
    take_identity_lock(session, chunks, changes_identity=changes_identity)
    if changes_identity:  # Only what is read under the lock holds, since another request may bring the same numbers.
        on_record, register, identities = identify()
    filings = [PatientFiling(identified.records, notices=identified.notices) for identified in identities]
    time_kinds = [
        {record: message.time_kinds[name] for name, record in identified.records.items()}
        for message, identified in zip(messages, identities, strict=True)
    ]
    held = hold_patients(session, time_kinds, on_record.held)
    register.save(held)
    if _merge_all(session, messages, identities, filings):
        held = hold_patients(session, time_kinds)
        on_record.visits_seen.clear()
    roots = {name: row.id for name, row in held.items()}
    visits_named = []
    for message, filing in zip(messages, filings, strict=True):
        _file_demographics(session, settings, message, filing, roots, on_record.demographics)
        visits_named += _file_movements(session, message, filing, roots)
    note_visits(session, visits_named, on_record.visits_seen)
    return filings, held


def _merge_all(
    session: Session,
    messages: Sequence[ParsedMessage],
    identities: Sequence[Identified],
    filings: Sequence[PatientFiling],
) -> bool:
    """Apply the merges that the messages state or imply, and return whether there were any."""
    has_merged = False
    for message, identified, filing in zip(messages, identities, filings, strict=True):
        stated = [(identified.records[retired], identified.records[survivor]) for retired, survivor in message.merges]
        for retired, survivor in [*identified.links, *stated]:
            merge_records(session, retired, survivor, message.received, filing)
            has_merged = True
    return has_merged


def _file_demographics(
    session: Session,
    settings: Settings,
    message: ParsedMessage,
    filing: PatientFiling,
    roots: dict[str, str],
    stored: dict[str, Demographics],
) -> None:
    """Store the birth dates, sexes and names that are news, note them in `filing`, and queue those patients.

    It also sets `filing.patients`. `roots` has, for each record that is held, the id that has its readings, and
    `stored` what is on record. A locked patient whom the message describes raises `PatientLockedError`.
    """
    people = {filing.records[name]: person for name, person in message.people.items()}
    if any(person.is_described and record not in roots for record, person in people.items()):
        raise PatientLockedError
    filing.patients = {roots[record] for record in people if record in roots}
    news = {}
    for record, person in people.items():
        on_record = stored.get(record, Demographics())
        if record in roots and on_record.updated_by(stated_of(person, with_names=settings.store_names)) != on_record:
            news[record] = person
    changed = store_demographics(session, news, message.received, with_names=settings.store_names)
    for record in changed:  # A later message of the batch must not be compared with what has been replaced.
        stored.pop(record, None)
    filing.changes += [PatientChange(patient_id=roots[record], kind="describe") for record in changed]
    filing.notices += [
        notice(
            "birth_date_changed",
            "Patient {patient} had another birth date until now. Check that these are not two people with one number.",
            patient=values.patient(roots[record]),
        )
        for record, had_other_birth_date in changed.items()
        if had_other_birth_date
    ]
    moment = from_microseconds(message.received)
    urgency = Urgency.HISTORY if message.is_large else Urgency.ROUTINE
    enqueue(session, [Job(roots[record], urgency, moment, moment, 0, message.received, ANY_TIME) for record in changed])


def _file_movements(
    session: Session, message: ParsedMessage, filing: PatientFiling, roots: dict[str, str]
) -> list[tuple[str, Movement]]:
    """Store a message's admissions, transfers and discharges.

    Return the movements that only name a visit, each with its patient, for `note_visits` to store together. `roots`
    has, for each record that is held, the id that has its readings. Any other movement of a patient who is not in it
    raises `PatientLockedError`.
    """
    visits_named = []
    by_patient: defaultdict[str, list[Movement]] = defaultdict(list)
    for sent in message.movements:
        movement = sent._replace(patient_id=filing.records[sent.patient_id])
        if movement.patient_id not in roots:
            if movement.kind != "seen":
                raise PatientLockedError
        elif movement.kind == "seen":
            visits_named.append((roots[movement.patient_id], movement))
        else:
            by_patient[roots[movement.patient_id]].append(movement)
    for patient_id, movements in by_patient.items():
        move_patient(session, patient_id, movements, message.received, filing)
    return visits_named


def merge_records(session: Session, retired: str, survivor: str, received: int, filing: PatientFiling) -> None:
    """Merge the retired record into the survivor, note that in `filing`, and refile the readings of their beds.

    It does nothing if they are one patient already. `received` is the request's time in microseconds.
    """
    if (events := merge(session, retired, survivor)) is not None:
        root = root_of(session, survivor)
        filing.events += events
        filing.changes.append(PatientChange(patient_id=root, kind="merge", merged_id=retired))
        refile_bed_readings(session, [retired, root], received)


def move_patient(
    session: Session, patient_id: str, movements: Sequence[Movement], received: int, filing: PatientFiling
) -> None:
    """Store a patient's movements, note the new ones in `filing`, queue an update, and refile the beds' readings.

    The caller holds the patient and the identity lock. If none is new, nothing else is done. A discharge that leaves
    the stay going on adds a notice to `filing`.
    """
    if not (new := store_movements(session, patient_id, movements, received)):
        return
    filing.changes += [
        PatientChange(patient_id=patient_id, kind=kind)
        for kind in dict.fromkeys(move.kind for move in new)
        if kind != "going_on"
    ]
    if new_discharges := [move.time for move in new if move.kind == "discharge" and move.time is not None]:
        standing = standing_moves(moves_of(session, patient_id))
        ending_no_stay = {move.time for move in standing if move.kind == "discharge"} - set(
            discharges_of(session, patient_id)
        )
        if ending_no_stay.intersection(new_discharges):
            filing.notices.append(OTHER_VISIT)
    changed_from = ANY_TIME if any(move.kind in _KINDS_THAT_CHANGE_THE_STAY for move in new) else None
    moment = from_microseconds(received)
    enqueue(session, [Job(patient_id, Urgency.RESULT, moment, moment, 0, received, changed_from)])
    refile_bed_readings(session, [patient_id], received)


def refile_bed_readings(session: Session, patient_ids: Iterable[str], received: int) -> None:
    """Rebuild these patients' placements, and give each reading that named only a bed to whoever was in it.

    Call it after their movements have changed.
    """
    changed_spans = {patient_id: rebuild_placements(session, patient_id) for patient_id in patient_ids}
    for patient_id, spans in changed_spans.items():
        if (misfiled := take_misfiled(session, patient_id, spans, received)).time_kinds:
            store_chunks(session, [misfiled], always_queue=True)
