"""From rows to signature terms: the one road that training and prediction share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from siglasso.arrays import Floats, Ints, columns_of
from siglasso.kernels import kernel
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import Cohort, CohortArrays
from siglasso.model.series.dense import Dense
from siglasso.model.series.grid import Grid, Scaling, carry_forward
from siglasso.model.series.rows import RowArrays, Rows, batches
from siglasso.model.settings import MAX_DEPTH, Engine
from siglasso.model.signatures.causal_path import PathShape, Spans, causal_paths
from siglasso.model.signatures.paper_path import paper_paths
from siglasso.model.signatures.prefixes import Paths, signature_chunks
from siglasso.model.signatures.words import Word, WordTree
from siglasso.model.terms.context import Starts, context_columns, context_names
from siglasso.model.terms.dense import dense_names, write_dense
from siglasso.records import Frozen, Positive

PathKind = Literal["plain", "origin", "integrals", "context", "window", "dense", "paper"]
WITH_CONTEXT = ("context", "window", "dense")

CONTEXT_CLIP = 4.0
"""The standard deviations at which a path with context clips levels. Those paths are for noisy records; the others
keep all but absurd levels."""
PLAIN_CLIP = 50.0
MOST_ROWS = 30_000
"""The most rows traced at a time, since each has hundreds of columns of context, and one stay can have millions."""


class TermLayout(Frozen):
    """How a regression's path is made."""

    path: PathKind
    depth: int = Field(ge=1, le=MAX_DEPTH)
    clock_hours: Positive = Field(description="The linear clock's unit; the other saturates in half of it.")
    clock_cap_hours: Positive

    def channels(self, basis: Basis) -> list[str]:
        """The channels that the path traces."""
        return [*basis.vitals, basis.target] if self.path == "window" else basis.vitals

    def dense(self, basis: Basis) -> Dense | None:
        """The dense signals that this layout summarises, if any."""
        return basis.dense if self.path == "dense" else None

    def context(self, basis: Basis) -> list[str]:
        """The names of the columns of context, in order."""
        return [*context_names(self.channels(basis), basis), *dense_names(self.dense(basis))]

    def letters(self, basis: Basis) -> list[str | None]:
        """The channel behind each letter of the path; none for a clock."""
        clocks = [None] * (1 if self.path == "paper" else 2)
        return [*clocks, *self.channels(basis) * (2 if self.path == "integrals" else 1)]


class Product(NamedTuple):
    """A term: up to three context columns times one word."""

    context: tuple[str, ...] = ()
    word: Word = ()
    rich: bool = False
    """Whether only the richer of two averaged lassos may use it."""


class Factors(NamedTuple):
    """For each term: three columns of the context, of which 0 is the constant, and a word's index or -1."""

    left: Ints
    middle: Ints
    right: Ints
    word: Ints


class RowBlock(NamedTuple):
    """The terms and the context of a range of rows."""

    rows: slice
    terms: Floats
    """Terms by rows."""
    context: Floats


