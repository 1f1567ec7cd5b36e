"""Registers model files from outside: those uploaded, found in the home, or bundled with the package."""

import logging
import re
from pathlib import Path

from sqlalchemy import select

from app.db.database import Database, insert_if_absent
from app.http.names import NAME_PATTERN, NAME_RULE
from app.registry.schemas import Version
from app.registry.service import add_version
from app.registry.tables import LoadedFileRow, VersionRow
from siglasso.bundled import bundled_file
from siglasso.errors import ModelError, ModelFileError
from siglasso.model.stored.model_file import MAX_BYTES, ModelFile, fingerprint, loads

logger = logging.getLogger(__name__)


def import_version(database: Database, name: str, content: bytes) -> Version:
    """Register a model file's content as the next version of the model `name`."""
    model_file = _read(content)
    with database.write() as session:
        return add_version(session, name, model_file)


def load_model_files(database: Database, home: Path) -> None:
    """Register each NAME.json in the home, and the bundled file, as a version of NAME, once.

    The home comes first, so its files get `production`. A bad file is logged and passed over.
    """
    for path in dict.fromkeys([*sorted(home.glob("*.json")), bundled_file()]):
        try:
            _load_once(database, path)
        except (ModelError, OSError) as error:
            logger.error("The model file %r was not loaded: %s", str(path), error)


def _read(content: bytes) -> ModelFile:
    """Parse a model file, refusing a description that PostgreSQL could not store."""
    model_file = loads(content)
    if "\0" in model_file.description:
        raise ModelFileError("The model file's description has a NUL character. Export the model without it.")
    return model_file


def _load_once(database: Database, path: Path) -> None:
    """Register a file as a version, unless an earlier start did so or the model already has that very version.

    The file's name, less its ending, is the model's, and is refused if it cannot be one.
    """
    if not re.fullmatch(NAME_PATTERN, path.stem):
        raise ModelFileError(f"Its name is not a model's name, so rename it. {NAME_RULE}")
    with path.open("rb") as file:
        model_file = _read(file.read(MAX_BYTES + 1))
    identity = {"model": path.stem, "fingerprint": fingerprint(model_file.model)}
    with database.write() as session:
        is_new = insert_if_absent(session, LoadedFileRow, **identity)
        if not is_new or session.scalar(select(VersionRow.version).filter_by(**identity)):
            return
        version = add_version(session, path.stem, model_file)
    logger.info("Loaded %s as version %d of %s.", path, version.version, version.model)
