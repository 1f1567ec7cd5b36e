"""The path and penalty of SigLasso as published (Bleistein et al., ICML 2023)."""

import math
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints, offsets_of
from siglasso.kernels import kernel
from siglasso.model.series.cohort import Cohort, CohortArrays
from siglasso.model.series.grid import distinct_times
from siglasso.model.signatures.prefixes import Paths


class _Times(NamedTuple):
    """Several patients' times in one array. Patient p has `time[offsets[p]:offsets[p + 1]]`."""

    offsets: Ints
    time: Floats


def penalty_weight(length: int) -> float:
    """The paper's penalty weight for a word of k letters: √k / k!."""
    return math.sqrt(length) / math.factorial(length)


def paper_paths(cohort: Cohort, patient: Ints, until: Floats) -> Paths:
    """Draw each patient's path as the paper does, with a stop at each of `until`.

    It is (time, channels), linearly interpolated and divided by the whole record's total variation. `patient` and
    `until` have an entry for each stop. A stop outside the record is moved to its nearer end.
    """
    queries = offsets_of(np.bincount(patient, minlength=len(cohort)))
    return _interpolate(cohort.arrays, _Times(*distinct_times(cohort)), _Times(queries, until))


@kernel
def _interpolate(cohort: CohortArrays, read_at: _Times, queried_at: _Times) -> Paths:
    """The kernel of `paper_paths`, which puts a point at each time of a reading or of a query."""
    start, end, time, value = cohort
    offsets, grid = read_at
    queries, until = queried_at
    points = np.zeros((len(grid) + len(until), 1 + start.shape[1]))
    continues, stops = np.ones(len(points)), np.empty(len(until), dtype=np.int64)
    for patient in range(len(start)):
        read_times, query_times = (
            grid[offsets[patient] : offsets[patient + 1]],
            until[queries[patient] : queries[patient + 1]],
        )
        first = offsets[patient] + queries[patient]
        if len(query_times) == 0:
            continue
        # A query's point lies on a straight piece of the path, so it changes neither signature nor variation.
        earliest, latest = (read_times[0], read_times[-1]) if len(read_times) else (0.0, 0.0)
        cursor, row, query, variation = start[patient].copy(), 0, 0, 0.0
        for at in range(first, first + len(read_times) + len(query_times)):
            if query < len(query_times) and (row == len(read_times) or query_times[query] < read_times[row]):
                now = min(max(query_times[query], earliest), latest)
                stops[queries[patient] + query] = at
                query += 1
            else:
                now = read_times[row]
                row += 1
            points[at, 0] = now - earliest
            for c in range(len(cursor)):
                while cursor[c] + 1 < end[patient, c] and time[cursor[c] + 1] <= now:
                    cursor[c] += 1
                if cursor[c] < end[patient, c]:
                    points[at, 1 + c] = _between(time, value, cursor[c], end[patient, c], now)
            squares = 0.0
            for c in range(points.shape[1]):
                squares += np.square(points[at, c] - points[max(at - 1, first), c])
            variation += math.sqrt(squares)
        continues[first] = 0.0
        for at in range(first, first + len(read_times) + len(query_times)):
            for c in range(points.shape[1]):
                points[at, c] /= variation or 1.0
    return Paths(points, continues, stops)


@kernel
def _between(time: Floats, value: Floats, left: int, end: int, now: float) -> float:
    """Interpolate a channel at `now`, from its reading `left` and the next.

    It is level before its first reading and after its last.
    """
    if left + 1 == end or now <= time[left]:
        return float(value[left])
    return float(value[left] + (value[left + 1] - value[left]) * (now - time[left]) / (time[left + 1] - time[left]))
