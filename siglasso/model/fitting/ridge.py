"""A weighted ridge regression on a Gram matrix, which shrinks every term where the lasso would pick a few.

The objective, on centred columns x_j with penalty weights w_j:  mean((y - Xθ)²) + penalty · Σ (w_j θ_j)²
"""

import numpy as np

from siglasso.arrays import Floats
from siglasso.model.fitting.least_squares import LeastSquares


class Ridge(LeastSquares):
    """One ridge problem, whose single eigendecomposition serves every penalty."""

    def __init__(self, gram: Floats, weights: Floats, *, standardise: bool) -> None:
        super().__init__(gram, weights, standardise=standardise)
        variances, self.directions = np.linalg.eigh(self.gram)
        self.variances = np.maximum(variances, 0.0)

    @property
    def largest_penalty(self) -> float:
        """A penalty to start a search from, so large that it leaves under 1% of any direction."""
        return 100 * float(self.variances.max(initial=0.0))

    def solve(self, penalty: float) -> Floats:
        """Fit at this penalty, and return the intercept and then the coefficients of the original columns."""
        return self.unscaled(self.directions @ (self.correlation @ self.directions / (self.variances + penalty)))
