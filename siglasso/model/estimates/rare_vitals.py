"""A warning for vitals that are possible, but far from nearly all that a model was trained on."""

from collections.abc import Mapping

import numpy as np

from siglasso.arrays import Floats, Ints, columns_of
from siglasso.clinical.channels import Channel
from siglasso.kernels import kernel
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import CohortArrays
from siglasso.model.series.rows import Rows

NORMAL_REACH = 2.576
"""In standard deviations: 1 in 200 is beyond this, for a model that did not store its own range."""
RARE_TOGETHER = 3
"""At the last time one rare vital is told of. Earlier it takes this many, or nearly every stay would have a warning."""


def rare_vitals(basis: Basis, channels: Mapping[str, Channel], rows: Rows, offsets: Ints) -> dict[int, str]:
    """By patient, for those who have any."""
    low, high = columns_of([_usual_range(basis, name) for name in basis.vitals], 2)
    values, is_last = _rarest(rows.cohort.arrays, offsets, rows.until, low, high)
    warnings = {}
    for patient in np.flatnonzero((~np.isnan(values)).any(axis=1)).tolist():
        found = ", ".join(
            f"{channels[name].label or name} {value:.4g} (usually {least:.3g} to {most:.3g})"
            for name, value, least, most in zip(basis.vitals, values[patient], low, high, strict=True)
            if not np.isnan(value)
        )
        warnings[patient] = (
            f"{'The latest' if is_last[patient] else 'Some earlier'} vitals are far from what training saw: {found}. "
            "The estimate and its interval may be far off there: measure instead."
        )
    return warnings


def _usual_range(basis: Basis, name: str) -> tuple[float, float]:
    scale = basis.scales[name]
    is_summarised = basis.dense is not None and name in basis.dense.signals
    if name in basis.amounts or is_summarised or (scale.logged and not scale.usual_range):
        return -np.inf, np.inf
    return scale.usual_range or (scale.centre - NORMAL_REACH * scale.spread, scale.centre + NORMAL_REACH * scale.spread)


@kernel
def _rarest(cohort: CohortArrays, offsets: Ints, until: Floats, low: Floats, high: Floats) -> tuple[Floats, Ints]:
    """Per patient: the rare vitals of the latest row that counts, NaN for others, and whether it is the last."""
    start, end, time, value = cohort
    values, is_last = np.full((len(start), len(low)), np.nan), np.zeros(len(start), dtype=np.int64)
    rare = np.empty(len(low))
    for patient in range(len(start)):
        cursor = start[patient].copy()
        for row in range(offsets[patient], offsets[patient + 1]):
            count, last = 0, row + 1 == offsets[patient + 1]
            for c in range(len(low)):
                while cursor[c] < end[patient, c] and time[cursor[c]] <= until[row]:
                    cursor[c] += 1
                is_rare = cursor[c] > start[patient, c] and not low[c] <= value[cursor[c] - 1] <= high[c]
                rare[c] = value[cursor[c] - 1] if is_rare else np.nan
                count += is_rare
            if count >= (1 if last else RARE_TOGETHER):
                values[patient], is_last[patient] = rare, last
    return values, is_last
