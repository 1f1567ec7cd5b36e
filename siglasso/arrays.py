"""Array types, and the small routines on arrays that the model shares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from siglasso.kernels import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def floats(values: ArrayLike) -> Floats:
    """Convert to a contiguous, writeable array of float64.

    That is the one kind that kernels are compiled for; any other would cost a request a compilation.
    """
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def spread_of(values: Floats) -> float:
    """The standard deviation to divide by, which is 1 if the values differ only by rounding."""
    spread = float(values.std())
    return spread if spread > 1e-12 * np.abs(values).max() + 1e-30 else 1.0


def sample_of(count: int, most: int) -> slice:
    """A slice that takes at most `most` of `count` items, evenly spaced."""
    return slice(None, None, 1 + count // most)


def offsets_of(counts: ArrayLike) -> Ints:
    """Where each of several runs starts, and where the last one ends, given their lengths."""
    sizes = np.asarray(counts, dtype=np.int64)
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


@kernel
def all_within(values: Floats, low: float, high: float) -> bool:
    """Whether every value is from `low` to `high`, which NaN is not.

    On a short array, this is a tenth of the cost of NumPy's minimum and maximum.
    """
    inside = True
    for value in values:
        inside &= low <= value <= high
    return inside


@kernel
def gather_runs(values: Floats, starts: Ints, ends: Ints) -> Floats:
    """Concatenate `values[start:end]` for each pair of a start and an end."""
    out = np.empty((ends - starts).sum())
    filled = 0
    for run in range(len(starts)):
        for source in range(starts[run], ends[run]):
            out[filled] = values[source]
            filled += 1
    return out


@kernel
def search_runs(values: Floats, starts: Ints, ends: Ints, limits: Floats, inclusive: bool) -> Ints:
    """In each sorted run `values[start:end]`, the index just past the values below its limit (or at it, if inclusive).

    The index is into the whole of `values`, and there is one limit for each run.
    """
    indexes = np.empty(len(limits), dtype=np.int64)
    for run in range(len(limits)):
        low, high = starts[run], ends[run]
        while low < high:
            middle = (low + high) // 2
            if values[middle] < limits[run] or (inclusive and values[middle] == limits[run]):
                low = middle + 1
            else:
                high = middle
        indexes[run] = low
    return indexes


class Weights(NamedTuple):
    """A linear model's coefficient for each term, and the limits that the term is clipped to first."""

    coefficient: Floats
    low: Floats
    high: Floats


@kernel
def clipped(value: float, low: float, high: float) -> float:
    """Clip a value to its limits, in a form that compiles to two instructions, unlike `min` and `max`. NaN stays."""
    value = low if value < low else value
    return high if value > high else value


@kernel
def weigh(terms: Floats, weights: Weights) -> Floats:
    """Apply a linear model to `terms`, which has a row per term: clip each, multiply by its coefficient, and sum.

    The sum is taken in one order, so an estimate does not depend on the rest of its batch.
    """
    total = np.zeros(terms.shape[1])
    for term in range(len(terms)):
        coefficient, low, high = weights.coefficient[term], weights.low[term], weights.high[term]
        for row in range(len(total)):
            total[row] += coefficient * clipped(terms[term, row], low, high)
    return total


def columns_of(rows: ArrayLike, width: int) -> Floats:
    """Transpose records of `width` numbers into that many arrays, to fill a kernel's named tuple with."""
    return floats(np.reshape(np.asarray(rows, dtype=np.float64), (-1, width)).T)


MAX_MAGNITUDE = 1e15
"""Times and values past this are refused, which keeps every sum of squares finite."""


@kernel
def dot(left: Floats, right: Floats) -> float:
    """The dot product of two vectors, kept in four sums so that no addition waits for the one before."""
    a = b = c = d = 0.0
    for quarter in range(len(left) // 4):
        i = 4 * quarter
        a, b = a + left[i] * right[i], b + left[i + 1] * right[i + 1]
        c, d = c + left[i + 2] * right[i + 2], d + left[i + 3] * right[i + 3]
    for i in range(len(left) // 4 * 4, len(left)):
        a += left[i] * right[i]
    return a + b + c + d
