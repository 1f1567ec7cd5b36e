"""A least-squares problem given as a Gram matrix, so that the design is never held whole."""

import numpy as np

from siglasso.arrays import Floats
from siglasso.kernels import kernel

LEAST_VARIANCE = 1e-60
"""A column that has all but underflowed would, once standardised, get a coefficient too large to store."""


class LeastSquares:
    """A least-squares problem, centred, and with each column divided by its penalty weight.

    `gram` is Z'Z for the rows Z = [1, x, y], and so is (terms + 2, terms + 2). `weights` has one per term. With
    `standardise`, each weight is multiplied by its column's spread.
    """

    def __init__(self, gram: Floats, weights: Floats, *, standardise: bool) -> None:
        count = gram[0, 0]
        self.mean, squares = gram[0, 1:] / count, np.diag(gram)[1:-1] / count
        variance = squares - self.mean[:-1] ** 2
        varies = variance > np.maximum(1e-12 * squares, LEAST_VARIANCE)
        spread = np.sqrt(np.where(varies, variance, 1.0)) if standardise else 1.0
        self.rescale = np.where(varies, 1 / (weights * spread), 0.0)
        self.gram = _rescaled_covariance(gram, self.mean, self.rescale)
        self.correlation = (gram[1:-1, -1] / count - self.mean[:-1] * self.mean[-1]) * self.rescale

    def unscaled(self, solution: Floats) -> Floats:
        """Turn a solution of the rescaled problem into the intercept and the coefficients of the original columns."""
        coefficients = solution * self.rescale
        return np.concatenate([[self.mean[-1] - self.mean[:-1] @ coefficients], coefficients])


@kernel
def _rescaled_covariance(gram: Floats, mean: Floats, rescale: Floats) -> Floats:
    """The covariance of the rescaled columns, as (terms, terms).

    It is made in one pass, since the matrix can be far larger than the processor's cache.
    """
    covariance, count = np.empty((len(rescale), len(rescale))), gram[0, 0]
    for i in range(len(rescale)):
        for j in range(len(rescale)):
            covariance[i, j] = (gram[i + 1, j + 1] / count - mean[i] * mean[j]) * (rescale[i] * rescale[j])
    return covariance


def squared_error(gram: Floats, fit: Floats) -> float:
    """The sum of squared residuals of a fit (intercept first) on the rows behind a Gram matrix."""
    vector = np.concatenate([fit, [-1.0]])
    (used,) = vector.nonzero()
    return max(float(vector[used] @ gram[used[:, None], used] @ vector[used]), 0.0)
