"""The lasso solved exactly, on the columns that are in use.

With the signs s of those columns known, the optimum solves G θ = c − penalty · s. Signature terms are so correlated
that coordinate descent needs hundreds of sweeps for that. Here columns enter and leave one at a time, and a Cholesky
factor of their G is kept up to date, from one penalty to the next as well.
"""

from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints, dot
from siglasso.kernels import kernel

LEAST_PIVOT = 1e-10
"""Of a column's variance. One that repeats others can then still enter, and drives one of them out."""
SLACK = 1 + 1e-6
MOST_ROUNDS = 50
"""A fit that stops short of the optimum is judged on held-out rows like any other."""


class ActiveSet(NamedTuple):
    """Of each array, only as much counts as there are columns in use."""

    columns: Ints
    signs: Floats
    values: Floats
    factor: Floats
    """Upper triangular: its transpose times itself is their G."""

    @staticmethod
    def empty(room: int) -> "ActiveSet":
        return ActiveSet(np.zeros(room, np.int64), np.zeros(room), np.zeros(room), np.empty((room, room)))


@kernel
def descend(gram: Floats, correlation: Floats, penalty: float, active: ActiveSet, size: int) -> int:
    """Move `active`, which has `size` columns, to the optimum. Return how many it then has."""
    size = _settle(correlation, penalty, active, size)
    for _ in range(MOST_ROUNDS):
        pulls = correlation.copy()
        for place in range(size):
            row, value = gram[active.columns[place]], active.values[place]
            for column in range(len(pulls)):
                pulls[column] -= value * row[column]
        pulls[active.columns[:size]] = 0.0
        waiting = np.flatnonzero(np.abs(pulls) > penalty * SLACK)
        if not len(waiting):
            break
        for column in waiting[np.argsort(-np.abs(pulls[waiting]))]:
            pull = correlation[column]  # Those before it may have taken its part.
            for place in range(size):
                pull -= gram[column, active.columns[place]] * active.values[place]
            if abs(pull) > penalty * SLACK:
                _enter(gram, column, np.sign(pull), active, size)
                size = _settle(correlation, penalty, active, size + 1)
    return size


@kernel
def _settle(correlation: Floats, penalty: float, active: ActiveSet, size: int) -> int:
    """Go towards the optimum for these signs. A column that reaches 0 on the way leaves."""
    columns, signs, values, factor = active
    while True:
        aim = correlation[columns[:size]] - penalty * signs[:size]
        _solve_transposed(factor, aim)
        for place in range(size - 1, -1, -1):
            aim[place] = (aim[place] - dot(factor[place, place + 1 : size], aim[place + 1 :])) / factor[place, place]
        reach, leaving = 1.0, -1
        for place in range(size):
            if aim[place] * signs[place] < 0:
                own = max(values[place] / (values[place] - aim[place]), 0.0)
                reach, leaving = (own, place) if own <= reach else (reach, leaving)
        for place in range(size):
            values[place] += reach * (aim[place] - values[place])
        if leaving < 0:
            return size
        size = _leave(leaving, active, size)


@kernel
def _enter(gram: Floats, column: int, sign: float, active: ActiveSet, size: int) -> None:
    own, variance = gram[column][active.columns[:size]], gram[column, column]
    _solve_transposed(active.factor, own)
    for place in range(size):
        active.factor[place, size] = own[place]
    active.factor[size, size] = np.sqrt(max(variance - dot(own, own), LEAST_PIVOT * variance))
    active.columns[size], active.signs[size], active.values[size] = column, sign, 0.0


@kernel
def _leave(leaving: int, active: ActiveSet, size: int) -> int:
    """Taking a column out of the factor leaves one entry under the diagonal in each later one, to rotate away."""
    columns, signs, values, factor = active
    for row in range(size):
        for place in range(max(leaving, row - 1), size - 1):
            factor[row, place] = factor[row, place + 1]
    for place in range(leaving, size - 1):
        columns[place], signs[place], values[place] = columns[place + 1], signs[place + 1], values[place + 1]
        upper, lower = factor[place, place : size - 1], factor[place + 1, place : size - 1]
        length = np.hypot(upper[0], lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for i in range(len(upper)):
            upper[i], lower[i] = cosine * upper[i] + sine * lower[i], cosine * lower[i] - sine * upper[i]
    return size - 1


@kernel
def _solve_transposed(factor: Floats, vector: Floats) -> None:
    for place in range(len(vector)):
        vector[place] = own = vector[place] / factor[place, place]
        row, rest = factor[place, place + 1 : len(vector)], vector[place + 1 :]
        for i in range(len(rest)):
            rest[i] -= own * row[i]
