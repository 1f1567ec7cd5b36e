"""Weighted sums of signature terms at every prefix of a path, without ever forming the terms.

A term is a running total, and each addition must wait for the one before. So a block of steps is cut into lanes that
follow each other in time, and are advanced side by side: step s of lane l is at `s * LANES + l`.
"""

import numpy as np

from siglasso.arrays import Floats, Weights, clipped
from siglasso.kernels import kernel
from siglasso.model.signatures.prefixes import Paths
from siglasso.model.signatures.words import Nodes, WordTree

STEPS, LANES = 16, 32
BLOCK = STEPS * LANES


def weighted_sum(paths: Paths, tree: WordTree, weights: Weights) -> Floats:
    """At each stop, the sum over the tree's words of a coefficient times the clipped term."""
    by_node = Weights(*(np.append(column, 0.0)[tree.nodes.word] for column in weights))
    is_linear = bool(np.isinf(weights.low).all() and np.isinf(weights.high).all())
    return _sum_prefixes(paths, tree.nodes, by_node, is_linear)[paths.stops]


@kernel
def _sum_prefixes(paths: Paths, nodes: Nodes, weights: Weights, is_linear: bool) -> Floats:
    """The weighted sum at every point of the paths, by the recurrence of `prefixes`. `weights` is by node.

    With no clipping (`is_linear`), only the sum's gains are added, and a leaf needs no total.
    """
    points, continues, _ = paths
    lengths, letters, heights, _, depth = nodes
    coefficient, low, high = weights
    sums, state = np.zeros(len(points)), np.zeros(len(lengths))
    step, horner = np.zeros((points.shape[1], BLOCK)), np.ones((depth + 1, depth + 2, BLOCK))
    # After each step, a word's value is its `term` plus the `start` of its lane.
    term, start, added, keep = np.zeros(BLOCK), np.zeros(LANES), np.zeros(BLOCK), np.ones(BLOCK)
    for node in range(len(lengths) if len(points) and not is_linear else 0):
        sums[0] += coefficient[node] * clipped(0.0, low[node], high[node])
    for done in range(0, len(points) - 1, BLOCK):
        size, is_whole = min(BLOCK, len(points) - 1 - done), True
        added[:] = 0.0
        for t in range(size):
            at, goes_on = _place(t), continues[done + 1 + t]
            keep[at], is_whole = goes_on, is_whole and goes_on != 0
            for letter in range(points.shape[1]):
                step[letter, at] = (points[done + t + 1, letter] - points[done + t, letter]) * goes_on
        for node in range(len(lengths)):
            length, letter, height = lengths[node], letters[node], heights[node]
            weight, least, most = coefficient[node], low[node], high[node]
            if is_linear:
                for i in range(BLOCK):
                    added[i] += weight * horner[length - 1, 1, i] * step[letter, i]
                if not height:
                    continue
            total = state[node]
            if is_whole:
                for lane in range(LANES):
                    lane_total = 0.0
                    for s in range(STEPS):
                        i = s * LANES + lane
                        term[i] = lane_total = lane_total + horner[length - 1, 1, i] * step[letter, i]
                for lane in range(LANES):
                    start[lane], total = total, total + term[BLOCK - LANES + lane]
            else:  # A path begins in this block, which is rare enough for one step at a time.
                start[:] = 0.0
                for t in range(size):
                    i = _place(t)
                    term[i] = total = total * keep[i] + horner[length - 1, 1, i] * step[letter, i]
            state[node] = total
            if weight and not is_linear:
                for s in range(STEPS):
                    for lane in range(LANES):
                        i = s * LANES + lane
                        added[i] += weight * clipped(term[i] + start[lane], least, most)
            for m in range(1, height + 1):
                share = 1.0 / (m + 1)
                for s in range(STEPS):
                    for lane in range(LANES):
                        i = s * LANES + lane
                        back = horner[length - 1, m + 1, i] * share - horner[length - 1, 1, i]
                        horner[length, m, i] = term[i] + start[lane] + back * step[letter, i]
        total = sums[done]
        for t in range(size):
            at = _place(t)
            sums[done + 1 + t] = total = total * keep[at] + added[at] if is_linear else added[at]
    return sums


@kernel
def _place(t: int) -> int:
    """Where a block's step t is kept, so that the same step of every lane is side by side."""
    return t % STEPS * LANES + t // STEPS
