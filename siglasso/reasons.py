"""Why a reading was left out: words for a person, and a kind for a program to decide by."""

from enum import Enum, auto
from typing import Self


class Cause(Enum):
    SUPERSEDED = auto()
    """It was stored, but it amends another statement, or another has taken its place."""
    BOUND = auto()
    MISSING = auto()
    """The sender's own mark for no value."""
    NOT_A_READING = auto()
    """The sender never meant it as a measurement of the patient, or as red cells that were given."""
    UNKNOWN_CODE = auto()
    CODE = auto()
    UNIT = auto()
    TIME = auto()
    FUTURE = auto()
    VALUE = auto()
    IMPLAUSIBLE = auto()
    NO_PATIENT = auto()
    PATIENT = auto()
    """It names a patient, but not so that they can be told."""
    OTHER = auto()


class Reason(str):
    """It holds no patient's id or value, so that equal reasons can be counted together."""

    cause: Cause

    def __new__(cls, words: str, cause: Cause = Cause.OTHER) -> Self:
        """Words that have a cause already keep it."""
        reason = super().__new__(cls, words)
        reason.cause = cause if cause_of(words) is Cause.OTHER else cause_of(words)
        return reason


def cause_of(reason: str) -> Cause:
    return reason.cause if isinstance(reason, Reason) else Cause.OTHER


WITHDRAWN = Reason("it was withdrawn or cancelled", Cause.SUPERSEDED)
REPLACED = Reason("it was replaced or withdrawn by another statement", Cause.SUPERSEDED)
CONFIRMS = Reason("it only makes an earlier result final", Cause.SUPERSEDED)
REPEATS = Reason("it repeats another report of the same transfusion", Cause.SUPERSEDED)
IS_A_BOUND = {sign: Reason(f"the value is a bound ({sign}), not a measurement", Cause.BOUND) for sign in "<>"}
MISSING_CODE = Reason("-999 and -9999 are codes for a missing value", Cause.MISSING)
OWN_ESTIMATE = Reason("it is one of this service's own estimates, not a measurement", Cause.NOT_A_READING)
NOT_RED_CELLS = Reason("what it records is not red cells", Cause.NOT_A_READING)
NOT_A_NUMBER = Reason("value is empty or not a number", Cause.VALUE)
NO_TIME = Reason("it has no time", Cause.TIME)
