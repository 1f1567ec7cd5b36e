"""The routes that store readings: from a feed, or entered, corrected or withdrawn by a person."""

from typing import Annotated

from fastapi import Path, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.access.audited_request import CURRENT_REQUEST, add_audit_subjects, caller_signature
from app.http.bodies import received_file
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppDatabase, api_router
from app.inbox.keeping import RawMessage
from app.ingest.by_hand import Correction, Entry, HandEntry, amending_entry, new_entry
from app.ingest.messages import ParsedMessage
from app.ingest.receipts import audit_subjects
from app.ingest.reception import Reception
from app.patients.paths import PATIENT, REFUSALS, PatientId
from app.patients.schemas import Receipt
from app.uploads.receiving import documented_file, reader_of
from siglasso.formats.options import Choices

router = api_router("/v1", "Live patients")

ReadingId = Annotated[str, Path(description="As in the patient's readings.", examples=["0123456789abcdef"])]


@router.post("/readings", response_model=Receipt, responses=problems(*BODY_ERRORS), openapi_extra=documented_file())
async def store(request: Request) -> Response:
    """Store readings in any supported format. The answer comes once they are durable, and a resend changes nothing."""
    reader = await reader_of(request)
    async with received_file(request, reader.settings.max_predict_bytes) as content:
        raw = RawMessage(content, reader.choices, CURRENT_REQUEST.get().actor)
        outcome: Receipt | ParsedMessage = await request.app.state.ingest_batcher.do_async(raw, content)
        reception: Reception = request.app.state.reception
        # A message that would have held up its batch comes back parsed, to be stored alone.
        receipt = await run_in_threadpool(reception.store, outcome) if isinstance(outcome, ParsedMessage) else outcome
    for kind, names in audit_subjects(receipt).items():
        add_audit_subjects(kind, names)
    return Response(receipt.model_dump_json(), media_type="application/json")


@router.post(f"{PATIENT}/readings", responses=REFUSALS)
def enter_reading(patient_id: PatientId, body: Entry, request: Request, database: AppDatabase) -> Receipt:
    """Enter a result or an amount for a stored patient. One that cannot be used is refused."""
    with database.read() as session:
        entry = new_entry(session, patient_id, body)
    return _store(request, entry)


@router.post(f"{PATIENT}/readings/{{reading_id}}/correct", responses=REFUSALS)
def correct_reading(
    patient_id: PatientId, reading_id: ReadingId, body: Correction, request: Request, database: AppDatabase
) -> Receipt:
    """Replace a result or an amount, whoever sent it. The earlier one stays on record."""
    with database.read() as session:
        entry = amending_entry(session, patient_id, reading_id, body)
    return _store(request, entry)


@router.post(f"{PATIENT}/readings/{{reading_id}}/withdraw", responses=REFUSALS)
def withdraw_reading(patient_id: PatientId, reading_id: ReadingId, request: Request, database: AppDatabase) -> Receipt:
    """Take back a result or an amount, whoever sent it. It stays on record."""
    with database.read() as session:
        entry = amending_entry(session, patient_id, reading_id, None)
    return _store(request, entry)


def _store(request: Request, entry: HandEntry) -> Receipt:
    """Store a person's statement as a message of its own, with their name as its author."""
    reception: Reception = request.app.state.reception
    return reception.store_message(
        RawMessage(b"", Choices(), CURRENT_REQUEST.get().actor, author=caller_signature()), entry.read
    )
