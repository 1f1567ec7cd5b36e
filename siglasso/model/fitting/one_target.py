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

MIN_ANCHORED_ROWS = 20


@dataclass(frozen=True)
class HeldOut:
    fitted: TargetFit
    distributions: Distributions
    withheld: Distributions
    group: Ints
    source: Source


@dataclass(frozen=True)
class Fitter:
    settings: TrainingSettings
    limits: tuple[float, float]
    engine: Engine
    pool: Executor
    step: Callable[[], None]

    def fit(self, basis: Basis, results: Results) -> HeldOut:
        rows, truth, everything = results.rows, results.truth, np.ones(len(results.rows), dtype=bool)
        source, unit, folds = self._first_folds(basis.target, results)
        cold, withheld = self._regress(basis, rows.without_results(), truth, everything, folds)
        anchored, distributions = None, withheld
        known = rows.result >= 0
        settled = ~results.too_soon[known]
        if self.settings.method == "auto" and settled.sum() >= MIN_ANCHORED_ROWS:
            later = self._folds(unit[known], rows.time[known], settled, in_time_order=folds.in_time_order)
            if later is not None:
                anchored, own = self._regress(basis, rows.where(known), truth[known], settled, later)
                distributions = withheld.overlaid(known, own)
        return HeldOut(
            TargetFit(basis=basis, cold=cold, anchored=anchored, judged_hours=judged_hours(basis, rows)),
            distributions,
            withheld,
            folds.group,
            source,
        )

    def _first_folds(self, target: str, results: Results) -> tuple[Source, Ints, Folds]:
        """The strictest way of holding out that there are enough results for, what it keeps whole, and its folds."""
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
            f"The readings of {target!r} are too few, or span too little time beside the horizon, "
            "to validate a forecast. Give a longer series or a shorter horizon."
        )

    def _folds(self, unit: Ints, time: Floats, fitted: Flags, *, in_time_order: bool) -> Folds | None:
        """Folds in which every split has rows to fit on and rows to score; None if there are too few."""
        if in_time_order:
            if not self.settings.horizon_hours or fitted.sum() < MIN_SERIES_RESULTS // 2:
                return None
            folds = time_folds(unit, time, self.settings.horizon_hours)
        else:
            folds = patient_folds(unit, self.settings.seed)
        present = set(folds.group[fitted].tolist())
        splits = [([g for g in known if g in present], held) for known, held in folds.splits if held in present]
        splits = [split for split in splits if split[0]]
        return Folds(folds.group, splits, folds.in_time_order) if len(splits) > 2 else None

    def _regress(
        self, basis: Basis, rows: Rows, truth: Floats, fitted: Flags, folds: Folds
    ) -> tuple[Regression, Distributions]:
        anchored = bool(rows.result[0] >= 0)
        fit = self._select(basis, rows.where(fitted), truth[fitted], folds, fitted)
        names = factor_names(basis, fit.design.layout, anchored=anchored)
        estimate, factors = np.full(len(rows), np.nan), np.zeros((len(names), len(rows)))
        table = np.zeros(len(rows), dtype=np.int64)
        for split, (_, held) in enumerate(folds.splits):
            own = folds.group == held
            evaluated = Evaluator(basis, _formula(fit, split), names, self.engine).evaluate(rows.where(own))
            estimate[own] = np.clip(evaluated.estimate, *self.limits)
            factors[:, own], table[own] = evaluated.factors, split
        usable, residual = fitted & ~np.isnan(estimate), truth - estimate
        spread, scales = fit_spread(residual, names, factors, lateness(basis, rows), table, usable)
        # Each split's intervals come from the other splits' residuals, so that reported coverage can miss.
        scaled = in_scales(residual, scales)
        quantiles = [np.array(residual_quantiles(scaled[usable & (table != own)])) for own in range(len(folds.splits))]
        self.step()
        regression = Regression(**dict(_formula(fit, -1)), spread=spread)
        return regression, Distributions.settled(estimate, scales, table, quantiles, self.limits)

    def _select(self, basis: Basis, rows: Rows, truth: Floats, folds: Folds, fitted: Flags) -> Fit:
        anchored, scale = bool(rows.result[0] >= 0), basis.scales[basis.target]
        if anchored:
            start, elapsed = rows.last_value, rows.gap - basis.horizon_hours
        else:
            start = np.full(len(rows), scale.centre)
            elapsed = rows.since_first(basis.vitals)
        elapsed = np.minimum(elapsed, basis.window_hours or np.inf)
        own_folds = Folds(folds.group[fitted], folds.splits, folds.in_time_order)
        selector = Selector(rows, (truth - start) / scale.spread, own_folds, self.pool)
        ladders = (
            (
                Design(basis, layout, products, self.engine)
                for layout, products in ladder(basis, path, self.settings.depth, elapsed, anchored=anchored)
            )
            for path in path_kinds(basis, self.settings.method, anchored=anchored)
        )
        fit = selector.choose(ladders, self.step)
        if fit is None:
            raise DataError(f"Every path has over {MAX_TERMS:,} terms. Use a smaller depth or fewer features.")
        return fit if self.settings.method == "paper" else selector.make_robust(fit)


def _formula(fit: Fit, split: int) -> Formula:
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
