"""The one way in which a route turns its body into readings."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from app.db.database import Database
from app.http.bodies import BINARY_SCHEMA, documented_upload
from app.http.query import documented_query, from_query
from app.settings import Settings
from app.uploads.profiles import AskedChoices, with_profile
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
class Reader:
    """It blocks, so call it off the event loop."""

    database: Database
    settings: Settings
    choices: Choices

    def read(self, content: bytes) -> Readings:
        with self.database.read() as session:
            options = read_options(self.settings, self.choices, load_code_map(session))
        return read_file(content, options)


async def reader_of(request: Request) -> Reader:
    """A reader with the query's options.

    A profile is applied here, so that an unknown one fails no other request that shares a lane or a commit.
    """
    database, asked = request.app.state.database, from_query(AskedChoices, request)
    choices = asked.without_profile() if asked else _NO_CHOICES
    if asked and asked.profile:
        choices = await run_in_threadpool(with_profile, database, asked.profile, choices)
    return Reader(database, request.app.state.settings, choices)


FileReader = Annotated[Reader, Depends(reader_of)]
"""Its route needs `documented_file`, for the options."""


def documented_file(example_csv: str = EXAMPLE_CSV) -> dict[str, Any]:
    """The `openapi_extra` of a route whose body is a file of any supported format."""
    others = {media_type: {"schema": BINARY_SCHEMA} for media_type in (*_OTHER_FORMATS, "application/octet-stream")}
    body = documented_upload({"text/csv": {"schema": {"type": "string"}, "example": example_csv}, **others})
    return body | {"parameters": documented_query(AskedChoices)}
