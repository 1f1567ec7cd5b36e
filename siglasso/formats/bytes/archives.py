"""Unpacks compressed files and archives in memory, up to a limit. Nothing is written to disk."""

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

from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.quoting import quoted

MAX_MEMBERS = 200_000
_CHUNK_BYTES = 2**20
_GZIP, _XZ = b"\x1f\x8b", b"\xfd7zXZ\0"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError)
_CLUTTER = {"__macosx", "thumbs.db", "desktop.ini"}
_PAPERWORK = re.compile(r"(?i)(^|/)(readme|licen[cs]e|sha\d+sums|md5sums)(\.txt)?$|\.(md|pdf|html?|docx?|png|jpe?g)$")


class Member(NamedTuple):
    """A file in an archive. One that was sent by itself has an empty name."""

    name: str
    content: bytes


def decompress(content: bytes, limit: int) -> bytes:
    """Undo gzip, xz or bzip2, and refuse what would be over `limit` bytes. Anything else is returned as it is.

    Damaged content is refused too.
    """
    with _damage_reported():
        _unpacked_size(BytesIO(content), 0, limit, limit)
        return _decompressed(content)


def is_packed(content: bytes) -> bool:
    """Whether a file is compressed or is an archive. Its first bytes are enough to tell."""
    return is_archive(content) or content.startswith((_GZIP, _XZ)) or _is_bzip2(content)


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_archive(content: bytes) -> bool:
    """Whether a file is a zip or an uncompressed tar."""
    return is_zip(content) or content[257:263] in (b"ustar\0", b"ustar ")


def unpack(content: bytes, limit: int) -> list[Member]:
    """List a zip's or a tar's files in order of name, each decompressed, without hidden files and system clutter.

    It refuses an archive whose files come to more than `limit` bytes in all, or that is damaged or encrypted, or has a
    link or too many entries.
    """
    room = limit
    with _damage_reported():
        for _, size, file in _files(content, limit):
            if (room := room - _unpacked_size(file, size, room, limit)) < 0:
                raise too_large(limit)
        return sorted(Member(name, _decompressed(_read_all(file))) for name, _, file in _files(content, limit))


def is_paperwork(file: Member) -> bool:
    """Whether a file can hold no readings in any format: a README, a licence, a picture or the like, or empty.

    It goes by the file's name, and looks at the content only to see whether it is blank.
    """
    return bool(_PAPERWORK.search(file.name)) or not file.content or file.content.isspace()


def too_large(limit: int) -> TooLargeError:
    """Make the refusal for a file that unpacks to more than `limit` bytes."""
    return TooLargeError(f"The file unpacks to more than the limit of {limit:,} bytes. Split it into smaller files.")


def _files(content: bytes, limit: int) -> Iterator[tuple[str, int, IO[bytes]]]:
    """Yield an archive's files, without clutter, each with its name and stated size, past which nothing is read.

    It refuses too many entries, and a file whose stated size is over `limit`.
    """
    for count, (name, size, file) in enumerate(_zip_files(content, limit) if is_zip(content) else _tar_files(content)):
        if count >= MAX_MEMBERS:
            raise TooLargeError(f"The archive has over {MAX_MEMBERS:,} entries. Send fewer at a time.")
        if file and not _is_clutter(name):
            if size > limit:
                raise too_large(limit)
            yield name.encode(errors="replace").decode(), size, file


def _zip_files(content: bytes, limit: int) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    """Yield each entry of a zip as its name, size and open file, which is None for a folder.

    It refuses stated sizes that add up to over `limit`, and an entry that is encrypted or neither stored nor deflated.
    """
    archive = zipfile.ZipFile(BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > limit:
        raise too_large(limit)
    for entry in archive.infolist():
        # Other methods unpack a whole block at once, whatever size was declared.
        if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InvalidInputError(
                f"{quoted(entry.filename)} is encrypted or not deflated. Zip it with the defaults and no password."
            )
        name = entry.filename.replace("\\", "/")
        yield name, entry.file_size, None if entry.filename.endswith("/") else archive.open(entry)


def _tar_files(content: bytes) -> Iterator[tuple[str, int, IO[bytes] | None]]:
    """Yield each entry of a tar as its name, size and open file, which is None for a folder.

    It refuses a link or a device, and raises `tarfile.ReadError` if the archive breaks off.
    """
    with tarfile.open(fileobj=BytesIO(content), mode="r:") as archive:
        for entry in archive:
            if not entry.isfile() and not entry.isdir() and not _is_clutter(entry.name):
                raise InvalidInputError(f"{quoted(entry.name)} is a link or a device. Pack ordinary files only.")
            yield entry.name, entry.size, archive.extractfile(entry) if entry.isfile() else None
        # `tarfile` takes a damaged header for the end, which would lose the remaining patients.
        if content.count(0, archive.offset) != len(content) - archive.offset or len(content) == archive.offset:
            raise tarfile.ReadError(f"it breaks off at byte {archive.offset}")


def _is_clutter(name: str) -> bool:
    """Whether a path is a hidden file, or something that an operating system or Office has added."""
    parts = PurePosixPath(name).parts
    return any(part.casefold() in _CLUTTER or (part.startswith((".", "~$")) and part != "..") for part in parts)


def _decompressing(file: IO[bytes]) -> BufferedIOBase | None:
    """Open a decompressing reader on a file of gzip, xz or bzip2, and give None for any other."""
    start = file.read(10)
    file.seek(0)
    if start.startswith(_GZIP):
        return gzip.GzipFile(fileobj=file, mode="rb")
    if start.startswith(_XZ):
        return lzma.LZMAFile(file)
    return bz2.BZ2File(file) if _is_bzip2(start) else None


def _is_bzip2(start: bytes) -> bool:
    return start.startswith(b"BZh") and start[4:10] == b"1AY&SY"


def _unpacked_size(file: IO[bytes], size: int, room: int, limit: int) -> int:
    """Measure a compressed file's unpacked bytes, and refuse it once they pass `room`. Any other has `size`.

    `room` is what is left of `limit`, which the refusal names. It keeps nothing, so that a file which is past the limit
    is refused without taking the memory.
    """
    unpacking = _decompressing(file)
    return size if unpacking is None else sum(map(len, _chunks_within(unpacking, room, limit)))


def _decompressed(content: bytes) -> bytes:
    """Undo gzip, xz or bzip2 with no limit of size. Anything else is returned as it is."""
    file = _decompressing(BytesIO(content))
    return content if file is None else _read_all(file)


def _read_all(file: IO[bytes] | BufferedIOBase) -> bytes:
    """Read a whole file in chunks, since one `read` of a zip's member inflates it all, whatever size was stated."""
    shutil.copyfileobj(file, whole := BytesIO(), _CHUNK_BYTES)
    return whole.getvalue()


def _chunks_within(file: BufferedIOBase, room: int, limit: int) -> Iterator[bytes]:
    """Yield a file's chunks, and refuse it once they pass `room`, the bytes that are left of `limit`."""
    while chunk := file.read(_CHUNK_BYTES):
        if (room := room - len(chunk)) < 0:
            raise too_large(limit)
        yield chunk


@contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn an unpacker's errors in the block into a refusal."""
    try:
        yield
    except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
        raise InvalidInputError(
            f"The file cannot be unpacked: {quoted(str(error))}. "
            "Pack it again, and send it unchanged (curl: --data-binary)."
        ) from None
