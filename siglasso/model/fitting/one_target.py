"""Fits one target's cold and anchored regressions, and estimates each training row from folds that held it out."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from siglasso.arrays import Flags, Floats, Ints
from siglasso.errors import DataError
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.evaluator import Evaluator, lateness
from siglasso.model.estimates.intervals import in_scales, residual_quantiles
from siglasso.model.estimates.judged_times import judged_hours
from siglasso.model.fitting.folds import FOLDS, MIN_SERIES_RESULTS, Folds, patient_folds, time_folds
from siglasso.model.fitting.selection import Fit, Selector
from siglasso.model.fitting.spread import factor_names, fit_spread
from siglasso.model.series.basis import Basis
from siglasso.model.series.results import Results
from siglasso.model.series.rows import Rows
from siglasso.model.settings import Engine, TrainingSettings
from siglasso.model.stored.formula import UNCLIPPED, Formula, Regression, TargetFit, Term
from siglasso.model.stored.report import Source
from siglasso.model.terms.design import Design
from siglasso.model.terms.products import MAX_TERMS, ladder, path_kinds
from siglasso.notices import notice, values

MIN_ANCHORED_ROWS = 20


@dataclass(frozen=True)
class HeldOut:
    """One target's fit, with each training row as it was estimated by a fit that held the row out."""

    fitted: TargetFit
    distributions: Distributions
    withheld: Distributions
    """The same rows estimated cold, with every earlier result withheld."""
    group: Ints
    """Each row's fold."""
    source: Source


