"""Signature terms of every prefix of a path, in one pass."""

import importlib
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints, dot
from siglasso.errors import ModelError
from siglasso.kernels import kernel
from siglasso.model.settings import Engine
from siglasso.model.signatures.words import Nodes, WordTree

BLOCK = 128
"""Points handled at a time, so that the kernel's buffers stay in the first-level cache."""

CHUNK_STOPS = 1024


class Paths(NamedTuple):
    """Piecewise linear paths laid end to end."""

    points: Floats
    """Points by letters."""
    continues: Floats
    """0 at a path's first point, else 1."""
    stops: Ints
    """The points at which the signature is wanted, never falling."""


def signature_chunks(paths: Paths, tree: WordTree, engine: Engine) -> Iterator[tuple[slice, Floats]]:
    """Yield a range of stops and their terms (words by stops), in chunks so that memory stays bounded."""
    if engine == "iisignature":
        yield from _reference_chunks(paths, tree)
        return
    state, done = np.zeros(len(tree.nodes.word)), 0
    for first in range(0, len(paths.stops), CHUNK_STOPS):
        stops = paths.stops[first : first + CHUNK_STOPS]
        terms = np.empty((len(tree.words), len(stops)))
        _advance(Paths(paths.points, paths.continues, stops), tree.nodes, done, state, terms)
        done = int(stops[-1])
        yield slice(first, first + len(stops)), terms


@kernel
def _advance(paths: Paths, nodes: Nodes, done: int, state: Floats, terms: Floats) -> None:
    """Move `state`, the signature at point `done`, on to the last stop, and write it into `terms` at each stop.

    Chen's identity in Horner form. For a step d and the word wa, with A(empty, m) = 1:
        S'(wa) = S(wa) + A(w, 1) d[a]        A(wa, m) = S(wa) + A(w, m + 1) d[a] / (m + 1)
    The inner loops run over time, so they vectorise however few words there are.
    """
    points, continues, stops = paths
    lengths, letters, heights, words, depth = nodes
    step = np.empty((points.shape[1], BLOCK))
    horner = np.ones((depth + 1, depth + 2, BLOCK))
    running = np.empty(BLOCK + 1)
    stop = 0
    while stop < len(stops):
        size = min(BLOCK, stops[-1] - done)
        keep = continues[done + 1 : done + 1 + size]
        for t in range(size):
            for letter in range(points.shape[1]):
                step[letter, t] = (points[done + t + 1, letter] - points[done + t, letter]) * keep[t]
        next_stop = stop
        while next_stop < len(stops) and stops[next_stop] <= done + size:
            next_stop += 1
        places = (stops[stop:next_stop] - done).astype(np.uint32)  # Unsigned, so no index is checked for wrapping.
        is_passed_through = next_stop == stop and size == BLOCK and keep.all()
        for node in range(len(lengths)):
            length, letter, height, word = lengths[node], letters[node], heights[node], words[node]
            move, parent = step[letter], horner[length - 1, 1]
            if is_passed_through and not height:
                state[node] += dot(parent, move)
                continue
            total = running[0] = state[node]
            for t in range(size):
                total = total * keep[t] + parent[t] * move[t]
                running[t + 1] = total
            state[node] = total
            for m in range(1, height + 1):
                partial, above, share = horner[length, m], horner[length - 1, m + 1], 1.0 / (m + 1)
                for t in range(size):
                    partial[t] = running[t] + above[t] * move[t] * share
            if word >= 0:
                row = terms[word, stop:next_stop]
                for index in range(len(row)):
                    row[index] = running[places[index]]
        stop, done = next_stop, done + size


def reference_engine() -> ModuleType:
    """Import iisignature, the optional engine that the kernels are checked against, or say how to get it."""
    try:
        return importlib.import_module("iisignature")
    except ImportError:
        raise ModelError(
            "The iisignature engine is selected but not installed. Install numpy, setuptools and wheel, then run "
            "`pip install --no-build-isolation iisignature`; or use the numba engine."
        ) from None


def _reference_chunks(paths: Paths, tree: WordTree) -> Iterator[tuple[slice, Floats]]:
    """Yield what `signature_chunks` does, computed by iisignature, one path at a time."""
    iisignature = reference_engine()
    dimension = paths.points.shape[1]
    # Reading a word as a number in bijective base `dimension` gives its place in iisignature's order.
    columns = [sum((letter + 1) * dimension**i for i, letter in enumerate(word[::-1])) - 1 for word in tree.words]
    starts = np.flatnonzero(paths.continues == 0)
    edges = [*np.searchsorted(paths.stops, starts), len(paths.stops)]
    for start, first, last in zip(starts, edges, edges[1:], strict=False):
        stops = paths.stops[first:last] - start
        terms = np.zeros((len(columns), len(stops)))
        if columns and len(stops) and stops[-1] > 0:
            prefixes = iisignature.sig(paths.points[start : start + stops[-1] + 1], tree.depth, 2)
            terms[:, stops > 0] = prefixes[np.ix_(stops[stops > 0] - 1, columns)].T
        yield slice(first, last), terms
