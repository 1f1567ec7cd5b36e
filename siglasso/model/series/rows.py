"""Rows: the patients and times to estimate, each with what it is allowed to know."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Flags, Floats, Ints
from siglasso.clinical.channels import AMOUNT_CHANNELS
from siglasso.model.series.basis import TIME_TOLERANCE, Basis
from siglasso.model.series.cohort import Cohort, pick
from siglasso.model.series.measurements import Measurements, measurements_of

BATCH_READINGS = 400_000


class RowArrays(NamedTuple):
    """Rows as kernels take them."""

    patient: Ints
    time: Floats
    until: Floats
    result: Ints


@dataclass(frozen=True)
class Rows:
    """The patients and times to estimate, each with the limits of what it may know.

    They are sorted by patient and then time. The cohort's channels are `Basis.channels`.
    """

    cohort: Cohort
    measured: Measurements
    treatments: Cohort
    """The channels of `Blood.units`."""
    patient: Ints
    time: Floats
    until: Floats
    """Levels and amounts are known up to and including this time."""
    drawn_until: Floats
    """Results of other channels are known up to and including this time."""
    newest: Ints
    """The index in `measured` of the newest measurement that is known, or -1."""
    result: Ints
    """The measurement that a regression starts from: `newest`, or -1 if that is outside the model's window."""

    def __len__(self) -> int:
        return len(self.time)

    @property
    def arrays(self) -> RowArrays:
        return RowArrays(self.patient, self.time, self.until, self.result)

    def where(self, keep: Flags | Ints | slice) -> "Rows":
        """Just these rows, with the same readings behind them."""
        times = self.time[keep], self.until[keep], self.drawn_until[keep]
        readings = self.cohort, self.measured, self.treatments
        return Rows(*readings, self.patient[keep], *times, self.newest[keep], self.result[keep])

    def without_results(self) -> "Rows":
        """The same rows as if no measurement of the target were known, so that each is estimated cold."""
        none = np.full(len(self), -1)
        return replace(self, newest=none, result=none)

    def since_first(self, vitals: list[str]) -> Floats:
        """The hours from the first reading of any of these channels to each row's cut-off; 0 before it."""
        return np.maximum(self.until - self.cohort.select(vitals).first_times()[self.patient], 0.0)

    @property
    def is_last(self) -> Flags:
        """Marks each patient's last row."""
        return np.diff(self.patient, append=-1).astype(bool)

    @property
    def last_value(self) -> Floats:
        """The value of the measurement that each row's regression starts from; NaN without one."""
        return pick(self.measured.series.value, self.result)

    @property
    def gap(self) -> Floats:
        """The hours since the measurement that each row's regression starts from; NaN without one."""
        return self.time - pick(self.measured.series.time, self.result)

    @property
    def newest_value(self) -> Floats:
        """The value of each row's newest known measurement, even outside the model's window; NaN without one."""
        return pick(self.measured.series.value, self.newest)

    @property
    def newest_age(self) -> Floats:
        """The hours since each row's newest known measurement; NaN without one."""
        return self.time - pick(self.measured.series.time, self.newest)

    @property
    def last_target_value(self) -> Floats:
        """The target's own latest result, which is what a model must beat."""
        return pick(self.measured.facts.own_value, self.result)

    @property
    def own_gap(self) -> Floats:
        """The hours since the target's own latest result, not counting its counterpart's; NaN without one."""
        return self.time - pick(self.measured.facts.own_time, self.result)


def rows_at(basis: Basis, cohort: Cohort, patient: Ints, time: Floats, *, at_draws: bool = False) -> Rows:
    """Make the rows for these patients and times. This is the one definition of what a time may know.

    Levels and amounts count at or before the cut-off, and results strictly before the time. With `at_draws`, each row
    is to be compared with a result at its time, so other results that may be of that sample are withheld too. The
    cut-off is the time less the horizon, and a forecast knows no result after it either. `patient` and `time` have an
    entry for each row, and must be sorted by patient and then time.
    """
    forecast = basis.horizon_hours > 0
    until = time - basis.horizon_hours + TIME_TOLERANCE if forecast else time
    # The tolerance must not let a tiny horizon see the very result that is being estimated.
    before = np.minimum(until, np.nextafter(time, -np.inf))
    drawn_until = np.minimum(before, time - basis.same_draw_hours) if at_draws else before
    measured = measurements_of(basis, cohort)
    newest = measured.series.latest(basis.target, patient, before)
    if at_draws and basis.blood:
        known_until = np.fmax(pick(measured.facts.own_time, newest), drawn_until)
        newest = measured.series.latest(basis.target, patient, known_until)
    result = newest
    if basis.window_hours:
        result = np.where(pick(measured.series.time, newest, -np.inf) < _window_start(basis, until), -1, newest)
    treatments = list(basis.blood.units) if basis.blood else []
    cohort = cohort.with_totals([*basis.amounts, *(name for name in treatments if name in AMOUNT_CHANNELS)])
    readings = cohort.select(basis.channels), measured, cohort.select(treatments)
    return Rows(*readings, patient, time, until, drawn_until, newest, result)


def batches(basis: Basis, rows: Rows, *, cut: bool) -> Iterator[tuple[slice, Rows]]:
    """Split rows so that memory stays bounded, each batch with just its own patients.

    With `cut`, each row becomes a patient of its own, whose record is only what its window holds. Each batch comes with
    its slice of `rows`.
    """
    if len(rows.cohort) == 1 and len(rows) and not cut:
        yield slice(0, len(rows)), rows
        return
    if cut:
        start = _window_start(basis, rows.until)[:, None]
        earliest = np.where([name in basis.constants for name in basis.channels], -np.inf, start)
        rows = _of_patients(rows, rows.patient, np.arange(len(rows)))
        series = rows.measured.series.between(start, rows.until[:, None])
        cohort = rows.cohort.between(earliest, rows.until[:, None])
        rows = replace(rows, cohort=cohort, measured=Measurements(series, rows.measured.facts))
    else:
        is_first_row = np.ones(len(rows), dtype=bool)
        is_first_row[1:] = rows.patient[1:] != rows.patient[:-1]
        rows = _of_patients(rows, rows.patient[is_first_row], is_first_row.cumsum() - 1)
    load = (rows.cohort.end - rows.cohort.start + 1).sum(axis=1).cumsum()
    if len(rows) and load[-1] <= BATCH_READINGS:
        yield slice(0, len(rows)), rows
        return
    patient = rows.patient
    edges = np.flatnonzero(np.diff(load[patient] // BATCH_READINGS, prepend=-1, append=-1))
    for first, last in itertools.pairwise(edges):
        part, patients = slice(int(first), int(last)), np.arange(patient[first], patient[last - 1] + 1)
        yield part, _of_patients(rows.where(part), patients, patient[part] - patient[first])


def _of_patients(rows: Rows, taken: Ints, renumbered: Ints) -> Rows:
    """The same rows with only the patients `taken` behind them. `renumbered` is each row's place among those."""
    measured = Measurements(rows.measured.series.take(taken), rows.measured.facts)
    cohort, treatments = rows.cohort.take(taken), rows.treatments.take(taken)
    return replace(rows, cohort=cohort, measured=measured, treatments=treatments, patient=renumbered)


def _window_start(basis: Basis, until: Floats) -> Floats:
    """The earliest time that the model's window reaches back to from each cut-off; -inf without a window."""
    return until - (basis.window_hours or np.inf) - 2 * TIME_TOLERANCE
