"""One target's estimates: the cold regression before a patient's first result, the anchored one after."""

from functools import cached_property

import numpy as np

from app.model.arrays import Floats
from app.model.explanation import term_shares
from app.model.outcomes import Forecasts
from app.model.regression import Evaluator, Fitted, scale_at
from app.model.rows import Rows
from app.model.settings import Engine


class Forecaster:
    def __init__(self, fitted: Fitted, limits: tuple[float, float], engine: Engine) -> None:
        self.basis, self.limits = fitted.basis, limits
        self.regressions = [fitted.cold, *([fitted.anchored] if fitted.anchored else [])]
        self.evaluators = [
            Evaluator(fitted.basis, regression, [factor.context for factor in regression.spread.factors], engine)
            for regression in self.regressions
        ]
        self.quantiles = [np.array(regression.spread.quantiles) for regression in self.regressions]

    @cached_property
    def shares(self) -> list[Floats]:
        return [term_shares(self.basis, regression) for regression in self.regressions]

    def forecast(self, rows: Rows, *, explain: bool = False) -> tuple[Forecasts, Floats]:
        """With `explain`, also the contributions that `named_parts` takes; else no rows of them."""
        if len(self.regressions) == 1:
            rows = rows.without_results()
        table = (rows.result >= 0).astype(np.int64)
        estimate, scale = np.empty(len(rows)), np.empty(len(rows))
        parts = np.zeros((len(self.shares[0]) + 3 if explain else 0, len(rows)))
        for index, (regression, evaluator) in enumerate(zip(self.regressions, self.evaluators, strict=True)):
            chosen = np.flatnonzero(table == index)
            if not len(chosen):
                continue
            own = rows.where(chosen)
            evaluated = evaluator.evaluate(own, self.shares[index] if explain else None)
            estimate[chosen], scale[chosen] = evaluated.estimate, scale_at(self.basis, regression, own, evaluated)
            if explain:
                parts[1 - index, chosen], parts[2:-1, chosen] = evaluator.start_and_weight(own)[0], evaluated.parts
        estimate = np.minimum(np.maximum(estimate, self.limits[0]), self.limits[1])
        if explain:
            parts[-1] = estimate - parts.sum(axis=0)
        return Forecasts(estimate, scale, table, self.quantiles, self.limits), parts
