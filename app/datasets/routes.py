"""The routes that upload, list, show and delete data sets."""

from typing import Annotated

from fastapi import Path, Query, Request
from fastapi.concurrency import run_in_threadpool

from app.access.audited_request import add_audit_subjects
from app.datasets import service
from app.datasets.example import EXAMPLE_ID, example_csv
from app.datasets.schemas import Dataset
from app.errors import ConflictError
from app.http.bodies import received_file
from app.http.names import NAME_PATTERN, NAME_RULE
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, api_router
from app.uploads.receiving import FileReader, documented_file

router = api_router("/v1/datasets", "Data sets")

DatasetId = Annotated[str, Path(examples=[EXAMPLE_ID])]
ChosenId = Annotated[
    str | None,
    Query(
        alias="id",
        pattern=NAME_PATTERN,
        examples=[EXAMPLE_ID],
        description=f"An id of your choice, which makes the upload safe to repeat. {NAME_RULE}",
    ),
]
UPLOAD = documented_file(example_csv())


@router.post("", status_code=201, responses=problems(ConflictError, *BODY_ERRORS), openapi_extra=UPLOAD)
async def upload_dataset(
    request: Request, database: AppDatabase, reader: FileReader, dataset_id: ChosenId = None
) -> Dataset:
    """Store readings to train or validate on: a table, an archive of tables, FHIR or HL7 v2."""
    async with received_file(request, reader.settings.max_upload_bytes) as content:
        readings = await run_in_threadpool(reader.read, content)
        dataset = await run_in_threadpool(service.create_dataset, database, readings, dataset_id)
    add_audit_subjects("dataset", [dataset.id])
    return dataset


@router.get("")
def list_datasets(database: AppDatabase, paging: Paging) -> Page[Dataset]:
    """The data sets, newest first."""
    with database.read() as session:
        return service.list_datasets(session, paging)


@router.get("/{dataset_id}", responses=MISSING)
def get_dataset(dataset_id: DatasetId, database: AppDatabase) -> Dataset:
    """What a data set holds, and what was left out of it."""
    with database.read() as session:
        return service.get_dataset(session, dataset_id)


@router.delete("/{dataset_id}", status_code=204, responses=MISSING)
def delete_dataset(dataset_id: DatasetId, database: AppDatabase) -> None:
    """Delete the readings. Models trained on them stay; a training that has not yet read them fails."""
    with database.write() as session:
        service.delete_dataset(session, dataset_id)
