"""Estimates at all 10,000 points of a path, against iisignature's prefixes times the coefficients."""

from collections.abc import Iterator
from functools import partial

import iisignature
import numpy as np
from sklearn.linear_model import Lasso
from threadpoolctl import threadpool_limits

from benchmarks.speed.measure import Row, faster, medians
from siglasso.arrays import Floats, Weights
from siglasso.model.signatures.prefixes import Paths
from siglasso.model.signatures.sums import weighted_sum
from siglasso.model.signatures.words import WordTree, all_words

POINTS = 10_000


def fitted_coefficients(channels: int, depth: int) -> Floats:
    """A lasso's, for 400 short paths and the end of a controlled differential equation that two channels drive."""
    steps = np.random.default_rng(1).normal(size=(400, 30, channels)) / 6
    response = np.zeros(len(steps))
    for step in steps.transpose(1, 0, 2):
        response += np.cos(response) * step[:, 0] + np.tanh(response + 0.5) * step[:, 1]
    terms = iisignature.sig(np.pad(steps, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1), depth)
    return Lasso(alpha=0.025).fit(terms / terms.std(axis=0), response).coef_ / terms.std(axis=0)


def compare(channels: int, depth: int, coefficients: Floats, *targets: str) -> Iterator[Row]:
    points = np.random.default_rng(0).normal(size=(POINTS, channels)).cumsum(axis=0) / 100
    paths, used = Paths(points, np.minimum(np.arange(POINTS), 1.0), np.arange(POINTS)), np.flatnonzero(coefficients)
    words = all_words(range(channels), depth)
    tree, weights = WordTree(words[index] for index in used), coefficients[used]

    def peer() -> Floats:
        return iisignature.sig(points, depth, 2) @ coefficients

    terms = iisignature.sig(points, depth, 2)[:, used]
    low, high = np.quantile(terms, [0.005, 0.995], axis=0)
    no_limit = np.full(len(used), np.inf)
    summed = partial(weighted_sum, paths, tree, Weights(weights, -no_limit, no_limit))
    clipped = partial(weighted_sum, paths, tree, Weights(weights, low, high))
    np.testing.assert_allclose(summed()[1:], peer(), atol=1e-9)
    np.testing.assert_allclose(clipped()[1:], terms.clip(low, high) @ weights, atol=1e-9)
    del terms
    papers, default, theirs = medians(summed, clipped, peer)
    work = f"Estimates, {channels} channels at depth {depth}, {len(used):,} of {len(words):,} terms"
    yield faster(f"{work}, by the default method", default, theirs, targets[0])
    yield faster("The same by the paper's method", papers, theirs, targets[1])


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        for channels, depth in ((9, 3), (8, 4)):
            every = np.random.default_rng(0).normal(size=len(all_words(range(channels), depth)))
            yield from compare(channels, depth, every, "8x faster", "10x faster")
            yield from compare(channels, depth, fitted_coefficients(channels, depth), "30x faster", "30x faster")
