"""One patient's present under one model: what the ward list shows and the rules on estimates judge."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.alerts.judging import Outlook
from app.alerts.rules import Rule
from app.alerts.wording import joined
from app.patients.schemas import Current, Result
from app.patients.series.record import StayRecord
from siglasso.arrays import floats
from siglasso.errors import DataError
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.formats.times import from_microseconds
from siglasso.model.estimates.trajectories import Predictor, Trajectory
from siglasso.model.series.cohort import Cohort
from siglasso.notices import Notice, notice
from siglasso.prediction.answering import COMPARATOR_OF_SIDE, estimate
from siglasso.prediction.intake import Intake
from siglasso.prediction.options import Options
from siglasso.prediction.schemas import Explanation, PatientTrajectory

logger = logging.getLogger(__name__)

RECENT_HOURS = 6
FAILED = notice("estimate_failed", "The estimate could not be worked out.")
_HALF_HOURS_AGO = np.arange(2 * RECENT_HOURS, -1, -1) * (HOUR / 2)


@dataclass
class CurrentEstimates:
    """One patient's estimates under one model. `estimate_together` fills in `currents`, or else `failure`.

    `time` is the present, in microseconds. The `rules` say for which thresholds and falls the chances are worked out.
    """

    model: str
    version: int
    predictor: Predictor
    record: StayRecord
    rules: Sequence[Rule]
    time: float
    currents: dict[str, Current] = field(default_factory=dict)
    """The present estimate of each target."""
    failure: Notice | None = None

    def __post_init__(self) -> None:
        at = floats(self.time - _HALF_HOURS_AGO)
        self._at = at[at >= self.record.stay.start]
        model = self.predictor.model
        self.falls = {rule.amount or 0.0 for rule in self.rules if rule.kind == "fall_probability"}
        self.thresholds = {name: {*model.channels[name].thresholds} for name in model.targets}
        for rule in self.rules:
            if rule.kind in ("measured", "probability") and rule.target in self.thresholds:
                self.thresholds[rule.target].add(rule.threshold or 0.0)

    @cached_property
    def intake(self) -> Intake:
        """The stay as the model reads it, with the half-hourly times to estimate at."""
        return self.record.intake(self.predictor, self._at)

    def currents_from(self, trajectory: Trajectory) -> dict[str, Current]:
        """Turn the model's half-hourly trajectory into each target's present estimate, with its trend and chances."""
        at, model = self._at, self.predictor.model
        currents = {}
        for name, series in trajectory.targets.items():
            results, anchor = self.record.results(name), self._anchor_time(name)
            # A jump at a result is news of the level, not a trend.
            since = np.flatnonzero(at > max(self.time - HOUR - 1, -np.inf if anchor is None else anchor))[0]
            last = None
            if results and not np.isnan(series.last_result[-1]):
                bound = COMPARATOR_OF_SIDE.get(series.last_result_side[-1])
                last = Result(time=from_microseconds(results[-1].time), value=series.last_result[-1], bound=bound)
            falls = {size: series.fall[size][-1] for size in sorted(self.falls)}
            span = (at[-1] - at[since]) / HOUR
            currents[name] = Current(
                version=self.version,
                unit=model.channels[name].unit,
                time=from_microseconds(self.time),
                estimate=series.estimate[-1],
                lower=series.lower[-1],
                upper=series.upper[-1],
                cold=anchor is None or model.fits[name].anchored is None,
                trend_per_hour=(series.estimate[-1] - series.estimate[since]) / span if span else None,
                recent=series.estimate.tolist(),
                probability_below={
                    repr(float(level)): series.below[level][-1] for level in sorted(self.thresholds[name])
                },
                probability_of_fall={repr(size): chance for size, chance in falls.items() if not np.isnan(chance)},
                last_result=last,
                assumption=trajectory.assumption,
                notices=self.intake.notices + trajectory.notices,
            )
        return currents

    def explanation(self, target: str) -> Explanation | None:
        """Explain a target's present estimate. The first call costs a further call of the model."""
        return self._explained.targets[target].explanation

    @cached_property
    def _explained(self) -> PatientTrajectory:
        """The present estimate of every target, worked out again with explanations."""
        intake = self.record.intake(self.predictor, np.array([self.time]))
        return estimate(self.model, self.version, self.predictor, [intake], Options(explain=True)).patients[0]

    def _anchor_time(self, target: str) -> float | None:
        """Return the time of the newest measurement that the estimate starts from, or None if there is none."""
        basis = self.predictor.model.fits[target].basis
        rows = (row for name in basis.measures for row in self.record.results(name))
        return max((row.time for row in rows if basis.anchoring or not row.bound), default=None)


def estimate_together(patients: Sequence[CurrentEstimates]) -> None:
    """Estimate patients of one model with one call of it. If that fails, each half is tried, down to one patient.

    It sets each patient's `currents`, or the `failure` of one who fails alone, and raises nothing.
    """
    if not patients:
        return
    try:
        trajectories = patients[0].predictor.predict(
            Cohort.from_series([patient.intake.series for patient in patients]),
            [patient.intake.at for patient in patients],
            thresholds=list(
                {level for patient in patients for levels in patient.thresholds.values() for level in levels}
            ),
            falls=list({size for patient in patients for size in patient.falls}),
        )
        currents = [
            patient.currents_from(trajectory) for patient, trajectory in zip(patients, trajectories, strict=True)
        ]
    except Exception as error:
        if len(patients) == 1:
            logger.error("An estimate could not be worked out: %s.", type(error).__name__)
            patients[0].failure = joined(FAILED, error.notice) if isinstance(error, DataError) else FAILED
        else:
            estimate_together(patients[: len(patients) // 2])
            estimate_together(patients[len(patients) // 2 :])
    else:
        for patient, by_target in zip(patients, currents, strict=True):
            patient.currents = by_target


def outlook_of(current: Current) -> Outlook | None:
    """Reduce a present estimate to what the rules judge, or None if it is cold and so may raise no alert.

    Cold means that it has no result to start from. If the last result is a bound or there is none, the estimate stands
    in for it.
    """
    if current.cold:
        return None
    last = current.last_result
    return Outlook(
        current.estimate,
        last.value if last and not last.bound else current.estimate,
        {float(threshold): chance for threshold, chance in current.probability_below.items()},
        {float(size): chance for size, chance in current.probability_of_fall.items()},
    )
