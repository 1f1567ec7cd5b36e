"""The routes that preview a file, and that get and set the site's local codes."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.db.base import MAX_INTEGER
from app.http.bodies import received_file
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppDatabase, api_router
from app.uploads.receiving import FileReader, documented_file
from app.uploads.site import load_code_map, store_code_map
from siglasso.clinical.codes import CodeMap
from siglasso.formats.preview import Preview, preview_of

router = api_router("/v1", "Reading files")


@router.post(
    "/readings/preview", response_model=Preview, responses=problems(*BODY_ERRORS), openapi_extra=documented_file()
)
async def preview_readings(
    request: Request,
    reader: FileReader,
    limit: Annotated[int, Query(ge=0, le=1_000_000, description="The most readings to return.")] = 100_000,
    offset: Annotated[int, Query(ge=0, le=MAX_INTEGER, description="The number of readings to pass over.")] = 0,
) -> Response:
    """Show what the service understands of a table, FHIR or HL7 v2, and what it leaves out. Nothing is stored."""
    async with received_file(request, reader.settings.max_upload_bytes) as content:
        answer = await run_in_threadpool(lambda: preview_of(reader.read(content), limit, offset).model_dump_json())
    return Response(answer, media_type="application/json")


@router.get("/site/codes")
def get_code_map(database: AppDatabase) -> CodeMap:
    """The site's local codes and default units."""
    with database.read() as session:
        return load_code_map(session)


@router.put("/site/codes", responses=problems(*BODY_ERRORS))
def set_code_map(codes: CodeMap, database: AppDatabase) -> CodeMap:
    """Replace the site's local codes and default units. Readings already stored are not read again."""
    with database.write() as session:
        store_code_map(session, codes)
    return codes
