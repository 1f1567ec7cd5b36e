import sys

import iisignature
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso.arrays import Weights
from siglasso.errors import ModelError
from siglasso.model.signatures.prefixes import Paths, reference_engine, signature_chunks
from siglasso.model.signatures.sums import weighted_sum
from siglasso.model.signatures.words import WordTree, all_words, word_count


def signatures(paths, tree, engine="numba"):
    terms = np.full((len(tree.words), len(paths.stops)), np.nan)
    for stops, chunk in signature_chunks(paths, tree, engine):
        terms[:, stops] = chunk
    return terms


def one_path(points):
    continues = np.ones(len(points))
    continues[0] = 0
    return Paths(points, continues, np.arange(len(points)))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 6), st.integers(1, 6), st.integers(2, 1300), st.integers(0, 2**31))
def test_every_prefix_agrees_with_iisignature(dimension, depth, length, seed):
    while word_count(dimension, depth) > 1600:
        depth -= 1
    points = np.random.default_rng(seed).normal(size=(length, dimension)).cumsum(axis=0) / np.sqrt(length)
    terms = signatures(one_path(points), WordTree(all_words(range(dimension), depth)))
    assert not terms[:, 0].any()
    np.testing.assert_allclose(terms[:, 1:].T, iisignature.sig(points, depth, 2), rtol=0, atol=1e-10)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**31))
def test_engines_agree_on_some_words_at_some_stops_of_several_paths(seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(700, 3)) / 3
    continues = (random.random(700) > 0.05).astype(float)
    continues[0] = 0
    paths = Paths(points, continues, np.sort(random.integers(0, 700, 90)))
    tree = WordTree(word for word in all_words(range(3), 4) if random.random() < 0.1)
    np.testing.assert_allclose(signatures(paths, tree), signatures(paths, tree, "iisignature"), rtol=0, atol=1e-10)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**31), st.sampled_from([0.05, 0.5, 1.0]), st.sampled_from([0.0, 0.05]))
def test_a_weighted_sum_agrees_with_iisignature(seed, share_of_words, share_of_restarts):
    random = np.random.default_rng(seed)
    continues = np.append(0.0, random.random(399) >= share_of_restarts)
    paths = Paths(random.normal(size=(400, 6)) / 9, continues, np.sort(random.integers(0, 400, 90)))
    tree = WordTree(word for word in all_words(range(6), 3) if random.random() < share_of_words)
    coefficient, low = random.normal(size=(2, len(tree.words)))
    terms, no_limit = signatures(paths, tree, "iisignature"), np.full(len(low), np.inf)
    for least, most in ((-no_limit, no_limit), (low / 50 - 0.01, low / 50 + 0.02)):
        expected = coefficient @ terms.clip(least[:, None], most[:, None])
        summed = weighted_sum(paths, tree, Weights(coefficient, least, most))
        np.testing.assert_allclose(summed, expected, rtol=0, atol=1e-10)


def test_a_corner_by_hand():
    corner = one_path(np.array([[0.0, 0.0], [2.0, 0.0], [2.0, 3.0]]))
    assert signatures(corner, WordTree(all_words(range(2), 2)))[:, -1].tolist() == [2, 3, 2, 6, 0, 4.5]


def test_an_absent_reference_engine_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "iisignature", None)
    with pytest.raises(ModelError, match="no-build-isolation"):
        reference_engine()
