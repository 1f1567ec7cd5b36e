"""Results and transfusions that a person enters, corrects or withdraws. Each is stored with its author."""

from typing import Annotated

from fastapi import Path, Request

from app.access.visit import CURRENT_VISIT, signature
from app.http.routing import AppDatabase, api_router
from app.inbox.keeping import Incoming
from app.patients.schemas import Receipt
from app.ward.adt_routes import REFUSALS
from app.ward.by_hand import Correction, Entry, Said, amended, entered
from app.ward.patient_routes import PATIENT, PatientId
from app.ward.reception import Reception
from siglasso.formats.options import Choices

router = api_router("/v1", "Live patients")

ReadingId = Annotated[str, Path(description="As in the patient's readings.", examples=["0123456789abcdef"])]


@router.post(f"{PATIENT}/readings", responses=REFUSALS)
def enter_reading(patient_id: PatientId, body: Entry, request: Request, database: AppDatabase) -> Receipt:
    """Enter a result or an amount for a stored patient. One that cannot be used is refused."""
    with database.read() as session:
        said = entered(session, patient_id, body)
    return _store(request, said)


@router.post(f"{PATIENT}/readings/{{reading_id}}/correct", responses=REFUSALS)
def correct_reading(
    patient_id: PatientId, reading_id: ReadingId, body: Correction, request: Request, database: AppDatabase
) -> Receipt:
    """Replace a result or an amount, whoever sent it. The earlier one stays on record."""
    with database.read() as session:
        said = amended(session, patient_id, reading_id, body)
    return _store(request, said)


@router.post(f"{PATIENT}/readings/{{reading_id}}/withdraw", responses=REFUSALS)
def withdraw_reading(patient_id: PatientId, reading_id: ReadingId, request: Request, database: AppDatabase) -> Receipt:
    """Take back a result or an amount, whoever sent it. It stays on record."""
    with database.read() as session:
        said = amended(session, patient_id, reading_id, None)
    return _store(request, said)


def _store(request: Request, said: Said) -> Receipt:
    reception: Reception = request.app.state.reception
    return reception.store_message(Incoming(b"", Choices(), CURRENT_VISIT.get().actor, author=signature()), said.read)
