"""What was given or lost since each row's newest measurement."""

import math
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.kernels import kernel
from siglasso.model.series.basis import Blood
from siglasso.model.series.cohort import pick
from siglasso.model.series.rows import Rows
from siglasso.model.signatures.causal_path import Spans

UNIT_ML = 300.0
SATURATION_UNITS = 3.0
"""Many units mostly go to a patient who is losing them."""
FLUID_FADING_HOURS = 12.0
USUAL_KG, LIGHTEST_KG, HEAVIEST_KG = 78.0, 40.0, 150.0


class Doses(NamedTuple):
    red_cells: Floats
    """In units."""
    fluids: Floats
    """In litres, each fading with its age."""
    blood_loss: Floats
    """In litres."""
    weight: Floats
    """In kg; the usual weight if none is known."""

    def effective_units(self, *, by_weight: bool) -> Floats:
        """It rises with every millilitre, ever more slowly."""
        units = self.red_cells * (USUAL_KG / self.weight if by_weight else 1.0)
        return -SATURATION_UNITS * np.expm1(-units / SATURATION_UNITS)


def doses_at(blood: Blood, rows: Rows) -> Doses:
    """An amount at the very time of the measurement is taken to be in it."""
    given = rows.treatments
    spans = Spans(rows.patient, pick(rows.measured.series.time, rows.newest, np.inf), rows.until)

    def total(name: str, fading_hours: float = np.inf) -> Floats:
        if not given.has(name):
            return np.zeros(len(rows))
        return _totals(*given.runs(name), given.time, given.value, spans, fading_hours) * blood.units[name]

    weight = np.full(len(rows), USUAL_KG)
    if given.has("weight"):
        known = pick(given.value, given.latest("weight", rows.patient, rows.until)) * blood.units["weight"]
        weight = np.where(np.isnan(known), USUAL_KG, np.clip(known, LIGHTEST_KG, HEAVIEST_KG))
    return Doses(
        total("red_cells") / UNIT_ML, total("fluids", FLUID_FADING_HOURS) / 1000, total("blood_loss") / 1000, weight
    )


@kernel
def _totals(start: Ints, end: Ints, time: Floats, value: Floats, spans: Spans, fading_hours: float) -> Floats:
    patient, since, until = spans
    totals, cursor, total, then = np.zeros(len(patient)), 0, 0.0, 0.0
    for row in range(len(patient)):
        first, last = start[patient[row]], end[patient[row]]
        if row == 0 or patient[row] != patient[row - 1] or since[row] != since[row - 1]:
            cursor, total = first + int(np.searchsorted(time[first:last], since[row], side="right")), 0.0
        while cursor < last and time[cursor] <= until[row]:
            total = total * math.exp((then - time[cursor]) / fading_hours) if total else 0.0
            total, then, cursor = total + max(value[cursor], 0.0), time[cursor], cursor + 1
        if total:
            totals[row] = total * math.exp((then - until[row]) / fading_hours)
    return totals
