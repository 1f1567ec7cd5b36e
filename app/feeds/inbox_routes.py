"""The routes of the inbox: who sends live readings, the codes that are not known, and the messages that were kept."""

import time
import zlib
from datetime import datetime

from fastapi import Request
from sqlalchemy import delete, select
from sqlalchemy.orm import Session, defer

from app.access.audited_request import add_audit_subjects
from app.db.database import Database
from app.errors import NotFoundError, UnavailableError
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, api_router
from app.inbox.keeping import RawMessage
from app.inbox.schemas import KeptContent, KeptMessage, ReadAgain, ReadAgainRequest, SenderOut, UnknownCodeOut
from app.inbox.tables import KeptPatientRow, KeptRow, SenderRow, UnknownCodeRow
from app.ingest.receipts import audit_subjects
from app.ingest.reception import Reception
from app.uploads.site import load_code_map
from siglasso.clinical.codes import Coding
from siglasso.errors import RefusalError
from siglasso.formats.identifiers import Identifier
from siglasso.formats.options import Choices
from siglasso.formats.people import bed_of
from siglasso.quoting import quoted

router = api_router("/v1/feeds", "Feeds")

AT_ONCE = 1000
SECONDS_AT_ONCE = 20.0
"""One request reads messages again until it has done `AT_ONCE` of them, or has taken this long."""


@router.get("/senders")
def list_senders(request: Request, database: AppDatabase, paging: Paging) -> Page[SenderOut]:
    """Who has sent live readings: when last, and how much could be used."""
    request.app.state.reception.counts.write()
    with database.read() as session:
        return paging.fetch(
            session, select(SenderRow).order_by(SenderRow.actor, SenderRow.application), SenderOut.model_validate
        )


@router.get("/unknown-codes")
def list_unknown_codes(request: Request, database: AppDatabase, paging: Paging) -> Page[UnknownCodeOut]:
    """The codes of the last 30 days that still name no channel, the commonest first."""
    request.app.state.reception.counts.write()
    with database.read() as session:
        codes = load_code_map(session)
        rows = session.scalars(select(UnknownCodeRow).order_by(UnknownCodeRow.count.desc(), UnknownCodeRow.code))
        unknown = [row for row in rows if not codes.identify([Coding(row.system, row.code, row.display)])]
        items = [UnknownCodeOut.model_validate(row) for row in unknown[paging.offset :][: paging.limit]]
    return Page(items=items, total=len(unknown), limit=paging.limit, offset=paging.offset)


@router.get("/kept")
def list_kept_messages(
    database: AppDatabase,
    paging: Paging,
    actor: str | None = None,
    application: str | None = None,
    loses_result: bool | None = None,
) -> Page[KeptMessage]:
    """The messages that were refused or partly left out, the newest first."""
    given = {"actor": actor, "application": application, "loses_result": loses_result}
    query = select(KeptRow).filter_by(**{name: value for name, value in given.items() if value is not None})
    with database.read() as session:
        query = query.options(defer(KeptRow.content)).order_by(KeptRow.received_at.desc(), KeptRow.id)
        return paging.fetch(session, query, KeptMessage.model_validate)


@router.post("/kept/read-again", responses=problems(*BODY_ERRORS))
def read_messages_again(request: Request, database: AppDatabase, body: ReadAgainRequest | None = None) -> ReadAgain:
    """Store what kept messages hold, by today's code map. One that is now used in full is no longer kept."""
    body = body or ReadAgainRequest()
    began = time.monotonic()
    senders = body.model_dump(include={"actor", "application"}, exclude_none=True)
    query = select(KeptRow.id, KeptRow.received_at).filter_by(**senders).where(KeptRow.content.is_not(None))
    if body.ids is not None:
        query = query.where(KeptRow.id.in_(body.ids))
    if body.before is not None:
        query = query.where(KeptRow.received_at < body.before)
    with database.read() as session:
        chosen = session.execute(query.order_by(KeptRow.received_at.desc()).limit(AT_ONCE + 1)).all()
    done: list[str] = []
    stored, last_received_at = 0, datetime.min
    for message_id, received_at in chosen:
        # Messages of one instant stay together, since the next request goes on from before that instant.
        if received_at != last_received_at and (len(done) >= AT_ONCE or time.monotonic() - began > SECONDS_AT_ONCE):
            break
        stored += _read_again(request.app.state.reception, database, message_id)
        done.append(message_id)
        last_received_at = received_at
    with database.read() as session:
        still_kept = len(session.scalars(select(KeptRow.id).where(KeptRow.id.in_(done))).all())
    request.app.state.live_ward.check_site()
    return ReadAgain(
        messages=len(done),
        stored=stored,
        still_kept=still_kept,
        next=last_received_at if len(done) < len(chosen) else None,
    )


@router.get("/kept/{message_id}", responses=MISSING)
def get_kept_message(message_id: str, database: AppDatabase) -> KeptContent:
    """A kept message, with its text."""
    with database.read() as session:
        row = _find_and_audit(session, message_id)
        text = None if row.content is None else zlib.decompress(row.content).decode(errors="replace")
        return KeptContent(**dict(KeptMessage.model_validate(row)), text=text)


@router.delete("/kept/{message_id}", status_code=204, responses=MISSING)
def delete_kept_message(message_id: str, request: Request, database: AppDatabase) -> None:
    """Drop a kept message that has been dealt with."""
    with database.write() as session:
        session.execute(delete(KeptRow).where(KeptRow.id == _find_and_audit(session, message_id).id))
    request.app.state.live_ward.check_site()


def _read_again(reception: Reception, database: Database, message_id: str) -> int:
    """Store what one kept message holds, and return how many readings were new: none if it is refused again.

    If it was partly used the first time, its merges and movements are not applied again. What it concerns is added to
    this request's audit entry.
    """
    with database.read() as session:
        row = session.get(KeptRow, message_id)
    if row is None or row.content is None:
        return 0
    raw = RawMessage(zlib.decompress(row.content), Choices.model_validate(row.choices), row.actor, row.id)
    try:
        receipt = reception.store_message(raw, only_readings=not row.is_refused)
    except UnavailableError:
        raise
    except RefusalError:
        return 0
    for kind, names in audit_subjects(receipt).items():
        add_audit_subjects(kind, names)
    return receipt.stored


def _find_and_audit(session: Session, message_id: str) -> KeptRow:
    """Fetch a kept message or raise `NotFoundError`, and name its patients in this request's audit entry."""
    row = session.get(KeptRow, message_id)
    if row is None:
        raise NotFoundError(f"No message {quoted(message_id)} is kept. GET /v1/feeds/kept lists those that are.")
    names = session.scalars(select(KeptPatientRow.name).filter_by(message_id=message_id))
    add_audit_subjects("patient", (Identifier.parse_from_right(name).value for name in names if not bed_of(name)))
    return row
