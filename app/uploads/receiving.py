"""The one way in which a route turns its body into readings."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from app.db.database import Database
from app.http.bodies import BINARY_SCHEMA, documented_upload
from app.http.query import documented_query, from_query
from app.settings import Settings
from app.uploads.profiles import QueryChoices, with_profile
from app.uploads.site import load_code_map, read_options
from siglasso.formats.options import Choices
from siglasso.formats.reader import read_file
from siglasso.formats.readings import Readings

EXAMPLE_CSV = (
    "patient_id,time,channel,value,unit\n"
    "bed-4,2026-03-01T07:30:00Z,haemoglobin,104,g/L\n"
    "bed-4,2026-03-01T09:00:00Z,heart_rate,97,/min\n"
)
_NO_CHOICES = Choices()
_OTHER_FORMATS = ("application/vnd.apache.parquet", "application/fhir+json", "x-application/hl7-v2+er7")


@dataclass(frozen=True)
class RequestReader:
    """Reads a request's file with that request's reading options, and the site's codes and settings."""

    database: Database
    settings: Settings
    choices: Choices

    def read(self, content: bytes) -> Readings:
        """Turn a file's content into readings. It blocks, so call it off the event loop."""
        with self.database.read() as session:
            options = read_options(self.settings, self.choices, load_code_map(session))
        return read_file(content, options)


async def reader_of(request: Request) -> RequestReader:
    """A `RequestReader` with the reading options in a request's query.

    A profile is applied here, so that an unknown one fails no other request that shares a batch or a commit.
    """
    database = request.app.state.database
    in_query = from_query(QueryChoices, request)
    choices = in_query.without_profile() if in_query else _NO_CHOICES
    if in_query and in_query.profile:
        choices = await run_in_threadpool(with_profile, database, in_query.profile, choices)
    return RequestReader(database, request.app.state.settings, choices)


FileReader = Annotated[RequestReader, Depends(reader_of)]
"""A route's parameter for its `RequestReader`. The route also needs `documented_file`, which documents the options."""


def documented_file(example_csv: str = EXAMPLE_CSV) -> dict[str, Any]:
    """The `openapi_extra` of a route whose body is a file of any supported format."""
    others = {media_type: {"schema": BINARY_SCHEMA} for media_type in (*_OTHER_FORMATS, "application/octet-stream")}
    body = documented_upload({"text/csv": {"schema": {"type": "string"}, "example": example_csv}, **others})
    return body | {"parameters": documented_query(QueryChoices)}
