from typing import Annotated

from fastapi import Path, Query, Request
from fastapi.concurrency import run_in_threadpool

from app.datasets import service
from app.datasets.example import EXAMPLE_ID, example_csv
from app.datasets.schemas import Dataset
from app.errors import ConflictError, NotFoundError
from app.formats.options import ReadOptions
from app.formats.reader import read_file
from app.http.bodies import BINARY_SCHEMA, documented_upload, read_upload
from app.http.names import NAME_PATTERN, NAME_RULE
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppDatabase, AppSettings, api_router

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
UPLOAD = documented_upload(
    {
        "text/csv": {"schema": {"type": "string"}, "example": example_csv()},
        "application/vnd.apache.parquet": {"schema": BINARY_SCHEMA},
    }
)


@router.post("", status_code=201, responses=problems(ConflictError, *BODY_ERRORS), openapi_extra=UPLOAD)
async def upload_dataset(
    request: Request, database: AppDatabase, settings: AppSettings, dataset_id: ChosenId = None
) -> Dataset:
    """Store a CSV or Parquet table with the columns `patient_id`, `time`, `channel`, `value` and optionally `unit`."""
    content = await read_upload(request, settings.max_upload_bytes)
    readings = await run_in_threadpool(read_file, content, ReadOptions(max_rows=settings.max_readings))
    return await run_in_threadpool(service.create_dataset, database, readings, dataset_id)


@router.get("")
def list_datasets(database: AppDatabase, paging: Paging) -> Page[Dataset]:
    """The data sets, newest first."""
    with database.read() as session:
        return service.list_datasets(session, paging)


@router.get("/{dataset_id}", responses=problems(NotFoundError))
def get_dataset(dataset_id: DatasetId, database: AppDatabase) -> Dataset:
    """What a data set holds, and what was left out of it."""
    with database.read() as session:
        return service.get_dataset(session, dataset_id)


@router.delete("/{dataset_id}", status_code=204, responses=problems(NotFoundError))
def delete_dataset(dataset_id: DatasetId, database: AppDatabase) -> None:
    """Delete the readings. Models trained on them stay; a training that has not yet read them fails."""
    with database.write() as session:
        service.delete_dataset(session, dataset_id)
