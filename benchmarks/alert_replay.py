"""ICU patients as a ward would have seen them, moment by moment, and the alerts that rules raise on that."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from app.alerts import defaults
from app.alerts.judging import Observed, Outlook
from app.alerts.measurements import Measurement, channels_measuring, measurements_of
from app.alerts.replay import Replayed, replay
from app.alerts.rules import Rule
from app.alerts.shock import Series, shock_index_at
from benchmarks.build_haemoglobin import RESULTS
from benchmarks.next_result import MIN_GAP_HOURS
from siglasso.arrays import Floats
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import Cohort

TARGET = defaults.TARGET
DELAY_HOURS = 0.75
"""From a draw to its report."""
LOW, FALL = 8.0, 2.0


@dataclass
class Replay:
    seen: list[Observed]
    days: float
    result_times: Floats
    results: Floats
    _alerts: dict[str, list[Replayed]] = field(default_factory=dict)

    def alerts(self, rule: Rule) -> list[Replayed]:
        if rule.name not in self._alerts:
            self._alerts[rule.name] = list(replay(rule, self.seen))
        return self._alerts[rule.name]


def with_draws_joined(readings: pl.DataFrame) -> pl.DataFrame:
    """Other results charted just before a haemoglobin move to its time, so that no sample warns of itself."""
    draws = readings.filter(channel=TARGET).select("patient_id", "time", drawn="time").unique().sort("time")
    is_other = pl.col("channel").is_in(RESULTS)
    others = readings.filter(is_other).sort("time")
    others = others.join_asof(draws, on="time", by="patient_id", strategy="forward", check_sortedness=False)
    time = pl.when(pl.col("drawn") - pl.col("time") < MIN_GAP_HOURS).then("drawn").otherwise("time")
    return pl.concat([readings.filter(~is_other), others.with_columns(time=time).drop("drawn")])


def replays(cohort: Cohort, predictor: Predictor) -> Iterator[Replay]:
    """Each hour is looked at twice: with its vitals, and once its results are reported. Times must be whole hours."""
    hours = [np.arange(first, end + 1) for first, end in zip(cohort.first_times(), cohort.last_times(), strict=True)]
    # An estimate uses only results from before its time, so the one on the hour does not know that hour's.
    at = [np.column_stack([own, own + DELAY_HOURS]).ravel() for own in hours]
    vitals = predictor.model.fits[TARGET].basis.vitals
    for patient, trajectory in enumerate(predictor.predict(cohort, at, thresholds=[LOW], falls=[FALL])):
        found, own = trajectory.targets[TARGET], cohort.take(np.array([patient]))
        results = {name: results_of(own, name) for name in channels_measuring(TARGET)}
        drawn = {result.time for listed in results.values() for result in listed}
        pulse, pressure = series_of(own, "heart_rate"), series_of(own, "systolic_bp")
        read = {time for name in vitals for time in series_of(own, name)[0].tolist()}
        seen, known, newest, index = [], [], None, None
        columns = trajectory.time, found.estimate, found.below[LOW], found.fall[FALL]
        for now, estimate, low, fall in zip(*(column.tolist() for column in columns), strict=True):
            if now - DELAY_HOURS in drawn:
                known = measurements_of(TARGET, {n: [r for r in rs if r.time < now] for n, rs in results.items()})
            if now in read:
                newest, index = now, shock_index_at(now, pulse, pressure)
            outlook = Outlook(estimate, known[-1].value, {LOW: low}, {FALL: fall}) if known else None
            is_fresh = newest is not None and now - newest < (defaults.STALE.hours or 0)
            seen.append(Observed(now, known, (), index, newest, is_fresh, outlook))
        yield Replay(seen, len(hours[patient]) / 24, *series_of(own, TARGET))


def series_of(one: Cohort, channel: str) -> Series:
    (start,), (end,) = one.runs(channel)
    return one.time[start:end], one.value[start:end]


def results_of(one: Cohort, channel: str) -> list[Measurement]:
    times, values = (column.tolist() for column in series_of(one, channel))
    return [Measurement(time, value, None, channel, value) for time, value in zip(times, values, strict=True)]
