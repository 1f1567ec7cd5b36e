"""The model file: versioned, checksummed JSON."""

import hashlib
import json
from typing import Final

from pydantic import Field, JsonValue, ValidationError

from siglasso.errors import ModelFileError, ModelFileTooLargeError
from siglasso.model.stored.model import Model
from siglasso.records import Frozen

FORMAT = "siglasso-model"
FORMAT_VERSION: Final = 3
MAX_BYTES = 32 * 1024 * 1024


class ModelFile(Frozen):
    """What a model file holds: the model, and its description, tags and lineage."""

    model: Model
    description: str = ""
    tags: dict[str, str] = Field(default_factory=dict)
    lineage: dict[str, JsonValue] = Field(default_factory=dict)


def dumps(file: ModelFile) -> bytes:
    """Write a model file as canonical JSON, with its format version and checksum."""
    content = file.model_dump(mode="json")
    return _canonical(
        {"format": FORMAT, "format_version": file.model.format, "sha256": _digest(content), "content": content}
    )


def loads(data: bytes) -> ModelFile:
    """Read a model file, or raise a `ModelFileError` if it is too large, damaged or of a newer format."""
    if len(data) > MAX_BYTES:
        raise ModelFileTooLargeError(f"The model file is over the limit of {MAX_BYTES // 2**20} MiB.")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ModelFileError(f"The model file is damaged: it is not JSON ({error}). Export it again.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ModelFileError(f'This is not a SigLasso model file: it lacks "format": "{FORMAT}".')
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ModelFileError(
            f"The model file is of a newer format ({version}) than this release reads ({FORMAT_VERSION}). "
            "Upgrade the service."
        )
    try:
        intact = _digest(document.get("content")) == document.get("sha256")
    except (ValueError, RecursionError):
        intact = False
    damaged = ModelFileError("The model file is damaged: its checksum or format version is wrong. Export it again.")
    if not intact:
        raise damaged
    try:
        file = ModelFile.model_validate(document.get("content"))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise ModelFileError(f"The model file is damaged at {place or 'its top'}: {first['msg']}.") from None
    if version != file.model.format:
        raise damaged
    return file


def fingerprint(model: Model) -> str:
    """The SHA-256 that identifies a model, whatever its description, tags and lineage."""
    return _digest(model.model_dump(mode="json"))


def _canonical(value: object) -> bytes:
    """Encode a value as JSON in just one way: sorted keys, no spaces, UTF-8."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False, ensure_ascii=False).encode()


def _digest(value: object) -> str:
    """The SHA-256, in hex, of a value's canonical JSON with whole floats as integers."""
    return hashlib.sha256(_canonical(_as_any_tool_writes(value))).hexdigest()


def _as_any_tool_writes(value: object) -> object:
    """Turn whole floats into integers throughout, so that a checksum does not tell 1.0 from 1.

    JavaScript and jq write 1.0 as 1, and a file that passed through them is not damaged. Floats of 2**53 or more are
    left as they are.
    """
    if isinstance(value, dict):
        return {key: _as_any_tool_writes(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_any_tool_writes(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
