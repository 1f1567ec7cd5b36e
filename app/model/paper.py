"""The path and penalty of SigLasso as published (Bleistein et al., ICML 2023)."""

import math

import numpy as np

from app.model.arrays import Floats, Ints, kernel, offsets_of
from app.model.cohort import Cohort
from app.model.grid import distinct_times
from app.model.signature import Paths


def penalty_weight(length: int) -> float:
    return math.sqrt(length) / math.factorial(length)


def paper_paths(cohort: Cohort, patient: Ints, until: Floats) -> Paths:
    """Each patient's (time, channels), linearly interpolated and divided by the whole record's total variation."""
    queries = offsets_of(np.bincount(patient, minlength=len(cohort)))
    readings = cohort.start, cohort.end, cohort.time, cohort.value
    return Paths(*_interpolate(*readings, *distinct_times(cohort), queries, until))


@kernel
def _interpolate(
    start: Ints, end: Ints, time: Floats, value: Floats, offsets: Ints, grid: Floats, queries: Ints, until: Floats
) -> tuple[Floats, Floats, Ints]:
    points = np.zeros((len(grid) + len(until), 1 + start.shape[1]))
    continues, stops = np.ones(len(points)), np.empty(len(until), dtype=np.int64)
    for patient in range(len(start)):
        read, asked = grid[offsets[patient] : offsets[patient + 1]], until[queries[patient] : queries[patient + 1]]
        first = offsets[patient] + queries[patient]
        if len(asked) == 0:
            continue
        # A query's point lies on a straight piece of the path, so it changes neither signature nor variation.
        asked = np.clip(asked, read[0], read[-1]) if len(read) else np.zeros(len(asked))
        times = np.sort(np.concatenate((read, asked)))
        path = points[first : first + len(times)]
        path[:, 0] = times - times[0]
        for c in range(start.shape[1]):
            run = slice(start[patient, c], end[patient, c])
            if run.stop > run.start:
                path[:, 1 + c] = np.interp(times, time[run], value[run])
        variation = np.sqrt(((path[1:] - path[:-1]) ** 2).sum(axis=1)).sum()
        if variation > 0:
            path /= variation
        continues[first] = 0.0
        stops[queries[patient] : queries[patient + 1]] = first + np.searchsorted(times, asked)
    return points, continues, stops
