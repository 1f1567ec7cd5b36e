"""What is on record of one timed patient, as far as the rules on measurements need it. No model is involved."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from app.alerts.measurements import Measurement, channels_measuring, measurements_of
from app.alerts.schemas import Ending, Measured
from app.db.database import fetch_in_parts
from app.patients.adt.stays import Stay, discharges_of_each, find_stays, has_ended
from app.patients.readings.statements import StoredStatement, implausible_bounds, usable, whole_channels_of_each
from app.patients.tables import PatientRow, UnusableRow
from app.settings import Settings
from app.ward.config.monitoring import Overrides
from siglasso.formats.amendments.statements import RESTATING, VALUELESS
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.formats.times import to_microseconds
from siglasso.notices import Notice


class Unusable(NamedTuple):
    """A result that arrived but could not be used as a measurement, with the reason.

    It is read from an `UnusableRow`, or made from a stored bound that is implausible. `time` and `received` are in
    microseconds. Unless `is_timed`, it had no time that could be right, and `time` is when it arrived.
    """

    channel: str
    time: float
    is_timed: bool
    value: float | None
    unit: str | None
    reason: Notice | str
    """An `UnusableRow` keeps only its words."""
    received: int
    was_stored: bool = False
    """Whether an earlier release took it for a measurement, and so raised no alert when it arrived."""


_UNUSABLE = (
    select(UnusableRow.patient_id, *(getattr(UnusableRow, name) for name in Unusable._fields[:-1]))
    .where(UnusableRow.patient_id.in_(bindparam("names", expanding=True)))
    .order_by(UnusableRow.received, UnusableRow.time)
)


@dataclass
class Chart:
    """What is on record of one patient's results, amounts and latest stay at one moment, for the rules to judge.

    The patient's times are timestamps. Times here are in microseconds since 1970, except that a `Measurement` has
    hours. From its fields it works out `rows`, the statements of each channel that count; `open_stay`, which is None
    once the stay has ended; and `now`, which is `moment` or just after the last reading, whichever is later.
    """

    settings: Settings
    patient: PatientRow
    moment: datetime
    statements: dict[str, list[StoredStatement]]
    """All that was stated of each channel, corrections and withdrawals too, in order of time."""
    stay: Stay | None
    """The latest stay, whether it is open or not."""
    discharges: Sequence[float] = ()
    unusable: Sequence[Unusable] = ()
    arrivals: Collection[int] = ()
    """When the readings that have not been judged yet were received."""

    def __post_init__(self) -> None:
        settings, stay = self.settings, self.stay
        self._gap, self._history = settings.stay_gap_hours * HOUR, settings.history_after_hours * HOUR
        self.rows = {name: usable(rows) for name, rows in self.statements.items()}
        is_open = stay is not None and not has_ended(self.patient, stay, settings.stay_gap_hours, self.moment)
        self.open_stay = stay if is_open else None
        self.unusable = [*self._implausible_bounds(), *self.unusable]
        # After every reading, since an estimate uses only results from before its time.
        self.now = max(to_microseconds(self.moment), stay.last + 1000 if stay else -math.inf)
        self._measurements: dict[str, list[Measurement]] = {}

    @property
    def is_live(self) -> bool:
        """Whether the stay is open, and has a reading from the last `history_after_hours`."""
        return self.was_read_within(self._history)

    @property
    def overrides(self) -> Overrides | None:
        """The patient's own settings, or None if there are none or the stay that they were set for has ended."""
        start = self.patient.overrides_from
        has_ended = start is not None and self.stay_ending(start)
        return Overrides.model_validate(self.patient.overrides) if self.patient.overrides and not has_ended else None

    @property
    def is_muting(self) -> bool:
        """Whether the patient's own settings may still keep a rule from alerting."""
        return self.patient.muted_until is not None and self.moment < self.patient.muted_until

    def was_read_within(self, span: float) -> bool:
        """Tell whether the stay is open, and has a reading from the last `span` microseconds."""
        return self.open_stay is not None and self.now - self.open_stay.last < span

    def stay_ending(self, time: float) -> Ending | None:
        """Tell how the stay that this time falls in ended, by `discharged` or `silence`, or None if it has not.

        Any discharge at or after the time gives `discharged`, even if a silence came first.
        """
        if any(discharge >= time for discharge in self.discharges):
            return "discharged"
        start, last = self.stay[:2] if self.stay else (time, time)
        return "silence" if start - time > self._gap or self.now - max(time, last) > self._gap else None

    def measurements(self, target: str) -> list[Measurement]:
        """Return a target's standing measurements from every stay, in order of time."""
        if target not in self._measurements:
            results = {name: [self._measurement(row) for row in self.rows[name]] for name in channels_measuring(target)}
            self._measurements[target] = measurements_of(target, results)
        return self._measurements[target]

    def may_alert(self, measurement: Measurement, *, however_old: bool) -> bool:
        """Tell whether a rule that is true of this measurement may open an alert.

        It may if the measurement is news. Otherwise the chart must be live and the measurement of a stay that has not
        ended, and drawn within `history_after_hours` unless `however_old` is set.
        """
        time = round(measurement.time * HOUR)
        is_present = self.is_live and not self.stay_ending(time) and (however_old or self.now - time < self._history)
        return measurement.is_news or is_present

    def fate_of(self, result: Measured) -> Ending | None:
        """Tell whether a result has been `moved`, `withdrawn` or `corrected`, or None if it still stands.

        `moved` means that this patient's record no longer holds it at all.
        """
        time, statements = to_microseconds(result.time), self.statements.get(result.channel, [])
        standing = self.rows.get(result.channel, [])
        if any((row.time, row.value, row.bound) == (time, result.value, result.bound) for row in standing):
            return None
        names = {name for row in statements if row.time == time for name in row.statement.names}
        related = [row for row in statements if row.time == time or row.statement.names & names]
        if not any(row.time == time and row.value == result.value for row in related):
            return "moved"
        last = max(
            related, key=lambda row: (row.status in ("withdrawn", *RESTATING), row.issued, row.status == "withdrawn")
        )
        return "withdrawn" if last.status == "withdrawn" else "corrected"

    def _implausible_bounds(self) -> list[Unusable]:
        """Return, as unusable results, the open stay's stored bounds that no longer count."""
        return [
            Unusable(row.channel, row.time, True, row.value, row.unit, reason, row.received, was_stored=True)
            for rows in self.statements.values()
            for row, reason in implausible_bounds(rows)
            if self.open_stay and row.time >= self.open_stay.start
        ]

    def _measurement(self, row: StoredStatement) -> Measurement:
        """Turn a stored result into a measurement, which is news if it is recent and has not been judged before."""
        time, value, bound, channel, received = row.time, row.value, row.bound, row.channel, row.received
        is_news = received in self.arrivals and received - time < self._history
        # A final result that confirms a preliminary one, or a second feed's copy, has been judged already.
        is_news = is_news and not any(
            (other.time, other.value, other.bound) == (time, value, bound) and other.received not in self.arrivals
            for other in self.statements[channel]
            if other.status not in VALUELESS
        )
        return Measurement(time / HOUR, value, bound, channel, value, is_news)


def load_charts(
    session: Session,
    settings: Settings,
    patients: Sequence[PatientRow],
    channels: Collection[str],
    arrivals: Mapping[str, Collection[int]],
    moment: datetime,
) -> list[Chart]:
    """Read the chart of these channels for each patient, in the same order. Their times must be timestamps.

    `arrivals` has, for every patient, the times at which the readings that have not been judged yet were received.
    """
    patient_ids = [patient.id for patient in patients]
    statements, discharges = (
        whole_channels_of_each(session, patient_ids, channels),
        discharges_of_each(session, patient_ids),
    )
    stays, unusable = find_stays(session, patients, settings.stay_gap_hours, discharges), defaultdict(list)
    for patient_id, *columns in fetch_in_parts(session, _UNUSABLE, patient_ids):
        unusable[patient_id].append(Unusable(*columns))
    return [
        Chart(
            settings,
            patient,
            moment,
            statements[name],
            stays.get(name),
            discharges[name],
            unusable[name],
            arrivals[name],
        )
        for name, patient in zip(patient_ids, patients, strict=True)
    ]
