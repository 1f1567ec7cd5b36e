"""Writing a file whole or not at all."""

import secrets
from pathlib import Path

from siglasso.notices import as_notice


def write_whole(path: Path, content: bytes) -> None:
    """Write a file atomically, so that a failure leaves what was there.

    A file that is replaced keeps its permissions, and a link stays a link. An `OSError` has a `code`. A path that is a
    pipe or a device is written to directly.
    """
    real = path.expanduser().resolve()
    try:
        if real.exists() and not real.is_file():
            real.write_bytes(content)
        else:
            _replace(real, content)
    except OSError as error:
        raise with_code(OSError(error.errno, error.strerror, str(path))) from None


def with_code(error: OSError) -> OSError:
    """Give a failure to read or write a file the `code` and `notice` that the library's other errors have.

    It keeps its class, so that a caller can still catch `FileNotFoundError` and its like.
    """
    failure = as_notice("file_error", str(error))
    vars(error).update(code=failure.code, notice=failure)
    return error


def _replace(file: Path, content: bytes) -> None:
    """Write a hidden file beside this one, with the same permissions, and then rename it over this one."""
    partial = file.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        if file.exists():
            mode = file.stat().st_mode & 0o777
            partial.touch(mode)
            partial.chmod(mode)  # The umask may have narrowed it.
        partial.write_bytes(content)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
