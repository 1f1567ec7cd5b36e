"""A warning for vitals that are possible, but far from nearly all that a model was trained on."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from siglasso.arrays import Floats, Ints, columns_of
from siglasso.clinical.channels import Channel
from siglasso.kernels import kernel
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import CohortArrays
from siglasso.model.series.rows import Rows
from siglasso.notices import Notice, notice, values
from siglasso.notices.values import Value, bare_quantity

NORMAL_REACH = 2.576
"""The standard deviations that 1 reading in 200 lies beyond. It stands in for a usual range that was not stored."""
RARE_TOGETHER = 3
"""At the last time one rare vital is told of. Earlier it takes this many, or nearly every stay would have a warning."""


def rare_vitals(basis: Basis, channels: Mapping[str, Channel], rows: Rows, offsets: Ints) -> dict[int, Notice]:
    """Warn, by patient, of vitals outside the range that held nearly all training readings.

    Patient p has the rows `offsets[p]:offsets[p + 1]`. One such vital is enough at a patient's last row, and earlier it
    takes `RARE_TOGETHER` at once. The latest such row is told of.
    """
    ranges = [_usual_range(basis, name) for name in basis.vitals]
    levels, is_last = _latest_rare_levels(rows.cohort.arrays, offsets, rows.until, *columns_of(ranges, 2))
    notices = {}
    for patient in np.flatnonzero((~np.isnan(levels)).any(axis=1)).tolist():
        vitals = [
            _rare_vital(name, channels[name].label or name, channels[name].unit, level, *usual_range)
            for name, level, usual_range in zip(basis.vitals, levels[patient].tolist(), ranges, strict=True)
            if not math.isnan(level)
        ]
        notices[patient] = notice(
            "vitals_rare",
            "{which} vitals are far from what training saw: {vitals}. "
            "The estimate and its interval may be far off there: measure instead.",
            which="The latest" if is_last[patient] else "Some earlier",
            vitals=values.listed(vitals, most=None),
        )
    return notices


@lru_cache(maxsize=1024)
def _rare_vital(name: str, label: str, unit: str | None, level: float, low: float, high: float) -> Value:
    """One vital's entry in the warning: its level, and its usual range."""
    return notice(
        "vitals_rare",
        "{channel} {level} (usually {low} to {high})",
        channel=values.channel(name, label),
        level=bare_quantity(name, level, unit, ".4g"),
        low=bare_quantity(name, low, unit, ".3g"),
        high=bare_quantity(name, high, unit, ".3g"),
    ).as_value()


def _usual_range(basis: Basis, name: str) -> tuple[float, float]:
    """The range outside which a vital's level is rare: the stored one, or else `NORMAL_REACH` spreads each way.

    It is unlimited for an amount, a dense signal, and a long-tailed vital with no stored range.
    """
    scale = basis.scales[name]
    is_summarised = basis.dense is not None and name in basis.dense.signals
    if name in basis.amounts or is_summarised or (scale.logged and not scale.usual_range):
        return -np.inf, np.inf
    return scale.usual_range or (scale.centre - NORMAL_REACH * scale.spread, scale.centre + NORMAL_REACH * scale.spread)


@kernel
def _latest_rare_levels(
    cohort: CohortArrays, offsets: Ints, until: Floats, low: Floats, high: Floats
) -> tuple[Floats, Ints]:
    """Find each patient's latest row with enough rare vitals to warn of.

    Returns its levels as (patients, vitals), with NaN for those that are not rare, and whether it is the patient's last
    row.
    """
    start, end, time, value = cohort
    levels, is_last = np.full((len(start), len(low)), np.nan), np.zeros(len(start), dtype=np.int64)
    rare = np.empty(len(low))
    for patient in range(len(start)):
        cursor = start[patient].copy()
        for row in range(offsets[patient], offsets[patient + 1]):
            count, is_last_row = 0, row + 1 == offsets[patient + 1]
            for c in range(len(low)):
                while cursor[c] < end[patient, c] and time[cursor[c]] <= until[row]:
                    cursor[c] += 1
                is_rare = cursor[c] > start[patient, c] and not low[c] <= value[cursor[c] - 1] <= high[c]
                rare[c] = value[cursor[c] - 1] if is_rare else np.nan
                count += is_rare
            if count >= (1 if is_last_row else RARE_TOGETHER):
                levels[patient], is_last[patient] = rare, is_last_row
    return levels, is_last