@dataclass(frozen=True)
class Fitter:
    """Fits one target's regressions by cross-validation. It calls `step` after each stage, to report progress."""

    settings: TrainingSettings
    limits: tuple[float, float]
    engine: Engine
    pool: Executor
    step: Callable[[], None]

    def fit(self, basis: Basis, results: Results) -> HeldOut:
        """Fit the cold regression, which uses no earlier result, and the anchored one, which starts from the latest.

        There is no anchored one with the paper's method, or if too few results follow an earlier one. Returns the fit
        with each row's held-out estimate.
        """
        rows, truth = results.rows, results.truth
        everything = np.ones(len(rows), dtype=bool)
        source, unit, folds = self._first_folds(basis.target, results)
        cold, withheld = self._regress(basis, rows.without_results(), truth, everything, folds)
        anchored, distributions = None, withheld
        has_result = rows.result >= 0
        settled = ~results.too_soon[has_result]
        if self.settings.method == "auto" and settled.sum() >= MIN_ANCHORED_ROWS:
            anchored_folds = self._folds(
                unit[has_result], rows.time[has_result], settled, in_time_order=folds.in_time_order
            )
            if anchored_folds is not None:
                anchored, after_result = self._regress(
                    basis, rows.where(has_result), truth[has_result], settled, anchored_folds
                )
                distributions = withheld.overlaid(has_result, after_result)
        return HeldOut(
            TargetFit(basis=basis, cold=cold, anchored=anchored, judged_hours=judged_hours(basis, rows)),
            distributions,
            withheld,
            folds.group,
            source,
        )

    def _first_folds(self, target: str, results: Results) -> tuple[Source, Ints, Folds]:
        """Choose the first way of holding out that there are enough results for: people, later times, or stays.

        Later times are only for a forecast. Returns its name, the person or stay of each row, and its folds, or raises
        a `DataError` if no way will do.
        """
        rows, everything = results.rows, np.ones(len(results.rows), dtype=bool)
        ways: dict[Source, Ints] = {
            "patients held out": results.person,
            "later times held out": results.person,
            "stays held out": rows.patient,
        }
        for source, unit in ways.items():
            in_time_order = source == "later times held out"
            if not in_time_order and len(np.unique(unit)) < FOLDS:
                continue
            if folds := self._folds(unit, rows.time, everything, in_time_order=in_time_order):
                return source, unit, folds
        raise DataError(
            notice(
                "too_little_data",
                "The readings of {target} are too few, or span too little time beside the horizon, "
                "to validate a forecast. Give a longer series or a shorter horizon.",
                target=values.channel(target),
            )
        )

    def _folds(self, unit: Ints, time: Floats, fitted: Flags, *, in_time_order: bool) -> Folds | None:
        """Folds in which every split has rows to fit on and rows to score; None if there are too few.

        `unit` is each row's person or stay, and `fitted` marks the rows that count. It takes three splits, and only a
        forecast has folds in time order.
        """
        if in_time_order:
            if not self.settings.horizon_hours or fitted.sum() < MIN_SERIES_RESULTS // 2:
                return None
            folds = time_folds(unit, time, self.settings.horizon_hours)
        else:
            folds = patient_folds(unit, self.settings.seed)
        present = set(folds.group[fitted].tolist())
        splits = [([g for g in training if g in present], held) for training, held in folds.splits if held in present]
        splits = [split for split in splits if split[0]]
        return Folds(folds.group, splits, folds.in_time_order) if len(splits) > 2 else None

    def _regress(
        self, basis: Basis, rows: Rows, truth: Floats, fitted: Flags, folds: Folds
    ) -> tuple[Regression, Distributions]:
        """Fit one regression and its spread on the rows that `fitted` marks, and estimate every row held out."""
        anchored = bool(rows.result[0] >= 0)
        fit = self._select(basis, rows.where(fitted), truth[fitted], folds, fitted)
        names = factor_names(basis, fit.design.layout, anchored=anchored)
        estimate, factors = np.full(len(rows), np.nan), np.zeros((len(names), len(rows)))
        table = np.zeros(len(rows), dtype=np.int64)
        for split, (_, held) in enumerate(folds.splits):
            held_rows = folds.group == held
            evaluated = Evaluator(basis, _formula(fit, split), names, self.engine).evaluate(rows.where(held_rows))
            estimate[held_rows] = np.clip(evaluated.estimate, *self.limits)
            factors[:, held_rows], table[held_rows] = evaluated.factors, split
        usable, residual = fitted & ~np.isnan(estimate), truth - estimate
        spread, scales = fit_spread(residual, names, factors, lateness(basis, rows), table, usable)
        # Each split's intervals come from the other splits' residuals, so that reported coverage can miss.
        scaled = in_scales(residual, scales)
        quantiles = [
            np.array(residual_quantiles(scaled[usable & (table != split)])) for split in range(len(folds.splits))
        ]
        self.step()
        regression = Regression(**dict(_formula(fit, -1)), spread=spread)
        return regression, Distributions.settled(estimate, scales, table, quantiles, self.limits)

    def _select(self, basis: Basis, rows: Rows, truth: Floats, folds: Folds, fitted: Flags) -> Fit:
        """Choose a regression's path, depth and penalty by cross-validation.

        `rows` are those that `fitted` marks among the rows of `folds`. The fit is then made robust, unless the method
        is the paper's. It is refused if every path has too many terms.
        """
        anchored, scale = bool(rows.result[0] >= 0), basis.scales[basis.target]
        if anchored:
            start, elapsed = rows.last_value, rows.gap - basis.horizon_hours
        else:
            start = np.full(len(rows), scale.centre)
            elapsed = rows.since_first(basis.vitals)
        elapsed = np.minimum(elapsed, basis.window_hours or np.inf)
        fitted_folds = Folds(folds.group[fitted], folds.splits, folds.in_time_order)
        selector = Selector(rows, (truth - start) / scale.spread, fitted_folds, self.pool)
        ladders = (
            (
                Design(basis, layout, products, self.engine)
                for layout, products in ladder(basis, path, self.settings.depth, elapsed, anchored=anchored)
            )
            for path in path_kinds(basis, self.settings.method, anchored=anchored)
        )
        fit = selector.choose(ladders, self.step)
        if fit is None:
            raise DataError(
                notice(
                    "too_many_terms",
                    "Every path has over {limit:,} terms. Use a smaller depth or fewer features.",
                    limit=MAX_TERMS,
                )
            )
        return fit if self.settings.method == "paper" else selector.make_robust(fit)


def _formula(fit: Fit, split: int) -> Formula:
    """One split's fit as a formula to store, without the terms that it does not use. Split -1 is of all the rows."""
    coefficients, low, high = fit.coefficients[split], fit.low[split], fit.high[split]
    if fit.design.layout.path == "paper":
        # As published, nothing is clipped: a path of length 1 already keeps every term within ±1.
        low, high = np.full(len(low), -UNCLIPPED), np.full(len(high), UNCLIPPED)
    terms = [
        Term(context=list(product.context), word=list(product.word), coefficient=coefficient, low=least, high=most)
        for product, coefficient, least, most in zip(fit.design.products, coefficients[1:], low, high, strict=False)
        if coefficient
    ]
    return Formula(
        layout=fit.design.layout,
        penalty=fit.penalty,
        robust=fit.robust,
        intercept=coefficients[0],
        terms=terms,
        low=low[-1],
        high=high[-1],
    )
