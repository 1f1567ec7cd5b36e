"""What an ADT feed does, as routes. None answers with anything of the patient, so a feed's key may use them."""

from collections.abc import Callable
from datetime import timedelta
from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy.orm import Session

from app.access.audited_request import concerns
from app.db.base import now
from app.errors import ConflictError, NotFoundError
from app.events.publishing import publish
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppSettings, api_router
from app.ingest.filing import PatientFiling, merge_records, move_patient, settle_beds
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
from siglasso.formats.people import Movement, MovementKind, Person, Place, is_fit
from siglasso.formats.times import TimeKind, to_microseconds
from siglasso.quoting import quoted

router = api_router("/v1", "Live patients")

Work = Callable[[Session, int, PatientFiling], None]
"""It is given the time of the request, in microseconds."""


async def _filing(request: Request) -> Callable[[Work], None]:
    live_ward, reception = request.app.state.live_ward, request.app.state.reception

    def once(work: Work) -> None:
        with live_ward.database.write() as session:
            take_identity_lock(session, [], changes_who=True)
            work(session, to_microseconds(now()), filed := PatientFiling())
            publish(session, filed.events)
        live_ward.wake()
        concerns("patient", (change.patient_id for change in filed.changes))

    return lambda work: reception.patiently(lambda: once(work))


Filing = Annotated[Callable[[Work], None], Depends(_filing)]


@router.post(f"{PATIENT}/admit", status_code=204, responses=REFUSALS)
def admit_patient(patient_id: PatientId, body: MoveRequest, filing: Filing) -> None:
    """Begin a visit, in a bed if one is given. A patient who is not stored yet is added."""
    filing(lambda session, at, filed: _move(session, patient_id, "admit", body, at, filed))


@router.post(f"{PATIENT}/transfer", status_code=204, responses=REFUSALS)
def transfer_patient(patient_id: PatientId, body: MoveRequest, filing: Filing) -> None:
    """Move the patient to another bed, change the class of the visit, or both."""

    def transfer(session: Session, at: int, filed: PatientFiling) -> None:
        find_patient(session, patient_id)
        _move(session, patient_id, "transfer" if body.ward or body.room or body.bed else "update", body, at, filed)

    filing(transfer)


@router.post(f"{PATIENT}/discharge", status_code=204, responses=problems(NotFoundError, *BODY_ERRORS))
def discharge_patient(
    patient_id: PatientId, filing: Filing, settings: AppSettings, body: DischargeRequest | None = None
) -> None:
    """End the stay, or with `visit` only that visit. Later readings start a new stay, with no past."""
    sent = body or DischargeRequest()

    def discharge(session: Session, at: int, filed: PatientFiling) -> None:
        patient = StoredPatient(session, settings, patient_id)
        if (time := patient.discharge_time(sent.time, of_one_visit=bool(sent.visit))) is not None:
            movement = Movement(patient_id, "discharge", time, None, sent.visit)
            move_patient(session, _held(session, patient_id, patient.row.time_kind), [movement], at, filed)

    filing(discharge)


@router.post(f"{PATIENT}/cancel-admission", status_code=204, responses=REFUSALS)
def cancel_admission(patient_id: PatientId, filing: Filing, body: OfVisit | None = None) -> None:
    """Take back the last admission, with the beds of that visit. Readings that name the patient stay."""
    filing(lambda session, at, filed: _cancel(session, patient_id, "cancel_admit", body, at, filed))


@router.post(f"{PATIENT}/cancel-transfer", status_code=204, responses=REFUSALS)
def cancel_transfer(patient_id: PatientId, filing: Filing, body: OfVisit | None = None) -> None:
    """Take back the last transfer."""
    filing(lambda session, at, filed: _cancel(session, patient_id, "cancel_transfer", body, at, filed))


@router.post(f"{PATIENT}/cancel-discharge", status_code=204, responses=REFUSALS)
def cancel_discharge(patient_id: PatientId, filing: Filing, body: OfVisit | None = None) -> None:
    """Take back the last discharge. The stay goes on, and whatever is still true of it alerts again."""
    filing(lambda session, at, filed: _cancel(session, patient_id, "cancel_discharge", body, at, filed))


