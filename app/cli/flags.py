"""Words a notice for the command line, where each option that it names becomes a flag."""

import shlex

from siglasso.notices import Notice
from siglasso.notices.values import Value
from siglasso.reading_options import READING_OPTIONS


def flag_of(option: str) -> str:
    """The flag that is spelt like an option: `--date-order` for `date_order`."""
    return f"--{option.replace('_', '-')}"


_PREDICTION_OPTIONS = ("at", "last", "coverage", "below", "above", "fall", "threshold_target", "treatments")
_OTHER_OPTIONS = ("profile", "limit", "offset", "depth", "horizon_hours", "window_hours")
_FLAGS = {option: flag_of(option) for option in (*READING_OPTIONS, *_PREDICTION_OPTIONS, *_OTHER_OPTIONS)}
_FLAGS |= {"features": "--feature", "targets": "--target", "kinds": "--kind"}


def with_flags(told: Notice) -> str:
    """A notice's message, with flags in place of the options that have one, ready to paste into a shell."""
    return told.worded(_as_flag)


def _as_flag(value: Value) -> str | None:
    """An option as its flag, followed by any example of its setting. None for a value that keeps its usual words."""
    if value["type"] != "option" or value["name"] not in _FLAGS:
        return None
    flag = _FLAGS[value["name"]]
    return flag if value["setting"] is None else f"{flag} {shlex.quote(value['setting'])}"
