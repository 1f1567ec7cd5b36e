"""Cross-validation of one regression: its path, depth and penalty."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from siglasso.arrays import Floats
from siglasso.model.fitting.folds import Folds
from siglasso.model.fitting.lasso import Lasso
from siglasso.model.fitting.least_squares import squared_error
from siglasso.model.fitting.ridge import Ridge
from siglasso.model.series.rows import Rows
from siglasso.model.terms.design import Design, PathKind
from siglasso.model.terms.names import channel_of
from siglasso.model.terms.products import penalty_weights

PENALTY_STEP = 0.65
SMALLEST_PENALTY = 1e-7
WORTH_MORE_TERMS = 0.998
"""A deeper or later candidate must cut the squared error to this share of the best so far."""
HUBER_LIMIT = 1.5
"""Residuals past this many standard deviations are weighted down."""
HUBER_ALLOWANCE = 1.01
"""The robust fit travels better between hospitals, so it is kept unless it validates this much worse."""
MUTED = 4.0
"""The penalty weight of a dense signal that says little, which would otherwise add its noise to those that say much."""
MOST_MUTED = 8
"""With more signals than this, trying each would take long and pick up chance."""
RANGE_MARGIN = 0.1
"""A term may go this share of its training range beyond it."""


@dataclass(frozen=True)
class Fit:
    """One design's cross-validated fit, at its best penalty. `error` is the held-out mean squared error.

    `coefficients`, `low` and `high` have a row per split, and a last one for all the data.
    """

    design: Design
    error: float
    penalty: float
    coefficients: Floats
    """The intercept first."""
    low: Floats
    high: Floats
    """The limits of each term, and last of the response."""
    grams: dict[int, Floats]
    """Each group's Gram matrix of [1, terms, response]."""
    robust: bool = False