@router.post(f"{PATIENT}/merge", status_code=204, responses=REFUSALS)
def merge_patient(patient_id: PatientId, body: MergeRequest, filing: Filing) -> None:
    """Merge this record into another that is stored. Its readings, alerts and rules follow, and its id still works."""

    def merge(session: Session, at: int, filed: PatientFiling) -> None:
        for name in (patient_id, body.into):
            find_patient(session, name)
        merge_records(session, patient_id, body.into, at, filed)

    concerns("merge", [f"{patient_id} into {body.into}"])
    filing(merge)


@router.post(f"{PATIENT}/rename", status_code=204, responses=REFUSALS)
def rename_patient(patient_id: PatientId, body: MergeRequest, filing: Filing) -> None:
    """Give the patient an id that is not in use. It is a merge into a new record, and is undone as one."""

    def rename(session: Session, at: int, filed: PatientFiling) -> None:
        patient = find_patient(session, patient_id)
        if session.get(PatientRow, body.into) is not None and root_of(session, body.into) != patient.id:
            raise ConflictError(f"There is a patient {quoted(body.into)} already. If it is the same one, merge them.")
        _held(session, body.into, patient.time_kind)
        merge_records(session, patient.id, body.into, at, filed)

    concerns("merge", [f"{patient_id} into {body.into}"])
    filing(rename)


@router.post(f"{PATIENT}/unmerge", status_code=204, responses=REFUSALS)
def unmerge_patient(patient_id: PatientId, filing: Filing) -> None:
    """Undo the merge that retired this id. It gets back what it had, and what has been sent under it since."""

    def undo(session: Session, at: int, filed: PatientFiling) -> None:
        find_patient(session, patient_id)
        survivor, filed.events = unmerge(session, patient_id)
        settle_beds(session, [survivor, patient_id], at)
        concerns("patient", [survivor])

    filing(undo)


@router.patch(PATIENT, status_code=204, responses=REFUSALS)
def describe_patient(patient_id: PatientId, body: Description, filing: Filing, settings: AppSettings) -> None:
    """Set the birth date, sex or name, or add identifiers. Age and sex then hold for every stay."""
    if body.name and not settings.store_names:
        raise InvalidInputError("This site stores no names. Leave `name` out, or set SIGLASSO_STORE_NAMES.")
    if body.birth_date and body.birth_date > (now() + timedelta(days=1)).date():
        raise InvalidInputError("`birth_date` is in the future. Correct it.")

    def describe(session: Session, at: int, _filed: PatientFiling) -> None:
        root = _held(session, patient_id, find_patient(session, patient_id).time_kind)
        add_identifiers(session, root, [Identifier(**dict(one)) for one in body.identifiers])
        person = Person([], [], body.birth_date, float(body.sex == "male") if body.sex else None, body.name)
        if store_demographics(session, {root: person}, at, with_names=True):
            enqueue(session, [Job(root, Urgency.RESULT, now(), now(), 0, at, ANY_TIME)])

    filing(describe)


def _held(session: Session, patient_id: str, kind: TimeKind) -> str:
    if (row := hold_patients(session, [{patient_id: kind}]).get(patient_id)) is None:
        raise PatientLockedError
    return str(row.id)


def _move(
    session: Session, patient_id: str, kind: MovementKind, body: MoveRequest, at: int, filed: PatientFiling
) -> None:
    if not is_fit(patient_id):
        raise InvalidInputError("A patient's id has up to 200 characters, and no control character.")
    if body.time and body.time > now() + CLOCK_ALLOWANCE:
        raise InvalidInputError("`time` is in the future. Send it once it has happened.")
    place = Place(body.ward, body.room, body.bed, body.facility)
    movement = Movement(
        patient_id, kind, to_microseconds(body.time) if body.time else None, None, body.visit, body.patient_class, place
    )
    move_patient(session, _held(session, patient_id, "timestamp"), [movement], at, filed)


def _cancel(
    session: Session, patient_id: str, kind: MovementKind, body: OfVisit | None, at: int, filed: PatientFiling
) -> None:
    root, visit = _held(session, patient_id, find_patient(session, patient_id).time_kind), body.visit if body else ""
    if not undone_by(Move(kind, at, at, visit, "", Place()), standing_moves(moves_of(session, root))):
        raise ConflictError(f"Patient {quoted(patient_id)} has nothing of that kind to cancel.")
    move_patient(session, root, [Movement(patient_id, kind, at, at, visit)], at, filed)
