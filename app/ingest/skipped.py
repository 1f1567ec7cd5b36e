"""The metric of live readings that were left out. A reason can quote a sender's text, so only its kind is counted."""

import os
from collections.abc import Iterable

from prometheus_client import Counter

from siglasso.formats.left_out import SkippedCount

_KINDS = {
    "skipped_future": "future",
    "skipped_implausible": "implausible",
    "skipped_superseded": "superseded",
    "skipped_code": "code",
    "skipped_unknown_code": "code",
    "skipped_unit": "unit",
    "skipped_time": "time",
    "skipped_value": "value",
    "skipped_bound": "value",
    "skipped_missing": "value",
    "skipped_patient": "patient",
    "skipped_no_patient": "patient",
    "skipped_not_a_reading": "other",
    "skipped_other": "other",
}
"""The metric's label `kind` for each reason's code."""


class SkippedReadings:
    """The Prometheus counter `siglasso_skipped_readings`, in which every kind starts at zero."""

    def __init__(self) -> None:
        self.counter = Counter(
            "siglasso_skipped_readings", "Live readings that were left out.", ["process", "kind"], registry=None
        )
        self._by_kind = {kind: self.counter.labels(os.getpid(), kind) for kind in _KINDS.values()}

    def add(self, skipped_counts: Iterable[SkippedCount]) -> None:
        """Count the readings that were left out of one message."""
        for counted in skipped_counts:
            self._by_kind[_KINDS.get(counted.notice.code, "other")].inc(counted.count)
