"""The distribution of the truth around an estimate: a scale per row, times quantiles of held-out residuals."""

import math

import numpy as np

from siglasso.arrays import Floats, Weights, columns_of, floats, weigh
from siglasso.errors import DataError
from siglasso.kernels import kernel
from siglasso.model.stored.spread import LEVELS, Spread

MAX_COVERAGE = 0.99
DEFAULT_COVERAGE = 0.9


def scales_of(spread: Spread, factors: Floats, lateness: Floats) -> Floats:
    """Compute the scales below and above each estimate, as (2, rows).

    `factors` is the spread's context, as (factors, rows), and `lateness` is the time since the result in usual gaps.
    """
    lower = Weights(*columns_of([(f.weight, f.low, f.high) for f in spread.factors], 3))
    upper = lower if spread.upper_weights is None else lower._replace(coefficient=floats(spread.upper_weights))
    return np.array([_scale(weigh(floats(factors), side), spread.growth, lateness) for side in (lower, upper)])


@kernel
def _scale(exponent: Floats, growth: float, lateness: Floats) -> Floats:
    """Turn each exponent, in place, into the scale exp(exponent) · (1 + lateness) ^ growth."""
    for row in range(len(exponent)):
        exponent[row] = math.exp(min(max(exponent[row], -50.0), 50.0) + growth * math.log1p(lateness[row]))
    return exponent


def in_scales(distance: Floats, scales: Floats) -> Floats:
    """Divide each signed distance from an estimate by the scale of its side. `scales` is (2, rows)."""
    return distance / np.where(distance < 0, *scales)


def residual_quantiles(scaled_residuals: Floats) -> list[float]:
    """The quantiles of scaled residuals at `LEVELS`, as a spread stores them.

    They are at Weibull's positions, k / (n + 1), which are the conformal ones and allow for a small sample.
    """
    return sorted(np.quantile(scaled_residuals, LEVELS, method="weibull").tolist())


def offsets_for(quantiles: Floats, coverage: float) -> tuple[float, float]:
    """The scaled distances from an estimate to the ends of its interval, which always holds the estimate.

    A coverage that is not above 0, or is over `MAX_COVERAGE`, is refused.
    """
    if not 0 < coverage <= MAX_COVERAGE:
        raise DataError(f"Coverage must be above 0 and at most {MAX_COVERAGE}: the tails beyond were not measured.")
    below, above = np.interp([(1 - coverage) / 2, (1 + coverage) / 2], LEVELS, quantiles).tolist()
    return min(below, 0.0), max(above, 0.0)


def probability_below(quantiles: Floats, scaled_distance: Floats) -> Floats:
    """The probability that the truth is below each scaled distance from its estimate.

    It is never quite 0 or 1, which no sample could show.
    """
    return floats(np.interp(scaled_distance, quantiles, LEVELS))
