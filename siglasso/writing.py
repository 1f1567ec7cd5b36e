"""Writing a file whole or not at all."""

import secrets
from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """A failure leaves what was there. A file that is replaced keeps its permissions, and a link stays a link."""
    real = path.expanduser().resolve()
    if real.exists() and not real.is_file():
        real.write_bytes(content)
        return
    partial = real.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        if real.exists():
            mode = real.stat().st_mode & 0o777
            partial.touch(mode)
            partial.chmod(mode)  # The umask may have narrowed it.
        partial.write_bytes(content)
        partial.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
