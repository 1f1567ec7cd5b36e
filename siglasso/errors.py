"""What the library refuses, and why. Each message names the cause, the place and the remedy.

A `RefusalError`'s docstring appears in the service's OpenAPI document. The library's public functions raise only
`ModelError` and its kinds.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from siglasso.notices import Notice, as_notice, notice


class NoticeError(Exception):
    """An error whose text is that of its `notice`. Given plain words, its `code` is the usual one of its class."""

    usual_code = "error"

    def __init__(self, detail: object = "", *more: object) -> None:
        self.notice = as_notice(self.usual_code, detail if isinstance(detail, Notice) else str(detail))
        self.code, self.detail = self.notice.code, self.notice.message
        super().__init__(self.detail, *more)


class ModelError(NoticeError, ValueError):
    """The base of the library's errors. The message names the cause and the remedy, and `code` its kind."""

    usual_code = "model_error"


class DataError(ModelError):
    """The data or the settings cannot give a model or an estimate."""

    usual_code = "unusable_data"


class ModelFileError(ModelError):
    """A model file is damaged, or comes from a newer release."""

    usual_code = "bad_model_file"


class ModelFileTooLargeError(ModelFileError):
    """A model file is past the size limit."""

    usual_code = "too_large"


class RefusalError(NoticeError):
    """A failure that the user can understand and act on."""


class InvalidInputError(RefusalError):
    """The request cannot be used as it is."""

    usual_code = "invalid_input"


class TooLargeError(RefusalError):
    """The request is past a stated limit."""

    usual_code = "too_large"


class UnsupportedFormatError(RefusalError):
    """The body is not in a format that this route reads."""

    usual_code = "unsupported_format"


@contextmanager
def as_data_errors(advice: Notice | str = "") -> Iterator[None]:
    """Raise any refusal as a `DataError` with the same code, so that the library's users have one kind to catch.

    Any `advice` is added to the end of its message.
    """
    try:
        yield
    except RefusalError as error:
        if not advice:
            raise DataError(error.notice) from None
        raise DataError(notice(error.code, "{cause} {advice}", cause=error.notice, advice=advice)) from None
