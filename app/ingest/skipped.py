"""Counts the live readings that were left out. A reason can quote a sender's text, so only its kind is kept."""

import os
from collections.abc import Mapping

from prometheus_client import Counter

from siglasso.notices.reasons import Cause, cause_of

_KINDS = {
    Cause.FUTURE: "future",
    Cause.IMPLAUSIBLE: "implausible",
    Cause.SUPERSEDED: "superseded",
    **dict.fromkeys((Cause.CODE, Cause.UNKNOWN_CODE), "code"),
    Cause.UNIT: "unit",
    Cause.TIME: "time",
    **dict.fromkeys((Cause.VALUE, Cause.BOUND, Cause.MISSING), "value"),
    **dict.fromkeys((Cause.PATIENT, Cause.NO_PATIENT), "patient"),
    **dict.fromkeys((Cause.OTHER, Cause.NOT_A_READING), "other"),
}


class SkippedReadings:
    def __init__(self) -> None:
        self.counter = Counter(
            "siglasso_skipped_readings", "Live readings that were left out.", ["process", "kind"], registry=None
        )
        self._by_cause = {cause: self.counter.labels(os.getpid(), _KINDS[cause]) for cause in Cause}

    def add(self, by_reason: Mapping[str, int]) -> None:
        for reason, count in by_reason.items():
            self._by_cause[cause_of(reason)].inc(count)
