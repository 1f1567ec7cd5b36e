"""What an ADT feed does, as routes. None answers with anything of the patient, so a feed's key may use them."""

from collections.abc import Callable
from datetime import timedelta
from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy.orm import Session

from app.access.audited_request import add_audit_subjects
from app.db.base import now
from app.errors import ConflictError, NotFoundError
from app.events.publishing import publish
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppSettings, api_router
from app.ingest.filing import PatientFiling, merge_records, move_patient, refile_bed_readings
from app.ingest.merging import unmerge
from app.ingest.messages import CLOCK_ALLOWANCE
from app.patient_admin.stored_patient import StoredPatient
from app.patients.adt.movements import moves_of
from app.patients.adt.visits import Move, standing_moves, undone_by
from app.patients.identity.demographics import store_demographics
from app.patients.identity.register import add_identifiers, find_patient, root_of
from app.patients.jobs import ANY_TIME, Job, Urgency, enqueue
from app.patients.paths import PATIENT, REFUSALS, PatientId
from app.patients.readings.store import PatientLockedError, hold_patients, take_identity_lock
from app.patients.schemas import Description, DischargeRequest, MergeRequest, MoveRequest, OfVisit
from app.patients.tables import PatientRow
from siglasso.errors import InvalidInputError
from siglasso.formats.identifiers import Identifier
from siglasso.formats.people import Movement, MovementKind, Person, Place, is_usable_id
from siglasso.formats.times import TimeKind, to_microseconds
from siglasso.quoting import quoted

router = api_router("/v1", "Live patients")

Work = Callable[[Session, int, PatientFiling], None]
"""A change to patients. It is given a session, the request's time in microseconds, and a filing to note things in."""


async def _filing_runner(request: Request) -> Callable[[Work], None]:
    """Provide the function that runs a route's change in a transaction, under the identity lock, and wakes the ward.

    It publishes the filing's events, notes the changed patients for the audit trail, and tries again while a patient is
    locked.
    """
    live_ward = request.app.state.live_ward
    reception = request.app.state.reception

    def once(work: Work) -> None:
        with live_ward.database.write() as session:
            take_identity_lock(session, [], changes_identity=True)
            work(session, to_microseconds(now()), filing := PatientFiling())
            publish(session, filing.events)
        live_ward.wake()
        add_audit_subjects("patient", (change.patient_id for change in filing.changes))

    return lambda work: reception.retry_while_locked(lambda: once(work))


RunFiling = Annotated[Callable[[Work], None], Depends(_filing_runner)]


@router.post(f"{PATIENT}/admit", status_code=204, responses=REFUSALS)
def admit_patient(patient_id: PatientId, body: MoveRequest, run_filing: RunFiling) -> None:
    """Begin a visit, in a bed if one is given. A patient who is not stored yet is added."""
    run_filing(lambda session, received, filing: _move(session, patient_id, "admit", body, received, filing))


@router.post(f"{PATIENT}/transfer", status_code=204, responses=REFUSALS)
def transfer_patient(patient_id: PatientId, body: MoveRequest, run_filing: RunFiling) -> None:
    """Move the patient to another bed, change the class of the visit, or both."""

    def transfer(session: Session, received: int, filing: PatientFiling) -> None:
        find_patient(session, patient_id)
        kind: MovementKind = "transfer" if body.ward or body.room or body.bed else "update"
        _move(session, patient_id, kind, body, received, filing)

    run_filing(transfer)


@router.post(f"{PATIENT}/discharge", status_code=204, responses=problems(NotFoundError, *BODY_ERRORS))
def discharge_patient(
    patient_id: PatientId, run_filing: RunFiling, settings: AppSettings, body: DischargeRequest | None = None
) -> None:
    """End the stay, or with `visit` only that visit. Later readings start a new stay, with no past."""
    sent = body or DischargeRequest()

    def discharge(session: Session, received: int, filing: PatientFiling) -> None:
        patient = StoredPatient(session, settings, patient_id)
        if (time := patient.discharge_time(sent.time, of_one_visit=bool(sent.visit))) is not None:
            movement = Movement(patient_id, "discharge", time, None, sent.visit)
            root = _hold_patient(session, patient_id, patient.row.time_kind)
            move_patient(session, root, [movement], received, filing)

    run_filing(discharge)


@router.post(f"{PATIENT}/cancel-admission", status_code=204, responses=REFUSALS)
def cancel_admission(patient_id: PatientId, run_filing: RunFiling, body: OfVisit | None = None) -> None:
    """Take back the last admission, with the beds of that visit. Readings that name the patient stay."""
    run_filing(lambda session, received, filing: _cancel(session, patient_id, "cancel_admit", body, received, filing))


@router.post(f"{PATIENT}/cancel-transfer", status_code=204, responses=REFUSALS)
def cancel_transfer(patient_id: PatientId, run_filing: RunFiling, body: OfVisit | None = None) -> None:
    """Take back the last transfer."""
    run_filing(
        lambda session, received, filing: _cancel(session, patient_id, "cancel_transfer", body, received, filing)
    )


