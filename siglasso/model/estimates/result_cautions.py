"""Warnings about a patient's own results and treatments, and what an answer assumes of them."""

from collections import defaultdict

import numpy as np

from siglasso.arrays import Flags, Floats
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.doses import doses_at
from siglasso.model.series.cohort import pick
from siglasso.model.series.measurements import Measurements
from siglasso.model.series.rows import Rows
from siglasso.model.settings import Treatments
from siglasso.model.stored.model import Model

MAX_DISAGREEMENTS = 3
_SIGNS = {-1: "<", 0: "", 1: ">"}
ASSUMPTIONS = {
    "recorded": "No record of red cells is taken to mean that none were given.",
    "unrecorded": "Transfusions are not taken into account: this is the average over treated and untreated patients.",
}
RECOVERY = (
    "The estimate moves back towards normal after an abnormal {} result, as it did in training patients, who were "
    "usually treated (by transfusion, for one). The model does not know whether this patient was: go by the result."
)
UNTREATED = (
    "The last {} was low, and no red cells are on record since, so the latest estimate is for a patient who had none. "
    "Send any transfusion as `red_cells`."
)
LOSS_UNUSED = (
    "Blood loss is on record since the last measurement, but this model could not learn its effect, so the estimate "
    "does not allow for it and may be too high."
)
NOTABLE_LOSS_LITRES = 0.3
IGNORED = "Red cells are on record, but with treatments=unrecorded they are not taken into account."


def result_cautions(
    model: Model, target: str, rows: Rows, own: Measurements, estimate: Floats, treatments: Treatments
) -> dict[int, list[str]]:
    """By patient. `own` is the target's own results."""
    fitted, found = model.fits[target], defaultdict[int, list[str]](list)

    def tell(which: Flags, warning: str) -> None:
        for patient in np.unique(rows.patient[which]).tolist() if which.any() else ():
            found[patient].append(warning)

    measured = rows.measured if fitted.basis.anchoring else own
    for patient, warnings in _disagreements(model, target, rows, measured).items():
        found[patient] += warnings[-MAX_DISAGREEMENTS:]
    scale, last = fitted.basis.scales[target], rows.last_value
    thresholds, moved = model.channels[target].thresholds, (estimate - last) * (10 / scale.spread)
    is_low = last < max((level for level in thresholds if level <= scale.centre), default=-np.inf)
    is_high = last > min((level for level in thresholds if level > scale.centre), default=np.inf)
    blood = fitted.basis.blood
    if blood and treatments == "recorded":
        if is_low.any() or rows.treatments.has("blood_loss"):
            doses, is_last = doses_at(blood, rows), rows.is_last
            tell(is_last & is_low & (doses.red_cells == 0), UNTREATED.format(target))
            if fitted.treatment and not fitted.treatment.blood_loss:
                tell(is_last & (doses.blood_loss >= NOTABLE_LOSS_LITRES), LOSS_UNUSED)
        return found
    # The estimate has come a tenth of a standard deviation back.
    tell((is_low & (moved > 1)) | (is_high & (moved < -1)), RECOVERY.format(target))
    if blood and rows.treatments.has("red_cells"):
        tell(doses_at(blood, rows).red_cells > 0, IGNORED)
    return found


def _disagreements(model: Model, target: str, rows: Rows, measured: Measurements) -> dict[int, list[str]]:
    """Those that some row starts from, or shows as its last result."""
    facts, warnings = measured.facts, defaultdict[int, list[str]](list)
    if np.isnan(facts.other).all():
        return warnings
    basis, unit = model.fits[target].basis, model.channels[target].unit
    what = " or ".join(basis.measures) + f", as {target}," * (len(basis.measures) > 1)
    start = "the first of these" if basis.anchoring else "their mean, or the later"
    times = np.nextafter(rows.until, -np.inf), rows.time
    shown = [measured.series.latest(target, rows.patient, time) for time in times]
    patient, index = np.tile(rows.patient, 2), np.concatenate(shown)
    differs = ~np.isnan(pick(facts.other, index))
    for own, place in sorted(set(zip(patient[differs].tolist(), index[differs].tolist(), strict=True))):
        values = f"{facts.plain[place]:.4g} and {facts.other[place]:.4g}{f' {unit}' if unit else ''}"
        warnings[own].append(
            f"Results of {what} at about one time disagree: {values}. "
            f"The estimate starts from {start}. Check which is right."
        )
    return warnings


def unused_measurements(
    model: Model, target: str, rows: Rows, own: Measurements, found: Distributions
) -> dict[int, list[str]]:
    """By patient: a newest measurement that comes too late for any estimate, and is not what the last one says."""
    basis, unit = model.fits[target].basis, model.channels[target].unit
    measured, last = rows.measured if basis.anchoring else own, np.flatnonzero(rows.is_last)
    newest = measured.series.latest(target, rows.patient[last], np.full(len(last), np.inf))
    value, (lower, upper) = pick(measured.facts.plain, newest), found.where(last).bounds()
    is_far = (
        (value < lower) | (value > upper) | (np.abs(value - found.estimate[last]) > basis.scales[target].spread / 2)
    )
    warnings = {}
    for index in np.flatnonzero(is_far & (pick(measured.series.time, newest) >= rows.time[last])):
        place = newest[index]
        name = f"{basis.measures[-1]}, as {target}," if measured.facts.converted[place] else target
        shown = f"{_SIGNS[measured.facts.side[place]]}{value[index]:.3g}{f' {unit}' if unit else ''}"
        warnings[int(rows.patient[last[index]])] = [
            f"The newest {name} is {shown}, and no estimate here uses it, since none is for a later time. "
            "Go by that result, or ask for a later time."
        ]
    return warnings
