"""Fits the spread of a regression to its held-out residuals, below and above the estimate apart."""

import numpy as np
from sklearn.linear_model import GammaRegressor

from siglasso.arrays import Flags, Floats, Ints, sample_of
from siglasso.model.estimates.intervals import in_scales, residual_quantiles, scales_of
from siglasso.model.series.basis import Basis
from siglasso.model.stored.spread import LEVELS, Factor, Spread
from siglasso.model.terms.context import HISTORY
from siglasso.model.terms.design import TermLayout
from siglasso.model.terms.names import names_of
from siglasso.model.terms.other_results import COUNTERPART

LEAST_GROWTH = 0.1
"""The least that an interval grows with time. Sicker patients are retested sooner, which hides growth in the data; yet
one patient's result only gets older."""
SHRINKAGE_ROWS = 30
"""The main factors' weights are shrunk as if by this many rows that show no effect, and the others' by ten times it."""
TAIL_POWER = 1.5
"""Fitting this power of a residual's size attends more to the tail than its size does."""
MIN_ROWS = 10
MOST_ROWS = 60_000

_MAIN = {"last", "below_p20", "above_p80", "volatility", "one_over_count", "step_recency", "early", "density"}
_MAIN |= {"saturating", "linear", "results_known"}
_OF_SIGNALS = ("whole_mean", "whole_spread", "late_spread", "whole_step", "whole_lost")
"""The summaries that stand in for a dense signal's latest level, since one reading of it is mostly noise, or lost."""


def factor_names(basis: Basis, layout: TermLayout, *, anchored: bool) -> list[str]:
    """Name the columns of context that widen or narrow an interval.

    After a result (`anchored`), the time since it is not among them, as it acts through the spread's growth.
    """
    constants = names_of(basis.constants, "constant")
    if not anchored:
        of_results = ["results_known"] if basis.results else []
        signals = dense.signals if (dense := layout.dense(basis)) else {}
        vitals = [f"{kind}:{name}" for name in basis.vitals for kind in (_OF_SIGNALS if name in signals else ["now"])]
        return ["one", "saturating", "linear", *of_results, *constants, *vitals]
    return [
        "one",
        *HISTORY,
        *("on_admission", "early", "fairly_early", "newly_read"),
        *constants,
        *names_of(basis.vitals, "now", "change", "lowest", "highest", "long_before_start"),
        *names_of(basis.results, "result", "not_repeated", "newer"),
        *names_of(basis.measures[1:], *COUNTERPART),
    ]


def fit_spread(
    residual: Floats, names: list[str], factors: Floats, lateness: Floats, split: Ints, usable: Flags
) -> tuple[Spread, Floats]:
    """Fit how the size of a residual depends on its row's context, and on the time since its result.

    `factors` is the named context, as (names, rows). `split` is each row's fold, and only `usable` rows are fitted on.
    Returns the spread, and scales as (2, rows), each row's from a fit without its own fold.
    """
    growth = _growth(residual[usable], factors[:, usable][np.isin(names, list(_MAIN))], lateness[usable])
    scales = np.ones((2, len(residual)))
    for held in np.unique(split):
        held_rows, others = split == held, usable & (split != held)
        spread = _fit(residual[others], names, factors[:, others], lateness[others], growth)
        scales[:, held_rows] = scales_of(spread, factors[:, held_rows], lateness[held_rows])
    spread = _fit(residual[usable], names, factors[:, usable], lateness[usable], growth)
    scaled = in_scales(residual, scales)[usable]
    return spread.model_copy(update={"quantiles": residual_quantiles(scaled)}), scales


def _growth(residual: Floats, factors: Floats, lateness: Floats) -> float:
    """Fit the power of (1 + lateness) by which residuals grow, held between `LEAST_GROWTH` and 1.

    Lateness is the time since a result in usual gaps. If no row has any, the power is 0.
    """
    if not lateness.any():
        return 0.0
    slopes = size_slopes(np.vstack([factors, np.log1p(lateness)]), np.abs(residual), SHRINKAGE_ROWS)
    return float(np.clip(slopes[-1], LEAST_GROWTH, 1.0))


def _fit(residual: Floats, names: list[str], factors: Floats, lateness: Floats, growth: float) -> Spread:
    """Fit the weights of a spread's factors on each side, leaving its quantiles at 0.

    The constant factor centres each side's log scale, so that the scales of different fits can be pooled.
    """
    sample = sample_of(len(residual), MOST_ROWS)
    residual, factors, lateness = residual[sample], factors[:, sample], lateness[sample]
    low, high = np.quantile(factors, [0.001, 0.999], axis=1) if len(residual) else np.ones((2, len(names)))
    factors = np.clip(factors, low[:, None], high[:, None])
    size = np.abs(residual) / (1 + lateness) ** growth
    shrinkage = np.where(np.isin(names, list(_MAIN)), SHRINKAGE_ROWS, 10 * SHRINKAGE_ROWS)
    sides = []
    for on_side in (residual < 0, residual >= 0):
        weights = size_slopes(factors[:, on_side], size[on_side], shrinkage)
        weights[names.index("one")] = -weights @ factors.mean(axis=1) if len(residual) else 0.0
        sides.append(weights)
    return Spread(
        factors=[
            Factor(context=name, weight=weight, low=least, high=most)
            for name, weight, least, most in zip(names, sides[0], low, high, strict=True)
        ],
        upper_weights=sides[1].tolist(),
        growth=growth,
        quantiles=[0.0] * len(LEVELS),
    )


def size_slopes(columns: Floats, size: Floats, shrinkage_rows: Floats | float) -> Floats:
    """The slope of the log of `size` on each of `columns`, (columns, rows), by a gamma regression.

    Each slope is shrunk as if by `shrinkage_rows` rows that show no effect. With too little to go by, all are 0.
    """
    if len(size) < MIN_ROWS or not size.any() or not np.ptp(columns, axis=1).any():
        return np.zeros(len(columns))
    powered = (size / size.mean() + 0.05) ** TAIL_POWER
    unit = np.maximum(columns.std(axis=1), 1e-3) * np.sqrt(shrinkage_rows)
    standard = (columns.T - columns.mean(axis=1)) / unit
    regression = GammaRegressor(alpha=1 / len(size), solver="newton-cholesky").fit(standard, powered / powered.mean())
    return np.asarray(regression.coef_ / unit / TAIL_POWER, dtype=np.float64)
