"""Which rows are fitted on, and which held out."""

from dataclasses import dataclass

import numpy as np

from siglasso.arrays import Floats, Ints

FOLDS = 6
MIN_SERIES_RESULTS = 60


@dataclass(frozen=True)
class Folds:
    """Rows divided into groups for cross-validation, and the splits that are made of those groups."""

    group: Ints
    """Each row's group."""
    splits: list[tuple[list[int], int]]
    """The groups to fit on, and the group to score."""
    in_time_order: bool


def patient_folds(patient: Ints, seed: int) -> Folds:
    """Deal patients at random into folds, each held out in turn. A patient's rows are never split."""
    distinct, index = np.unique(patient, return_inverse=True)
    group = (np.random.default_rng(seed).permutation(len(distinct)) % FOLDS)[index]
    splits = [([other for other in range(FOLDS) if other != held], held) for held in range(FOLDS)]
    return Folds(group, splits, in_time_order=False)


def time_folds(patient: Ints, time: Floats, horizon: float) -> Folds:
    """Make folds for a forecast from the last 60% of the rows, in blocks by the time since a patient's first.

    Each block is forecast by a fit to the results that were known a horizon before it starts.
    """
    first = np.full(patient.max() + 1, np.inf)
    np.minimum.at(first, patient, time)
    elapsed = time - first[patient]
    starts = np.quantile(elapsed, np.linspace(0.4, 1, FOLDS + 1)[:-1])
    edges = np.unique([*starts, *(starts - horizon)])
    group = np.searchsorted(edges, elapsed, side="right")
    present = set(group.tolist())
    splits = []
    for held in sorted(present - {0}):
        if edges[held - 1] >= starts[0]:
            block_start = starts[starts <= edges[held - 1]].max()
            training = [g for g in sorted(present) if g < held and edges[g] <= block_start - horizon]
            if training:
                splits.append((training, held))
    return Folds(group, splits, in_time_order=True)
