"""The red cells and fluids given, and the blood lost, since each row's newest measurement."""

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
"""The most units of red cells that can count, since many units mostly go to a patient who is losing them."""
FLUID_FADING_HOURS = 12.0
USUAL_KG, LIGHTEST_KG, HEAVIEST_KG = 78.0, 40.0, 150.0


class Doses(NamedTuple):
    """For each row, what was given or lost since its newest measurement, and the patient's weight."""

    red_cells: Floats
    """In units."""
    fluids: Floats
    """In litres, each fading with its age."""
    blood_loss: Floats
    """In litres."""
    weight: Floats
    """In kg; the usual weight if none is known."""

    def effective_units(self, *, by_weight: bool) -> Floats:
        """The units of red cells as they count towards a rise: each millilitre adds less than the last.

        With `by_weight`, a unit counts for more in a lighter patient.
        """
        units = self.red_cells * (USUAL_KG / self.weight if by_weight else 1.0)
        return -SATURATION_UNITS * np.expm1(-units / SATURATION_UNITS)


def doses_at(blood: Blood, rows: Rows) -> Doses:
    """Total the treatments between each row's newest measurement and its cut-off.

    An amount at the very time of the measurement is taken to show in that measurement already, and is not counted. A
    row with no measurement has totals of 0. The weight is the latest known, held to 40 to 150 kg, or else the usual
    one.
    """
    given = rows.treatments
    spans = Spans(rows.patient, pick(rows.measured.series.time, rows.newest, np.inf), rows.until)

    def total(name: str, fading_hours: float = np.inf) -> Floats:
        if not given.has(name):
            return np.zeros(len(rows))
        return _totals(*given.runs(name), given.time, given.value, spans, fading_hours) * blood.units[name]

    weight = np.full(len(rows), USUAL_KG)
    if given.has("weight"):
        weighed = pick(given.value, given.latest("weight", rows.patient, rows.until)) * blood.units["weight"]
        weight = np.where(np.isnan(weighed), USUAL_KG, np.clip(weighed, LIGHTEST_KG, HEAVIEST_KG))
    return Doses(
        total("red_cells") / UNIT_ML, total("fluids", FLUID_FADING_HOURS) / 1000, total("blood_loss") / 1000, weight
    )


@kernel
def _totals(start: Ints, end: Ints, time: Floats, value: Floats, spans: Spans, fading_hours: float) -> Floats:
    """Sum a channel's amounts in each span (since, until], each fading exponentially with its age.

    Negative amounts count as 0. With infinite `fading_hours`, nothing fades.
    """
    patient, since, until = spans
    totals, cursor, total, last_time = np.zeros(len(patient)), 0, 0.0, 0.0
    for row in range(len(patient)):
        first, last = start[patient[row]], end[patient[row]]
        if row == 0 or patient[row] != patient[row - 1] or since[row] != since[row - 1]:
            cursor, total = first + int(np.searchsorted(time[first:last], since[row], side="right")), 0.0
        while cursor < last and time[cursor] <= until[row]:
            total = total * math.exp((last_time - time[cursor]) / fading_hours) if total else 0.0
            total, last_time, cursor = total + max(value[cursor], 0.0), time[cursor], cursor + 1
        if total:
            totals[row] = total * math.exp((last_time - until[row]) / fading_hours)
    return totals
