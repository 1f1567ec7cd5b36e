"""Storing, finding and loading data sets."""

from dataclasses import dataclass
from io import BytesIO

import polars as pl
from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from app.datasets.content import content_hash, summarise
from app.datasets.schemas import Dataset
from app.datasets.tables import DatasetRow
from app.db.base import new_id, now
from app.db.database import Database, insert_if_absent
from app.errors import ConflictError, NotFoundError
from app.http.paging import Page, PageRequest
from siglasso.clinical.channels import Channel
from siglasso.errors import InvalidInputError
from siglasso.formats.numbering import in_model_units, sorted_without_repeats, to_cohort
from siglasso.formats.readings import Readings
from siglasso.model.series.cohort import Cohort
from siglasso.quoting import quoted


@dataclass(frozen=True)
class LoadedDataset:
    """A data set's summary, with its readings as a cohort and the channels that those are in."""

    dataset: Dataset
    cohort: Cohort
    channels: dict[str, Channel]


def create_dataset(database: Database, readings: Readings, dataset_id: str | None = None) -> Dataset:
    """Store readings as a data set, without exact repeats, under `dataset_id` or else a new id.

    It refuses an empty file, and an id that already holds other readings. It takes the database and not a session, so
    that no lock is held during the sorting and hashing.
    """
    if readings.frame.is_empty():
        raise InvalidInputError(readings.why_empty())
    frame = sorted_without_repeats(readings.frame, readings.persons)
    summary = summarise(frame, readings)
    digest = content_hash(frame, summary)
    parquet = BytesIO()
    frame.write_parquet(parquet)
    dataset_id = dataset_id or new_id()
    with database.write() as session:
        insert_if_absent(
            session,
            DatasetRow,
            id=dataset_id,
            content_hash=digest,
            summary=summary.model_dump(mode="json"),
            created_at=now(),
            parquet=parquet.getvalue(),
        )
        dataset = get_dataset(session, dataset_id)
    if dataset.content_hash != digest:
        raise ConflictError(f"The data set {quoted(dataset_id)} holds other readings. Choose another id, or give none.")
    return dataset.model_copy(update=dict(summary))


def get_dataset(session: Session, dataset_id: str) -> Dataset:
    """A data set's summary, without its readings."""
    return _present(_find(session, dataset_id))


def list_datasets(session: Session, paging: PageRequest) -> Page[Dataset]:
    """One page of the data sets' summaries, newest first."""
    return paging.fetch(session, select(DatasetRow).order_by(DatasetRow.created_at.desc(), DatasetRow.id), _present)


def delete_dataset(session: Session, dataset_id: str) -> None:
    session.delete(_find(session, dataset_id))


def load_dataset(session: Session, dataset_id: str) -> LoadedDataset:
    """Load a data set's readings, ready to train on."""
    dataset, frame, channels = _load(session, dataset_id)
    return LoadedDataset(dataset, to_cohort(frame), channels)


def load_for_model(session: Session, dataset_id: str, model: dict[str, Channel]) -> LoadedDataset:
    """Load a data set's readings under a model's own names and units, which `model` gives by channel.

    A unit that cannot be converted to the model's is refused.
    """
    dataset, frame, channels = _load(session, dataset_id)
    return LoadedDataset(dataset, to_cohort(in_model_units(frame, channels, model)), model)


def _load(session: Session, dataset_id: str) -> tuple[Dataset, pl.DataFrame, dict[str, Channel]]:
    """Load a data set's summary, its frame of readings and its channels."""
    row = _find(session, dataset_id, with_readings=True)
    dataset = _present(row)
    channel_fields = set(Channel.model_fields)
    channels = {
        name: Channel(**summary.model_dump(include=channel_fields)) for name, summary in dataset.channels.items()
    }
    return dataset, pl.read_parquet(row.parquet), channels


def _find(session: Session, dataset_id: str, *, with_readings: bool = False) -> DatasetRow:
    """A data set's row, or a `NotFoundError`."""
    query = select(DatasetRow).where(DatasetRow.id == dataset_id)
    row = session.scalar(query.options(undefer(DatasetRow.parquet)) if with_readings else query)
    if row is None:
        raise NotFoundError(f"There is no data set {quoted(dataset_id)}. GET /v1/datasets lists those that exist.")
    return row


def _present(row: DatasetRow) -> Dataset:
    """A row as the API gives it. A summary that an earlier release stored has words but no codes, and still opens."""
    return Dataset(id=row.id, content_hash=row.content_hash, created_at=row.created_at, **row.summary)
