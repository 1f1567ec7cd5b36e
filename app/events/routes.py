"""The route that streams events."""

from functools import partial
from typing import Annotated

from fastapi import Header, Query, Request
from fastapi.responses import StreamingResponse

from app.access.audited_request import add_audit_subjects
from app.access.guard import is_still_signed_in
from app.events.schemas import EVENT_KINDS
from app.events.stream import EventFilter, Streams
from app.http.routing import api_router
from siglasso.errors import InvalidInputError
from siglasso.quoting import quoted, quoted_list

router = api_router("/v1", "Events and webhooks")

EVENT_STREAM = "text/event-stream"


@router.get(
    "/events",
    response_class=StreamingResponse,
    responses={200: {"content": {EVENT_STREAM: {"schema": {"type": "string"}}}}},
)
async def stream_events(
    request: Request,
    kind: Annotated[str, Query(description="Only kinds that start with this, such as `alert`.")] = "",
    patient_id: str | None = None,
    last_event_id: Annotated[int | None, Query(ge=0, description="Resume after this id. The header wins.")] = None,
    resume_after: Annotated[int | None, Header(alias="Last-Event-ID", ge=0)] = None,
) -> StreamingResponse:
    """Estimates and alerts as server-sent events, from now or after an id. It ends after some minutes: reconnect."""
    if not any(event_kind.startswith(kind) for event_kind in EVENT_KINDS):
        raise InvalidInputError(f"kind: None starts with {quoted(kind)}. The kinds are {quoted_list(EVENT_KINDS)}.")
    add_audit_subjects("patient", ["*" if patient_id is None else patient_id])
    streams: Streams = request.app.state.streams
    after = last_event_id if resume_after is None else resume_after
    frames = await streams.open(EventFilter(kind, patient_id), after, partial(is_still_signed_in, request))
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(frames, media_type=EVENT_STREAM, headers=headers)
