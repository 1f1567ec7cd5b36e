"""Uploads a file as a data set, for as long as a command needs it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.cli.cautions import tell_left_out
from app.cli.options import read_file
from app.cli.output import counted, progress, tell
from siglasso.client import Client, ClientError
from siglasso.client.types import Dataset, ReadOptions


@contextmanager
def uploaded(client: Client, file: Path, reading: ReadOptions, *, keep: bool = False) -> Iterator[str]:
    """Upload a file as a data set, print what was read, and give the data set's id to the block.

    It is deleted afterwards, unless `keep` is set, so that copies of patients' readings do not pile up unseen.
    """
    content = read_file(file)
    with progress("Uploading"):
        dataset = client.upload_dataset(content, **reading)
    try:
        tell_read(dataset)
        yield dataset["id"]
    finally:
        if keep:
            tell(f"The readings are kept as data set {dataset['id']}.")
        else:
            _delete(client, dataset["id"])


def tell_read(dataset: Dataset) -> None:
    """Print a data set's size and channels, and what was left out of it."""
    size = f"{counted(dataset['readings'], 'reading')} of {counted(dataset['patients'], 'patient')}"
    tell(f"Read {size}: {', '.join(dataset['channels'])}.")
    tell_left_out(dataset)


def _delete(client: Client, dataset_id: str) -> None:
    """Delete a data set, and only warn if that fails, so that the command's own outcome stands."""
    try:
        client.delete_dataset(dataset_id)
    except ClientError:
        tell(f"Warning: The readings may still be stored. Remove them with DELETE /v1/datasets/{dataset_id}.")
