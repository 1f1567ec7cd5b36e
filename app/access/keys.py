"""The admin key: from the settings, or made once and kept in the home."""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

from app.access.named_keys import new_secret
from app.errors import StartupError
from app.settings import Settings, is_usable_key

KEY_FILE = "api_key"


class AdminKey(NamedTuple):
    """The first admin key, the file that holds it unless it is a setting, and whether it was made just now."""

    secret: str
    file: Path | None = None
    is_new: bool = False


def obtain_admin_key(settings: Settings) -> AdminKey:
    """Take the first admin key from the settings, or else from its file in the home, which is made if missing.

    A file that cannot be used, or that holds no usable key, raises a `StartupError`.
    """
    if settings.api_key is not None:
        return AdminKey(settings.api_key.get_secret_value())
    path = settings.home / KEY_FILE
    try:
        is_new = not path.exists() and _create(path)
        secret = path.read_text(encoding="ascii", errors="replace").strip()
    except OSError as error:
        raise StartupError(
            f"The key file {path} cannot be used: {error.strerror}. Check SIGLASSO_HOME, or set SIGLASSO_API_KEY."
        ) from None
    if not is_usable_key(secret):
        raise StartupError(f"The key file {path} holds no usable key. Delete it, and the next start makes a new one.")
    return AdminKey(secret, path, is_new)


def _create(path: Path) -> bool:
    """Write a new key to `path`, readable only by its owner. Return false if another process did so first.

    A finished file is linked into place, so that processes starting together agree on one whole key.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(f"{new_secret()}\n")
        draft.flush()
        os.fsync(draft.fileno())
        try:
            os.link(draft.name, path)
        except FileExistsError:
            return False
    return True
