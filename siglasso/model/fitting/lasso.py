"""A weighted lasso, cross-validated on Gram matrices, so that the design is never held whole.

The objective, on centred columns x_j with penalty weights w_j:  mean((y - Xθ)²) / 2 + penalty · Σ w_j |θ_j|
"""

import numpy as np

from siglasso.arrays import Floats
from siglasso.model.fitting.active_set import ActiveSet, descend
from siglasso.model.fitting.least_squares import LeastSquares


class Lasso(LeastSquares):
    """One lasso problem, solved at one penalty after another, each starting from the last solution."""

    def __init__(self, gram: Floats, weights: Floats, *, standardise: bool) -> None:
        super().__init__(gram, weights, standardise=standardise)
        self._active, self._size = ActiveSet.empty(len(weights)), 0

    @property
    def largest_penalty(self) -> float:
        """The smallest penalty at which every coefficient is 0."""
        return float(np.abs(self.correlation).max(initial=0.0))

    def solve(self, penalty: float) -> Floats:
        """Fit at this penalty, and return the intercept and then the coefficients of the original columns."""
        self._size = size = descend(self.gram, self.correlation, penalty, self._active, self._size)
        solution = np.zeros(len(self.correlation))
        solution[self._active.columns[:size]] = self._active.values[:size]
        return self.unscaled(solution)