@router.post(f"{PATIENT}/cancel-discharge", status_code=204, responses=REFUSALS)
def cancel_discharge(patient_id: PatientId, run_filing: RunFiling, body: OfVisit | None = None) -> None:
    """Take back the last discharge. The stay goes on, and whatever is still true of it alerts again."""
    run_filing(
        lambda session, received, filing: _cancel(session, patient_id, "cancel_discharge", body, received, filing)
    )


@router.post(f"{PATIENT}/merge", status_code=204, responses=REFUSALS)
def merge_patient(patient_id: PatientId, body: MergeRequest, run_filing: RunFiling) -> None:
    """Merge this record into another that is stored. Its readings, alerts and rules follow, and its id still works."""

    def merge(session: Session, received: int, filing: PatientFiling) -> None:
        for name in (patient_id, body.into):
            find_patient(session, name)
        merge_records(session, patient_id, body.into, received, filing)

    add_audit_subjects("merge", [f"{patient_id} into {body.into}"])
    run_filing(merge)


@router.post(f"{PATIENT}/rename", status_code=204, responses=REFUSALS)
def rename_patient(patient_id: PatientId, body: MergeRequest, run_filing: RunFiling) -> None:
    """Give the patient an id that is not in use. It is a merge into a new record, and is undone as one."""

    def rename(session: Session, received: int, filing: PatientFiling) -> None:
        patient = find_patient(session, patient_id)
        if session.get(PatientRow, body.into) is not None and root_of(session, body.into) != patient.id:
            raise ConflictError(f"There is a patient {quoted(body.into)} already. If it is the same one, merge them.")
        _hold_patient(session, body.into, patient.time_kind)
        merge_records(session, patient.id, body.into, received, filing)

    add_audit_subjects("merge", [f"{patient_id} into {body.into}"])
    run_filing(rename)


@router.post(f"{PATIENT}/unmerge", status_code=204, responses=REFUSALS)
def unmerge_patient(patient_id: PatientId, run_filing: RunFiling) -> None:
    """Undo the merge that retired this id. It gets back what it had, and what has been sent under it since."""

    def undo(session: Session, received: int, filing: PatientFiling) -> None:
        find_patient(session, patient_id)
        survivor, filing.events = unmerge(session, patient_id)
        refile_bed_readings(session, [survivor, patient_id], received)
        add_audit_subjects("patient", [survivor])

    run_filing(undo)


@router.patch(PATIENT, status_code=204, responses=REFUSALS)
def describe_patient(patient_id: PatientId, body: Description, run_filing: RunFiling, settings: AppSettings) -> None:
    """Set the birth date, sex or name, or add identifiers. Age and sex then hold for every stay."""
    if body.name and not settings.store_names:
        raise InvalidInputError("This site stores no names. Leave `name` out, or set SIGLASSO_STORE_NAMES.")
    if body.birth_date and body.birth_date > (now() + timedelta(days=1)).date():
        raise InvalidInputError("`birth_date` is in the future. Correct it.")

    def describe(session: Session, received: int, _filing: PatientFiling) -> None:
        root = _hold_patient(session, patient_id, find_patient(session, patient_id).time_kind)
        add_identifiers(session, root, [Identifier(**dict(identifier)) for identifier in body.identifiers])
        person = Person([], [], body.birth_date, float(body.sex == "male") if body.sex else None, body.name)
        if store_demographics(session, {root: person}, received, with_names=True):
            enqueue(session, [Job(root, Urgency.RESULT, now(), now(), 0, received, ANY_TIME)])

    run_filing(describe)


def _hold_patient(session: Session, patient_id: str, kind: TimeKind) -> str:
    """Hold a patient until the commit, creating one who is new, and return the id that has their readings.

    Held means that nobody else can erase or merge them. One who is locked raises `PatientLockedError`.
    """
    if (row := hold_patients(session, [{patient_id: kind}]).get(patient_id)) is None:
        raise PatientLockedError
    return str(row.id)


def _move(
    session: Session, patient_id: str, kind: MovementKind, body: MoveRequest, received: int, filing: PatientFiling
) -> None:
    """Check and store the admission, transfer or update that a request describes.

    An unusable id or a time in the future is refused. A patient who is not stored yet is created.
    """
    if not is_usable_id(patient_id):
        raise InvalidInputError("A patient's id has up to 200 characters, and no control character.")
    if body.time and body.time > now() + CLOCK_ALLOWANCE:
        raise InvalidInputError("`time` is in the future. Send it once it has happened.")
    place = Place(body.ward, body.room, body.bed, body.facility)
    movement = Movement(
        patient_id, kind, to_microseconds(body.time) if body.time else None, None, body.visit, body.patient_class, place
    )
    move_patient(session, _hold_patient(session, patient_id, "timestamp"), [movement], received, filing)


def _cancel(
    session: Session, patient_id: str, kind: MovementKind, body: OfVisit | None, received: int, filing: PatientFiling
) -> None:
    """Store a cancellation, or refuse it if the patient has no movement that it would take back."""
    root = _hold_patient(session, patient_id, find_patient(session, patient_id).time_kind)
    visit = body.visit if body else ""
    if not undone_by(Move(kind, received, received, visit, "", Place()), standing_moves(moves_of(session, root))):
        raise ConflictError(f"Patient {quoted(patient_id)} has nothing of that kind to cancel.")
    move_patient(session, root, [Movement(patient_id, kind, received, received, visit)], received, filing)
