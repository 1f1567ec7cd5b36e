"""Compressed files and archives, unpacked in memory up to a limit. Nothing is written to disk."""

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BytesIO
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from siglasso.errors import InvalidInputError, TooLargeError, quoted

MAX_MEMBERS = 200_000
_CHUNK_BYTES = 2**20
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError)
_CLUTTER = {"__macosx", "thumbs.db", "desktop.ini"}
_PAPERWORK = re.compile(r"(?i)(^|/)(readme|licen[cs]e|sha\d+sums|md5sums)(\.txt)?$|\.(md|pdf|html?|docx?|png|jpe?g)$")


class Member(NamedTuple):
    name: str
    content: bytes


def decompress(content: bytes, limit: int) -> bytes:
    """Undo gzip, xz or bzip2. Anything else is returned as it is."""
    with _damage_reported():
        _unpacked_size(content, limit, limit)
        return _whole(content)


def is_packed(content: bytes) -> bool:
    """Its first bytes are enough to tell."""
    return is_archive(content) or _decompressing(content) is not None


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_archive(content: bytes) -> bool:
    return is_zip(content) or content[257:263] in (b"ustar\0", b"ustar ")


def unpack(content: bytes, limit: int) -> list[Member]:
    """An archive's files in order of name, each decompressed, without what operating systems add."""
    members, room = [], limit
    with _damage_reported():
        for count, (name, file) in enumerate(_zip_files(content, limit) if is_zip(content) else _tar_files(content)):
            if count >= MAX_MEMBERS:
                raise TooLargeError(f"The archive has over {MAX_MEMBERS:,} entries. Send fewer at a time.")
            if file and not _is_clutter(name):
                packed = b"".join(_chunks_within(file, room, limit))
                room -= _unpacked_size(packed, room, limit)
                members.append(Member(name.encode(errors="replace").decode(), packed))
        return sorted(Member(name, _whole(packed)) for name, packed in members)


def is_paperwork(file: Member) -> bool:
    """Or empty: a file that holds no readings in any format."""
    return bool(_PAPERWORK.search(file.name)) or not file.content or file.content.isspace()


def too_large(limit: int) -> TooLargeError:
    return TooLargeError(f"The file unpacks to more than the limit of {limit:,} bytes. Split it into smaller files.")


def _zip_files(content: bytes, limit: int) -> Iterator[tuple[str, IO[bytes] | None]]:
    archive = zipfile.ZipFile(BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > limit:
        raise too_large(limit)
    for entry in archive.infolist():
        # Other methods unpack a whole block at once, whatever size was declared.
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InvalidInputError(
                f"{quoted(entry.filename)} is encrypted or not deflated. Zip it with the defaults and no password."
            )
        yield entry.filename.replace("\\", "/"), None if entry.filename.endswith("/") else archive.open(entry)


def _tar_files(content: bytes) -> Iterator[tuple[str, IO[bytes] | None]]:
    with tarfile.open(fileobj=BytesIO(content), mode="r:") as archive:
        for entry in archive:
            if not entry.isfile() and not entry.isdir() and not _is_clutter(entry.name):
                raise InvalidInputError(f"{quoted(entry.name)} is a link or a device. Pack ordinary files only.")
            yield entry.name, archive.extractfile(entry) if entry.isfile() else None
        # `tarfile` takes a damaged header for the end, which would lose the remaining patients.
        if content.count(0, archive.offset) != len(content) - archive.offset or len(content) == archive.offset:
            raise tarfile.ReadError(f"it breaks off at byte {archive.offset}")


def _is_clutter(name: str) -> bool:
    parts = PurePosixPath(name).parts
    return any(part.casefold() in _CLUTTER or (part.startswith((".", "~$")) and part != "..") for part in parts)


def _decompressing(content: bytes) -> BufferedIOBase | None:
    if content.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=BytesIO(content))
    if content.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(BytesIO(content))
    return bz2.BZ2File(BytesIO(content)) if content.startswith(b"BZh") and content[4:10] == b"1AY&SY" else None


def _unpacked_size(content: bytes, room: int, limit: int) -> int:
    """A pass that keeps nothing, so that a file which is past the limit is refused without taking the memory."""
    file = _decompressing(content)
    return len(content) if file is None else sum(map(len, _chunks_within(file, room, limit)))


def _whole(content: bytes) -> bytes:
    if (file := _decompressing(content)) is None:
        return content
    shutil.copyfileobj(file, unpacked := BytesIO(), _CHUNK_BYTES)
    return unpacked.getvalue()


def _chunks_within(file: IO[bytes] | BufferedIOBase, room: int, limit: int) -> Iterator[bytes]:
    while chunk := file.read(_CHUNK_BYTES):
        if (room := room - len(chunk)) < 0:
            raise too_large(limit)
        yield chunk


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
        raise InvalidInputError(
            f"The file cannot be unpacked: {quoted(str(error))}. "
            "Pack it again, and send it unchanged (curl: --data-binary)."
        ) from None
