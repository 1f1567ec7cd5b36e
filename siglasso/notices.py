"""The Python warnings that the library gives."""

import inspect
import warnings

WARNING_HEADER = "SigLasso-Warning"
"""In the service's answer to a change that is bad for its live ward."""


class WardWarning(UserWarning):
    """The service made the change, and its live ward is the worse for it."""


class ReadingsWarning(UserWarning):
    """Readings were left out, or something was assumed in reading them."""


class EstimateWarning(UserWarning):
    """Some estimates carry warnings of their own."""


class FoldWarning(UserWarning):
    """A model is scored on people that it was fitted on."""


def warn_caller(message: str, category: type[Warning]) -> None:
    """The warning points at the line that called the library, however deep in it this is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("siglasso.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
