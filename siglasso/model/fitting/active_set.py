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
"""The least squared pivot, as a share of a column's variance. A column that repeats others can then still enter, and
drives one of them out."""
SLACK = 1 + 1e-6
MOST_ROUNDS = 50
"""A fit that stops short of the optimum is judged on held-out rows like any other."""


class ActiveSet(NamedTuple):
    """The columns that a lasso has in use, with their signs, their coefficients and a Cholesky factor.

    Of each array, only as much counts as there are columns in use.
    """

    columns: Ints
    signs: Floats
    values: Floats
    factor: Floats
    """Upper triangular: its transpose times itself is their G."""

    @staticmethod
    def empty(room: int) -> "ActiveSet":
        """An active set with no column in use, and room for so many."""
        return ActiveSet(np.zeros(room, np.int64), np.zeros(room), np.zeros(room), np.empty((room, room)))


@kernel
def descend(gram: Floats, correlation: Floats, penalty: float, active: ActiveSet, size: int) -> int:
    """Move `active`, which has `size` columns, to the lasso's optimum, and return how many it then has.

    It minimises θ'Gθ / 2 − c'θ + penalty · Σ |θ_j|, where G is `gram`, (columns, columns), and c is `correlation`. It
    stops short if that takes over `MOST_ROUNDS` rounds.
    """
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
    """Move the coefficients to the optimum for their present signs, and return how many columns remain.

    A column whose coefficient reaches 0 on the way leaves.
    """
    columns, signs, values, factor = active
    while True:
        aim = correlation[columns[:size]] - penalty * signs[:size]
        _solve_transposed(factor, aim)
        for place in range(size - 1, -1, -1):
            aim[place] = (aim[place] - dot(factor[place, place + 1 : size], aim[place + 1 :])) / factor[place, place]
        reach, leaving = 1.0, -1
        for place in range(size):
            if aim[place] * signs[place] < 0:
                to_zero = max(values[place] / (values[place] - aim[place]), 0.0)
                reach, leaving = (to_zero, place) if to_zero <= reach else (reach, leaving)
        for place in range(size):
            values[place] += reach * (aim[place] - values[place])
        if leaving < 0:
            return size
        size = _leave(leaving, active, size)


@kernel
def _enter(gram: Floats, column: int, sign: float, active: ActiveSet, size: int) -> None:
    """Add a column to the active set with a coefficient of 0, and extend the Cholesky factor by it."""
    overlap, variance = gram[column][active.columns[:size]], gram[column, column]
    _solve_transposed(active.factor, overlap)
    for place in range(size):
        active.factor[place, size] = overlap[place]
    active.factor[size, size] = np.sqrt(max(variance - dot(overlap, overlap), LEAST_PIVOT * variance))
    active.columns[size], active.signs[size], active.values[size] = column, sign, 0.0


@kernel
def _leave(leaving: int, active: ActiveSet, size: int) -> int:
    """Remove the column at the place `leaving` from the active set, and return the new size.

    Taking it out of the factor leaves one entry under the diagonal in each later column, which is rotated away.
    """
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
    """Solve factor' · x = vector by forward substitution, and leave x in `vector`."""
    for place in range(len(vector)):
        vector[place] = solved = vector[place] / factor[place, place]
        row, rest = factor[place, place + 1 : len(vector)], vector[place + 1 :]
        for i in range(len(rest)):
            rest[i] -= solved * row[i]
