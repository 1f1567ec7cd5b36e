"""One patient's present under one model: what the ward list shows and the rules on estimates judge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.alerts.judging import Outlook
from app.alerts.rules import Rule
from app.patients.record import Record
from app.patients.schemas import Current, Result
from siglasso.arrays import floats
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.formats.times import from_microseconds
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import Cohort
from siglasso.prediction.answering import COMPARATOR_OF_SIDE, estimate
from siglasso.prediction.options import Options
from siglasso.prediction.schemas import Explanation

RECENT_HOURS = 6


@dataclass(frozen=True)
class CurrentEstimates:
    model: str
    version: int
    predictor: Predictor
    record: Record
    rules: Sequence[Rule]
    time: float

    def currents(self) -> dict[str, Current]:
        """By target."""
        model = self.predictor.model
        at = floats(self.time - np.arange(2 * RECENT_HOURS, -1, -1) * (HOUR / 2))
        at = at[at >= self.record.stay.start]
        intake = self.record.intake(self.predictor, at)
        cohort = Cohort.from_series([intake.series])
        thresholds = {
            name: sorted(
                {
                    *model.channels[name].thresholds,
                    *(r.threshold or 0.0 for r in self._rules_of(name) if r.kind in ("measured", "probability")),
                }
            )
            for name in model.targets
        }
        every = [threshold for own in thresholds.values() for threshold in own]
        falls = {rule.amount or 0.0 for rule in self.rules if rule.kind == "fall_probability"}
        (trajectory,) = self.predictor.predict(cohort, [intake.at], thresholds=every, falls=sorted(falls))
        currents = {}
        for name, found in trajectory.targets.items():
            results, anchor = self.record.results(name), self._anchor_time(name)
            # A jump at a result is news of the level, not a trend.
            since = np.flatnonzero(at > max(self.time - HOUR - 1, -np.inf if anchor is None else anchor))[0]
            last = None
            if results and not np.isnan(found.last_result[-1]):
                bound = COMPARATOR_OF_SIDE.get(found.last_result_side[-1])
                last = Result(time=from_microseconds(results[-1].time), value=found.last_result[-1], bound=bound)
            span = (at[-1] - at[since]) / HOUR
            currents[name] = Current(
                version=self.version,
                unit=model.channels[name].unit,
                time=from_microseconds(self.time),
                estimate=found.estimate[-1],
                lower=found.lower[-1],
                upper=found.upper[-1],
                cold=anchor is None or model.fits[name].anchored is None,
                trend_per_hour=(found.estimate[-1] - found.estimate[since]) / span if span else None,
                recent=found.estimate.tolist(),
                probability_below={repr(float(t)): found.below[t][-1] for t in thresholds[name]},
                probability_of_fall={repr(s): p[-1] for s, p in found.fall.items() if not np.isnan(p[-1])},
                last_result=last,
                assumption=trajectory.assumption,
                warnings=intake.warnings + trajectory.warnings,
            )
        return currents

    def explanation(self, target: str) -> Explanation | None:
        intake = self.record.intake(self.predictor, np.array([self.time]))
        prediction = estimate(self.model, self.version, self.predictor, [intake], Options(explain=True))
        return prediction.patients[0].targets[target].explanation

    def _rules_of(self, target: str) -> list[Rule]:
        return [rule for rule in self.rules if rule.target == target]

    def _anchor_time(self, target: str) -> float | None:
        """That of the newest measurement that the estimate starts from."""
        basis = self.predictor.model.fits[target].basis
        rows = (row for name in basis.measures for row in self.record.results(name))
        return max((row.time for row in rows if basis.anchoring or not row.bound), default=None)


def outlook_of(current: Current) -> Outlook | None:
    if current.cold:
        return None
    last = current.last_result
    return Outlook(
        current.estimate,
        last.value if last and not last.bound else current.estimate,
        {float(threshold): chance for threshold, chance in current.probability_below.items()},
        {float(size): chance for size, chance in current.probability_of_fall.items()},
    )
