"""Evaluates a stored formula on rows."""

from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Weights, clipped, columns_of, weigh
from siglasso.kernels import kernel
from siglasso.model.estimates.intervals import scales_of
from siglasso.model.series.basis import Basis
from siglasso.model.series.rows import Rows
from siglasso.model.settings import Engine
from siglasso.model.signatures.prefixes import Paths, signature_chunks
from siglasso.model.signatures.sums import weighted_sum
from siglasso.model.stored.formula import UNCLIPPED, Formula
from siglasso.model.stored.spread import Spread
from siglasso.model.terms.design import Design, Factors, Product


class Evaluated(NamedTuple):
    """What a formula gives for some rows."""

    estimate: Floats
    factors: Floats
    """The context that was asked for, as (factors, rows). Given a spread, the two scales that it makes of that."""
    parts: Floats
    """What each of the given shares of the terms adds, in the target's unit, as (parts, rows)."""


class Evaluator:
    """A stored formula, made ready to evaluate on many rows. `factors` names the context to return as well."""

    def __init__(self, basis: Basis, formula: Formula, factors: list[str], engine: Engine) -> None:
        self.basis, self.formula = basis, formula
        products = [Product(tuple(term.context), tuple(term.word)) for term in formula.terms]
        self.design = Design(basis, formula.layout, products, engine)
        self.weights = Weights(*columns_of([(term.coefficient, term.low, term.high) for term in formula.terms], 3))
        self.factors = np.array([self.design.column[name] for name in factors], dtype=np.int64)
        self._word_weights = None
        if engine == "numba" and len(self.design.tree.words) == len(products) and not any(p.context for p in products):
            by_word = Weights(*(column[np.argsort(self.design.factors.word)] for column in self.weights))
            by_word.low[by_word.low <= -UNCLIPPED], by_word.high[by_word.high >= UNCLIPPED] = -np.inf, np.inf
            self._word_weights = by_word

    def evaluate(self, rows: Rows, shares: Floats | None = None, spread: Spread | None = None) -> Evaluated:
        """Estimate each row, and give its factors, or the scales that `spread` makes of them.

        `shares` asks for the parts of an explanation. It is (parts, terms + 1), and its last column is the intercept's.
        """
        formula, scale, late = self.formula, self.basis.scales[self.basis.target], lateness(self.basis, rows)
        response, factors = np.empty(len(rows)), np.empty((2 if spread else len(self.factors), len(rows)))
        parts = np.empty((0 if shares is None else len(shares), len(rows)))

        def store(place: slice, sums: Floats, context: Floats) -> None:
            wanted = context[self.factors]
            response[place] = sums + formula.intercept
            factors[:, place] = scales_of(spread, wanted, late[place]) if spread else wanted

        if shares is None:
            for batch, paths, context in self.design.traced(rows):
                store(batch, self._summed(paths, context), context)
        else:
            coefficient, low, high = (column[:, None] for column in self.weights)
            for chunk in self.design.chunks(rows):
                store(chunk.rows, weigh(chunk.terms, self.weights), chunk.context)
                added = coefficient * np.clip(chunk.terms, low, high)
                parts[:, chunk.rows] = shares[:, :-1] @ added + shares[:, -1:] * formula.intercept
        start, weight = self.start_and_weight(rows)
        response = np.minimum(np.maximum(response, formula.low), formula.high)
        return Evaluated(
            start + weight * scale.spread * response, factors, parts * weight * scale.spread if len(parts) else parts
        )

    def _summed(self, paths: Paths, context: Floats) -> Floats:
        """Sum the weighted terms at each stop of the paths, without forming them singly as an explanation must."""
        design = self.design
        if self._word_weights:
            return weighted_sum(paths, design.tree, self._word_weights)
        sums = np.zeros(len(paths.stops))
        for part, words in signature_chunks(paths, design.tree, design.engine):
            _add_products(context, part.start, words, design.factors, self.weights, sums[part])
        return sums

    def start_and_weight(self, rows: Rows) -> tuple[Floats, Floats]:
        """The level that each row's response is added to, and the share of the response that counts.

        A row with no result starts from the training mean. One with a result starts from that, and leaves it smoothly.
        The rows must all be of one sort, since the first decides.
        """
        if not len(rows) or rows.result[0] < 0:
            return np.full(len(rows), self.basis.scales[self.basis.target].centre), np.ones(len(rows))
        return rows.last_value, self.basis.opened(rows.gap)


@kernel
def _add_products(context: Floats, first: int, words: Floats, factors: Factors, weights: Weights, sums: Floats) -> None:
    """Add each term, clipped and weighted, to `sums`, whose rows start at the column `first` of `context`."""
    for term in range(len(factors.word)):
        left, middle, right, word = factors.left[term], factors.middle[term], factors.right[term], factors.word[term]
        a, b, c = context[left, first:], context[middle, first:], context[right, first:]
        d = words[word] if word >= 0 else context[0]
        coefficient, low, high = weights.coefficient[term], weights.low[term], weights.high[term]
        for row in range(len(sums)):
            sums[row] += coefficient * clipped(a[row] * b[row] * c[row] * d[row], low, high)


def lateness(basis: Basis, rows: Rows) -> Floats:
    """The time since each row's result, in usual gaps between results. It is 0 for a row without one."""
    return np.where(rows.result >= 0, rows.gap / basis.usual_gap, 0.0)
