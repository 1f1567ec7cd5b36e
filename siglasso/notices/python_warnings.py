"""The Python warnings that the library gives."""

import inspect
import warnings
from collections.abc import Iterable

from siglasso.notices.base import Notice, as_notice

WARNING_HEADER = "SigLasso-Warning"
"""In the service's answer to a change that is bad for its live ward."""


class NoticeWarning(UserWarning):
    """The base of the library's warnings. Its text is that of its `notice`, and `notices` are those that it sums up."""

    usual_code = "warning"

    def __init__(self, told: Notice | str = "", notices: Iterable[Notice] = ()) -> None:
        self.notice = as_notice(self.usual_code, told)
        self.code, self.notices = self.notice.code, list(notices) or [self.notice]
        super().__init__(self.notice.message)


class WardWarning(NoticeWarning):
    """The service made the change, and its live ward is the worse for it."""

    usual_code = "ward_warning"


class ReadingsWarning(NoticeWarning):
    """Readings were left out, or something was assumed in reading them."""

    usual_code = "readings_warning"


class EstimateWarning(NoticeWarning):
    """Some estimates carry warnings of their own."""

    usual_code = "estimate_warning"


class FoldWarning(NoticeWarning):
    """A model is scored on people that it was fitted on."""

    usual_code = "fold_warning"


def warn_caller(warning: NoticeWarning) -> None:
    """Give a warning that points at the line which called the library, however deep in it this is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("siglasso.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
