"""A backup file: gzipped lines of JSON, of which the last is the SHA-256 of all the others."""

import gzip
import hashlib
import json
import os
import tempfile
import zlib
from base64 import b64encode
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from siglasso.errors import InvalidInputError

Record = dict[str, Any]
_FIRST_LINE = b'{"format":"siglasso-backup","version":1}\n'


def write_records(path: Path, records: Iterable[Record]) -> None:
    """Write records to a new backup file. It is private from its first byte, and gets its name only when whole.

    A path that exists already is refused.
    """
    if path.exists():
        raise InvalidInputError(f"{path} already exists. Give a new name.")
    try:
        descriptor, partial = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with os.fdopen(descriptor, "wb") as file:
                with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file) as packed:
                    for line in _lines(records):
                        packed.write(line)
                file.flush()
                os.fsync(descriptor)
            Path(partial).rename(path)
        finally:
            Path(partial).unlink(missing_ok=True)
    except OSError as error:
        raise InvalidInputError(f"{path} cannot be written: {error.strerror}. No backup was made.") from None


def read_records(path: Path) -> Iterator[Record]:
    """Yield a backup file's records. Damage may show only at the end, so commit nothing before then."""
    digest = hashlib.sha256(_FIRST_LINE)
    damaged = InvalidInputError(f"{path} is damaged or cut short. Nothing was restored; use another backup.")
    try:
        with gzip.open(path) as packed:
            if packed.read(len(_FIRST_LINE)) != _FIRST_LINE:
                raise InvalidInputError(f"{path} is not a backup that this release reads.")
            for line in packed:
                record = json.loads(line)
                if "sha256" in record:
                    if record["sha256"] != digest.hexdigest() or packed.read(1):
                        raise damaged
                    return
                digest.update(line)
                yield record
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError):
        raise damaged from None
    except OSError as error:
        raise InvalidInputError(f"{path} cannot be read: {error.strerror}.") from None
    raise damaged


def _lines(records: Iterable[Record]) -> Iterator[bytes]:
    """Yield the file's lines: the one that names the format, the records, and the checksum."""
    digest = hashlib.sha256(_FIRST_LINE)
    yield _FIRST_LINE
    for record in records:
        line = _line(record)
        digest.update(line)
        yield line
    yield _line({"sha256": digest.hexdigest()})


def _line(record: Record) -> bytes:
    return json.dumps(record, separators=(",", ":"), default=_as_text).encode() + b"\n"


def _as_text(value: bytes | datetime) -> str:
    """Write what JSON has no type for: a time in ISO 8601 and UTC, and bytes in base64."""
    if isinstance(value, datetime):
        # SQLite holds UTC with no zone.
        return (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)).isoformat()
    return b64encode(value).decode()