class Selector:
    """Chooses one regression's design and penalty, by the mean squared error on held-out groups of rows."""

    def __init__(self, rows: Rows, response: Floats, folds: Folds, pool: Executor) -> None:
        self.pool = pool
        groups = np.unique(folds.group).tolist()
        self.parts = {g: (rows.where(folds.group == g), response[folds.group == g]) for g in groups}
        self.fitted_on = [training for training, _ in folds.splits] + [groups]
        self.held_out = [held for _, held in folds.splits]

    def choose(self, ladders: Iterable[Iterator[Design]], tried: Callable[[], None]) -> Fit | None:
        """Try each kind of path at rising depths while that pays, and return the best fit of all, if there is one.

        Each of `ladders` gives one kind's designs by depth. `tried` is called after each ladder, to report progress.
        """
        best: Fit | None = None
        rows = sum(len(response) for _, response in self.parts.values())
        for ladder in ladders:
            least_on_ladder, misses = np.inf, 0
            for design in ladder:
                fit = self._cross_validate(design)
                if best is None or fit.error < _share_to_beat(best, rows) * best.error:
                    best = fit
                misses = 0 if fit.error < 0.98 * least_on_ladder else misses + 1
                least_on_ladder = min(least_on_ladder, fit.error)
                # With few rows one depth's score is noisy, and trying the next is cheap unless paths are long.
                if misses >= (2 if rows < 2000 and best.design.layout.path != "dense" else 1):
                    break
            tried()
        return best

    def make_robust(self, fit: Fit) -> Fit:
        """Refit with one step of Huber reweighting, and keep the result unless it validates worse than allowed.

        Each split's weights come from its own fit, so no held-out row leaks in.
        """
        grams = self._training_grams(fit.grams)
        limits = [
            HUBER_LIMIT * np.sqrt(squared_error(gram, coefficients) / gram[0, 0])
            for gram, coefficients in zip(grams, fit.coefficients, strict=True)
        ]

        def weigh_down(split: int, block: Floats) -> None:
            residuals = np.abs(block[-1] - fit.coefficients[split] @ block[:-1])
            far = residuals > limits[split] + 1e-9
            excess = block[:, far] * np.sqrt(1 - limits[split] / residuals[far])
            grams[split] -= excess @ excess.T

        for group in self.parts:
            splits = [split for split, training in enumerate(self.fitted_on) if group in training]
            for block in self._blocks(fit.design, group):
                list(self.pool.map(weigh_down, splits, [block] * len(splits)))
        error, penalty, coefficients = self._descend(fit.design, grams, fit.grams)
        if error > (1.0 if fit.design.layout.path == "dense" else HUBER_ALLOWANCE) * fit.error:
            return fit
        return replace(fit, error=error, penalty=penalty, coefficients=coefficients, robust=True)

    def _blocks(self, design: Design, group: int) -> Iterator[Floats]:
        """Yield a group's rows in chunks, each as (1 + terms + 1, rows): a constant, the terms and the response."""
        rows, response = self.parts[group]
        for chunk in design.chunks(rows):
            yield np.vstack([np.ones(chunk.terms.shape[1]), chunk.terms, response[chunk.rows]])

    def _summarise(self, design: Design, group: int) -> tuple[Floats, Floats, Floats]:
        """A group's Gram matrix, and the least and greatest value of each term and of the response."""
        size = len(design.products) + 2
        gram, low, high = np.zeros((size, size)), np.full(size - 1, np.inf), np.full(size - 1, -np.inf)
        for block in self._blocks(design, group):
            gram += block @ block.T
            low, high = np.minimum(low, block[1:].min(axis=1)), np.maximum(high, block[1:].max(axis=1))
        return gram, low, high

    def _training_grams(self, grams: dict[int, Floats]) -> list[Floats]:
        """Sum the groups' Gram matrices into one for each split's training rows, and a last for all rows."""
        totals = [grams[training[0]].copy() for training in self.fitted_on]
        for total, training in zip(totals, self.fitted_on, strict=True):
            for group in training[1:]:
                total += grams[group]
        return totals

    def _cross_validate(self, design: Design) -> Fit:
        """Fit one design on every split and on all the rows, at the penalty with the least held-out error."""
        sums = dict(zip(self.parts, self.pool.map(lambda g: self._summarise(design, g), self.parts), strict=True))
        grams = {group: gram for group, (gram, _, _) in sums.items()}
        low = np.array([np.min([sums[g][1] for g in training], axis=0) for training in self.fitted_on])
        high = np.array([np.max([sums[g][2] for g in training], axis=0) for training in self.fitted_on])
        margin = RANGE_MARGIN * (high - low)
        error, penalty, coefficients = self._descend(design, self._training_grams(grams), grams)
        return Fit(design, error, penalty, coefficients, low - margin, high + margin, grams)

    def _descend(self, design: Design, training: list[Floats], grams: dict[int, Floats]) -> tuple[float, float, Floats]:
        """Fit a design at its best penalty, and return the held-out error, that penalty and each split's coefficients.

        A dense design is fitted by ridge regression, and any other by the lasso. If some terms are rich, the fit is the
        mean of the lassos with and without them: cross-validation is too noisy to choose between those, and the mean
        needs no choice.
        """
        weights = penalty_weights(design.layout, list(design.products))
        if dense := design.layout.dense(design.basis):
            return self._shrink(design, list(dense.signals), weights, training, grams)
        rich = np.array([product.rich for product in design.products])
        choices = [np.where(rich, np.inf, weights), weights] if rich.any() else [weights]
        best_of_each = list(
            self.pool.map(lambda chosen: self._best_on_path(chosen, training, grams, design.layout.path), choices)
        )
        fits = np.mean([fits for _, fits in best_of_each], axis=0)
        return self._error(fits, grams), best_of_each[-1][0], fits

    def _shrink(
        self, design: Design, signals: list[str], weights: Floats, training: list[Floats], grams: dict[int, Floats]
    ) -> tuple[float, float, Floats]:
        """Do as `_descend` does by ridge regression, muting each signal in turn if that lowers the error."""

        def tried(chosen: Floats) -> tuple[float, float, Floats]:
            penalty, fits = self._best_on_path(chosen, training, grams, "dense")
            return self._error(fits, grams), penalty, fits

        channel_of_term = np.array([channel_of(product.context[0]) for product in design.products])
        best = tried(weights)
        if 1 < len(signals) <= MOST_MUTED:
            for name in signals:
                muted = np.where(channel_of_term == name, MUTED, weights)
                if (trial := tried(muted))[0] < best[0]:
                    best, weights = trial, muted
        return best

    def _best_on_path(
        self, weights: Floats, training: list[Floats], grams: dict[int, Floats], path: PathKind
    ) -> tuple[float, Floats]:
        """Lower the penalty until the held-out error has stopped falling; return the best penalty and its fits.

        The path here is that of the penalties. `path` chooses the solver and its patience: ridge if it is dense, and
        else the lasso.
        """
        # Dense summaries come standardised, bar any that does not really vary.
        solver = Ridge if path == "dense" else Lasso
        problems = [solver(gram, weights, standardise=path not in ("paper", "dense")) for gram in training]
        largest = max(problem.largest_penalty for problem in problems) or 1.0
        # The paper's columns are not standardised, so its error can stay level over decades of penalty.
        # Every penalty of a ridge is tried, since none costs anything.
        patience = {"paper": 10, "dense": np.inf}.get(path, 3)
        least, best, penalty, misses = np.inf, (largest, np.empty(0)), largest, 0
        while penalty > largest * SMALLEST_PENALTY and (misses < patience or penalty > largest / 20):
            fits = np.array([problem.solve(penalty) for problem in problems])
            # Rounding can leave a Gram matrix with no optimum, and no held-out error checks the fit on all rows.
            error = self._error(fits, grams) if np.isfinite(fits).all() else np.inf
            misses = 0 if error < 0.9995 * least else misses + 1
            if error < least:
                least, best = error, (penalty, fits)
            penalty *= PENALTY_STEP
        return best

    def _error(self, fits: Floats, grams: dict[int, Floats]) -> float:
        """The mean squared error of each split's fit on the group that the split holds out."""
        total = sum(squared_error(grams[held], fit) for held, fit in zip(self.held_out, fits, strict=False))
        return float(total / sum(grams[held][0, 0] for held in self.held_out))


def _share_to_beat(best: Fit, rows: int) -> float:
    """The share of the best fit's error that another must get under to take its place.

    Of a dozen lassos on few rows one will be lucky, so a ridge fit yields only to a gain beyond chance.
    """
    return min(WORTH_MORE_TERMS, 1 - float(rows**-0.5)) if best.design.layout.path == "dense" else WORTH_MORE_TERMS
