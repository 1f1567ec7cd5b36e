"""Model files on disk, and what a new one says of its making."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path

from pydantic import JsonValue

from siglasso.bundled import BUNDLED_MODEL, bundled_file
from siglasso.errors import ModelFileError
from siglasso.model.settings import Engine
from siglasso.model.stored.model import Model
from siglasso.model.stored.model_file import MAX_BYTES, ModelFile, loads
from siglasso.quoting import quoted

LIBRARIES = ("siglasso-service", "numpy", "numba", "scipy", "scikit-learn", "polars")


def open_model(source: str | PathLike[str]) -> ModelFile:
    """Load a model file: the bundled model by its name, or any other by its path.

    A file that cannot be opened or is not a sound model file raises a `ModelFileError`.
    """
    path = bundled_file() if source == BUNDLED_MODEL else Path(source).expanduser()
    try:
        with path.open("rb") as file:
            return loads(file.read(MAX_BYTES + 1))
    except OSError as error:
        raise ModelFileError(
            f"The model file {quoted(str(path))} cannot be opened: {error.strerror}. "
            f"Give the path of a model file, or {BUNDLED_MODEL!r} for the bundled model."
        ) from None


def lineage_of(model: Model, engine: Engine) -> dict[str, JsonValue]:
    """What a model file records of a training that has just ended: its time, settings and libraries' versions."""
    return {
        "trained_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": model.settings.model_dump(mode="json"),
        "engine": engine,
        "libraries": {"python": platform.python_version(), **{name: version(name) for name in (*LIBRARIES, engine)}},
    }
