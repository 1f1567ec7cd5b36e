"""One target's estimates, each from the regression that suits what is known at its time."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from siglasso.arrays import Flags, Floats
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.evaluator import Evaluator
from siglasso.model.estimates.explanation import Contributions, term_shares
from siglasso.model.estimates.guarantees import guaranteed
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import pick
from siglasso.model.series.rows import Rows
from siglasso.model.settings import Engine, Treatments
from siglasso.model.stored.formula import Regression, TargetFit
from siglasso.model.stored.model import Model, plausible_range

COLD, ANCHORED, RESULTS_ONLY = range(3)


def has_results_only(fitted: TargetFit, rows: Rows) -> Flags:
    """Mark the rows with a result but no vital yet, for which only the fit without vitals was validated.

    None is marked if the fit has no regression for after a result, reads no vitals, or has a window.
    """
    if not fitted.anchored or not fitted.basis.vitals or fitted.basis.window_hours:
        return np.zeros(len(rows), dtype=bool)
    return (rows.result >= 0) & (rows.cohort.select(fitted.basis.vitals).first_times()[rows.patient] > rows.until)


class TargetEstimator:
    """Estimates one target of a model, choosing for each row the regression that suits what is known.

    That is the cold one before any result, the anchored one after, and that of `without_vitals` after a result but
    before any vital. Estimates are kept within `limits`.
    """

    def __init__(
        self, fitted: TargetFit, without_vitals: TargetFit, limits: tuple[float, float], engine: Engine
    ) -> None:
        self.fitted, self.basis, self.limits = fitted, fitted.basis, limits
        self.regressions: list[tuple[Basis, Regression]] = [(fitted.basis, fitted.cold)]
        if fitted.anchored:
            self.regressions.append((fitted.basis, fitted.anchored))
            if without_vitals.anchored:
                self.regressions.append((without_vitals.basis, without_vitals.anchored))
        self.evaluators = [
            Evaluator(basis, regression, [factor.context for factor in regression.spread.factors], engine)
            for basis, regression in self.regressions
        ]
        self.quantiles = [np.array(regression.spread.quantiles) for _, regression in self.regressions]

    @classmethod
    def of(cls, model: Model, target: str, engine: Engine) -> Self:
        """Make the estimator of one of a model's targets."""
        return cls(
            model.fits[target], model.fits_without_vitals[target], plausible_range(model.channels[target]), engine
        )

    @cached_property
    def _explained(self) -> list[str]:
        """The channels that get a part of their own in an explanation."""
        basis = self.basis
        return [*basis.vitals, *basis.constants, *basis.results, *basis.measures[1:]]

    @cached_property
    def _shares(self) -> list[Floats]:
        """For each regression, how its terms are shared among the parts of an explanation."""
        return [term_shares(basis, regression, self._explained) for basis, regression in self.regressions]

    def estimate(
        self, rows: Rows, treatments: Treatments, *, explain: bool = False
    ) -> tuple[Distributions, Contributions]:
        """Estimate each row, keeping the guarantees, and give the distribution of the truth around it.

        With `explain`, also give the contributions that sum to each estimate. Otherwise they are empty.
        """
        regressed = rows if self.fitted.anchored else rows.without_results()
        table = np.where(regressed.result >= 0, ANCHORED, COLD)
        if len(self.regressions) > RESULTS_ONLY:
            table[has_results_only(self.fitted, regressed)] = RESULTS_ONLY
        estimate, scales = np.empty(len(rows)), np.empty((2, len(rows)))
        parts = np.zeros((1 + len(self._explained) if explain else 0, len(rows)))
        for index, ((basis, regression), evaluator) in enumerate(zip(self.regressions, self.evaluators, strict=True)):
            chosen = np.flatnonzero(table == index)
            if not len(chosen):
                continue
            chosen_rows = regressed.where(chosen)
            if index == RESULTS_ONLY:
                chosen_rows = replace(chosen_rows, cohort=chosen_rows.cohort.select(basis.channels))
            shares = self._shares[index] if explain else None
            estimate[chosen], scales[:, chosen], parts[:, chosen] = evaluator.evaluate(
                chosen_rows, shares, regression.spread
            )
        estimate = np.minimum(np.maximum(estimate, self.limits[0]), self.limits[1])
        free = Distributions.settled(estimate, scales, table, self.quantiles, self.limits)
        held, moves = guaranteed(self.fitted, rows, free, np.full(len(rows), treatments == "recorded"))
        return held, self._contributions(regressed, parts, moves, held.estimate) if explain else {}

    def _contributions(self, rows: Rows, parts: Floats, moves: Contributions, estimate: Floats) -> Contributions:
        """Gather each estimate's parts: its start, the regression's parts and the guarantees' moves.

        Whatever is left over came of clipping, and is the part `limit`.
        """
        basis, cold = self.basis, rows.result < 0
        converted = pick(rows.measured.facts.converted, rows.result)
        contributions: Contributions = {
            ("last_result", name): np.where(converted == index, rows.last_value, 0.0)
            for index, name in enumerate(basis.measures)
        }
        contributions["training_mean", None] = np.where(cold, basis.scales[basis.target].centre, 0.0)
        contributions["course", basis.target] = parts[0]
        contributions |= {("channel", name): part for name, part in zip(self._explained, parts[1:], strict=True)}
        contributions |= moves
        contributions["limit", None] = estimate - sum(contributions.values())
        return contributions
