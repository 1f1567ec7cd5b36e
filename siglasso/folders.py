"""A folder as one archive in memory, so that it can go wherever a file can."""

import io
import os
import zipfile
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.quoting import quoted
from siglasso.writing import with_code

MAX_FILES = 200_000
MAX_BYTES = 2**30
"""What a reader unpacks by default, so there is no use in packing more."""


def read_path(path: str | os.PathLike[str]) -> bytes:
    """A file's content, or a ZIP archive of a folder's files under their relative paths.

    A folder's hidden files are passed over. An empty path is refused, as is a folder that is empty or too large, or has
    a link that leads out of it.
    """
    # To `Path`, empty text means the working folder, which nobody means by it.
    if not os.fspath(path):
        raise InvalidInputError("The path is empty. Name a file or a folder.")
    expanded = Path(path).expanduser()
    try:
        return _packed(expanded) if expanded.is_dir() else expanded.read_bytes()
    except OSError as error:
        with_code(error)
        raise


def _packed(folder: Path) -> bytes:
    """Pack a folder's files as a ZIP archive in memory, and refuse a folder that is empty or too large."""
    files, size = [], 0
    for file in _files_in(folder):
        files.append(file)
        size += file.stat().st_size
        if len(files) > MAX_FILES or size > MAX_BYTES:
            raise TooLargeError(
                f"The folder {quoted(str(folder))} holds over {MAX_FILES:,} files or {MAX_BYTES:,} bytes. "
                "Give a folder with only the files that you need."
            )
    if not files:
        raise InvalidInputError(f"The folder {quoted(str(folder))} holds no files, or only hidden ones.")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for file in files:
            name = file.relative_to(folder).as_posix().encode(errors="backslashreplace").decode().replace("\\", "%")
            archive.writestr(zipfile.ZipInfo(name), file.read_bytes(), zipfile.ZIP_DEFLATED, compresslevel=1)
    return packed.getvalue()


def _files_in(folder: Path) -> Iterator[Path]:
    """Walk a folder's files, passing over hidden ones and Office's lock files.

    Each comes once, however many links lead to it, and under its own name unless that is hidden. A link that is broken
    or leads out of the folder is refused, as is a pipe or a device.
    """
    root, seen = folder.resolve(), set()
    waiting = deque([folder])
    while waiting:
        entry = waiting.popleft()
        real = Path(os.path.realpath(entry))
        name = quoted(str(entry.relative_to(folder)))
        if not real.is_relative_to(root):
            raise InvalidInputError(f"{name} is a link that leads out of the folder. Copy its file in, or remove it.")
        if real in seen:
            continue
        seen.add(real)
        if entry.is_dir():
            for child in sorted(entry.iterdir()):
                if child.name.startswith((".", "~$")):
                    continue
                if child.is_symlink():  # Links come last, so that a file is met under its own name first.
                    waiting.append(child)
                else:
                    waiting.appendleft(child)
        elif entry.is_file():
            yield entry
        else:
            raise InvalidInputError(f"{name} in the folder is a broken link, a pipe or a device. Remove it.")