class Design:
    """A regression's terms, ready to be computed for any rows."""

    def __init__(self, basis: Basis, layout: TermLayout, products: Sequence[Product], engine: Engine) -> None:
        self.basis, self.layout, self.products, self.engine = basis, layout, products, engine
        self._width = len(layout.channels(basis))
        self.column = {name: i for i, name in enumerate(layout.context(basis))}
        self._summaries = len(dense_names(layout.dense(basis)))
        self.tree = WordTree(sorted({product.word for product in products if product.word}))
        words = {word: index for index, word in enumerate(self.tree.words)}
        factors = np.zeros((len(Factors._fields), len(products)), dtype=np.int64)
        self.factors = Factors(*factors)
        for term, (context, word, _) in enumerate(products):
            factors[: len(context), term] = [self.column[name] for name in context]
            self.factors.word[term] = words.get(word, -1)
        self.scaling = Scaling(*columns_of([_scaling_of(basis, layout, name) for name in basis.channels], 5))
        self._shape = PathShape(
            clock_hours=float(layout.clock_hours),
            clock_cap_hours=float(layout.clock_cap_hours),
            saturation_hours=layout.clock_hours / 2,
            from_origin=layout.path != "plain",
            integrals=layout.path == "integrals",
        )

    def chunks(self, rows: Rows) -> Iterator[RowBlock]:
        """Yield the value of every term, a range of rows at a time, so that memory stays bounded."""
        for batch, paths, context in self.traced(rows):
            for part, words in signature_chunks(paths, self.tree, self.engine):
                place = slice(batch.start + part.start, batch.start + part.stop)
                yield RowBlock(place, _multiply(context, part.start, words, self.factors), context[:, part])

    def traced(self, rows: Rows) -> Iterator[tuple[slice, Paths, Floats]]:
        """Yield each batch's range of rows, its paths and its context. The rows all have a result, or none has.

        The context is the numbers that are fixed while a path is traced, as (columns, rows).
        """
        basis, layout = self.basis, self.layout
        cut = bool(basis.window_hours or (layout.path == "paper" and basis.horizon_hours))
        if layout.path == "paper":
            rows = replace(rows, cohort=rows.cohort.accumulated(basis.amounts))
        for batch, batch_rows in batches(basis, rows, cut=cut):
            cohort = batch_rows.cohort.leading(self._width)
            grid = carry_forward(cohort, self.scaling)
            for first in range(0, len(batch_rows), MOST_ROWS):
                part = batch_rows.where(slice(first, first + MOST_ROWS)) if len(batch_rows) > MOST_ROWS else batch_rows
                place = slice(batch.start + first, batch.start + first + len(part))
                yield place, *self._trace(part, cohort, grid)

    def _trace(self, rows: Rows, cohort: Cohort, grid: Grid) -> tuple[Paths, Floats]:
        """Draw the paths of some rows, and compute their context as (columns, rows)."""
        basis, layout = self.basis, self.layout
        origin, anchor = _starts(cohort.arrays, rows.measured.series.arrays, rows.arrays)
        since = origin if layout.path == "window" else anchor
        context = context_columns(basis, self.scaling, rows, grid, Starts(origin, anchor, since), self._summaries)
        if dense := layout.dense(basis):
            write_dense(dense, rows, origin, context[-self._summaries :])
        if layout.path == "paper":
            return paper_paths(cohort, rows.patient, rows.until), context
        return causal_paths(grid, Spans(rows.patient, since, rows.until), self._shape), context


def _scaling_of(basis: Basis, layout: TermLayout, channel: str) -> tuple[float, ...]:
    """How one channel is standardised in this layout, as the fields of `Scaling`."""
    scale = basis.scales[channel]
    if layout.path not in WITH_CONTEXT or channel in basis.amounts:
        return scale.centre, scale.spread, PLAIN_CLIP, 0.0, float(channel in basis.amounts)
    if scale.logged and (channel in basis.vitals or channel in basis.results):
        return scale.logged.centre, scale.logged.spread, CONTEXT_CLIP, scale.logged.offset, 0.0
    return scale.centre, scale.spread, CONTEXT_CLIP, 0.0, 0.0


@kernel
def _starts(traced: CohortArrays, measured: CohortArrays, rows: RowArrays) -> tuple[Floats, Floats]:
    """Find each row's origin and anchor: the time of the first reading that it may know, and that of its result.

    Without a result, the anchor is the origin.
    """
    start, end, time, _ = traced
    patient, _, until, result = rows
    origin, anchor = until.copy(), until.copy()
    for row in range(len(patient)):
        for c in range(start.shape[1]):
            if start[patient[row], c] < end[patient[row], c]:
                origin[row] = min(origin[row], time[start[patient[row], c]])
        if result[row] >= 0:
            origin[row] = min(origin[row], measured.time[measured.start[patient[row], 0]])
        anchor[row] = measured.time[result[row]] if result[row] >= 0 else origin[row]
    return origin, anchor


@kernel
def _multiply(context: Floats, first: int, words: Floats, factors: Factors) -> Floats:
    """Form the terms, as (terms, rows), from `words` and from the rows of `context` that start at `first`."""
    size = words.shape[1]
    terms = np.empty((len(factors.word), size))
    for term in range(len(terms)):
        left, middle, right, word = factors.left[term], factors.middle[term], factors.right[term], factors.word[term]
        a, b, c = context[left, first:], context[middle, first:], context[right, first:]
        d = words[word] if word >= 0 else context[0, :size]
        for row in range(size):
            terms[term, row] = a[row] * b[row] * c[row] * d[row]
    return terms
