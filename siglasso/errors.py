"""What the library refuses, and why. Each message names the cause, the place and the remedy.

A `RefusalError`'s docstring appears in the service's OpenAPI document. The library's public functions raise only
`ModelError` and its kinds.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ModelError(ValueError):
    """The message names the cause and the remedy."""


class DataError(ModelError):
    """The data or the settings cannot give a model or an estimate."""


class ModelFileError(ModelError):
    """A model file is damaged, or comes from a newer release."""


class ModelFileTooLargeError(ModelFileError):
    """A model file is past the size limit."""


MAX_QUOTED_CHARACTERS = 60
MAX_QUOTED_ITEMS = 20


class RefusalError(Exception):
    """A failure that the user can understand and act on."""

    def __init__(self, detail: str) -> None:
        super().__init__(detail)
        self.detail = detail


class InvalidInputError(RefusalError):
    """The request cannot be used as it is."""


class TooLargeError(RefusalError):
    """The request is past a stated limit."""


class UnsupportedFormatError(RefusalError):
    """The body is not in a format that this route reads."""


def quoted(text: str) -> str:
    """A user's text for a message: in quotes, with control characters escaped, and cut short if long."""
    return repr(text if len(text) <= MAX_QUOTED_CHARACTERS else text[:MAX_QUOTED_CHARACTERS] + "…")


def quoted_list(texts: Iterable[str]) -> str:
    items = list(texts)
    more = f" and {len(items) - MAX_QUOTED_ITEMS} more" if len(items) > MAX_QUOTED_ITEMS else ""
    return ", ".join(map(quoted, items[:MAX_QUOTED_ITEMS])) + more or "none"


@contextmanager
def as_data_errors(advice: str = "") -> Iterator[None]:
    """At the library's edge, so that its users have one kind of error to catch."""
    try:
        yield
    except RefusalError as error:
        raise DataError(f"{error.detail} {advice}".rstrip()) from None
