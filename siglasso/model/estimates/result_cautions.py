"""Warnings about a patient's own results and treatments, and what an answer assumes of them."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from siglasso.arrays import Flags, Floats
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.doses import doses_at
from siglasso.model.series.cohort import pick
from siglasso.model.series.measurements import Measurements
from siglasso.model.series.rows import Rows
from siglasso.model.settings import Treatments
from siglasso.model.stored.model import Model
from siglasso.notices import Notice, notice, values
from siglasso.notices.values import Value, bare_quantity, unquoted_channel

MAX_DISAGREEMENTS = 3
"""A patient is told of only so many pairs of results that disagree: the latest."""
_BOUND_OF_SIDE = {-1: "<", 0: None, 1: ">"}
ASSUMPTIONS = {
    "recorded": "No record of red cells is taken to mean that none were given.",
    "unrecorded": "Transfusions are not taken into account: this is the average over treated and untreated patients.",
}
LOSS_UNUSED = notice(
    "blood_loss_ignored",
    "Blood loss is on record since the last measurement, but this model could not learn its effect, so the estimate "
    "does not allow for it and may be too high.",
)
NOTABLE_LOSS_LITRES = 0.3
RED_CELLS_IGNORED = notice(
    "transfusions_ignored",
    "Red cells are on record, but with {treatments} they are not taken into account.",
    treatments=values.option("treatments", "unrecorded"),
)


def result_cautions(
    model: Model, target: str, rows: Rows, results: Measurements, estimate: Floats, treatments: Treatments
) -> dict[int, list[Notice]]:
    """Warn, by patient, of results that disagree, and of estimates that depend on whether the patient was treated.

    It also warns of red cells or blood loss that are on record and not allowed for. `results` are the target's own,
    without those converted from haematocrit or haemoglobin, and `estimate` has an entry for each row.
    """
    fitted = model.fits[target]
    by_patient = defaultdict[int, list[Notice]](list)

    def warn_patients_of(marked_rows: Flags, warning: Notice) -> None:
        if marked_rows.any():
            for patient in np.unique(rows.patient[marked_rows]).tolist():
                by_patient[patient].append(warning)

    measured = rows.measured if fitted.basis.anchoring else results
    for patient, notices in _disagreements(model, target, rows, measured).items():
        by_patient[patient] += notices[-MAX_DISAGREEMENTS:]
    scale, last = fitted.basis.scales[target], rows.last_value
    thresholds = model.channels[target].thresholds
    is_low = last < max((level for level in thresholds if level <= scale.centre), default=-np.inf)
    is_high = last > min((level for level in thresholds if level > scale.centre), default=np.inf)
    blood = fitted.basis.blood
    if blood and treatments == "recorded":
        if is_low.any() or rows.treatments.has("blood_loss"):
            doses, is_last = doses_at(blood, rows), rows.is_last
            warn_patients_of(is_last & is_low & (doses.red_cells == 0), _no_transfusion_assumed(target))
            if fitted.treatment and not fitted.treatment.blood_loss:
                warn_patients_of(is_last & (doses.blood_loss >= NOTABLE_LOSS_LITRES), LOSS_UNUSED)
        return by_patient
    # A recovery counts once the estimate has come a tenth of a standard deviation back.
    moved_tenths = (estimate - last) * (10 / scale.spread)
    warn_patients_of((is_low & (moved_tenths > 1)) | (is_high & (moved_tenths < -1)), _recovery_assumed(target))
    if blood and rows.treatments.has("red_cells"):
        warn_patients_of(doses_at(blood, rows).red_cells > 0, RED_CELLS_IGNORED)
    return by_patient


@lru_cache
def _no_transfusion_assumed(target: str) -> Notice:
    return notice(
        "no_transfusion_assumed",
        "The last {target} was low, and no red cells are on record since, so the latest estimate is for a patient who "
        "had none. Send any transfusion as {red_cells}.",
        target=unquoted_channel(target),
        red_cells=values.channel("red_cells", "`red_cells`"),
    )


@lru_cache
def _recovery_assumed(target: str) -> Notice:
    return notice(
        "recovery_assumed",
        "The estimate moves back towards normal after an abnormal {target} result, as it did in training patients, who "
        "were usually treated (by transfusion, for one). The model does not know whether this patient was: go by the "
        "result.",
        target=unquoted_channel(target),
    )


def _disagreements(model: Model, target: str, rows: Rows, measured: Measurements) -> dict[int, list[Notice]]:
    """Warn, by patient and oldest first, of results at about one time that disagree.

    Only a measurement that some row starts from, or shows as its last result, is warned of.
    """
    facts = measured.facts
    by_patient = defaultdict[int, list[Notice]](list)
    if np.isnan(facts.other).all():
        return by_patient
    basis, unit = model.fits[target].basis, model.channels[target].unit
    channels = values.listed(map(unquoted_channel, basis.measures), " or ")
    if len(basis.measures) > 1:
        channels = _as_target(channels, target)
    times = np.nextafter(rows.until, -np.inf), rows.time
    patients = np.tile(rows.patient, 2)
    places = np.concatenate([measured.series.latest(target, rows.patient, time) for time in times])
    differs = ~np.isnan(pick(facts.other, places))
    for patient, place in sorted(set(zip(patients[differs].tolist(), places[differs].tolist(), strict=True))):
        by_patient[patient].append(
            notice(
                "results_disagree",
                "Results of {channels} at about one time disagree: {first} and {second}. "
                "The estimate starts from {start}. Check which is right.",
                channels=channels,
                first=bare_quantity(target, facts.plain[place], unit, ".4g"),
                second=values.quantity(target, facts.other[place], unit, ".4g"),
                start="the first of these" if basis.anchoring else "their mean, or the later",
            )
        )
    return by_patient


def _as_target(channels: Value, target: str) -> Value:
    """Name channels whose levels a warning gives converted, as in "haematocrit, as haemoglobin,"."""
    return values.listed([channels, unquoted_channel(target)], ", as ") | {
        "text": f"{channels['text']}, as {target},",
        "ending": ",",
    }


def unused_measurements(
    model: Model, target: str, rows: Rows, results: Measurements, distributions: Distributions
) -> dict[int, Notice]:
    """Warn, by patient, of a newest measurement that comes too late for their last estimate, and is far from it.

    Far is outside the 90% interval, or over half the target's standard deviation away. `results` are the target's own,
    without those converted from haematocrit or haemoglobin.
    """
    basis, unit = model.fits[target].basis, model.channels[target].unit
    measured = rows.measured if basis.anchoring else results
    last_rows = np.flatnonzero(rows.is_last)
    newest = measured.series.latest(target, rows.patient[last_rows], np.full(len(last_rows), np.inf))
    level = pick(measured.facts.plain, newest)
    lower, upper = distributions.where(last_rows).bounds()
    distance = np.abs(level - distributions.estimate[last_rows])
    is_far = (level < lower) | (level > upper) | (distance > basis.scales[target].spread / 2)
    notices = {}
    for index in np.flatnonzero(is_far & (pick(measured.series.time, newest) >= rows.time[last_rows])):
        place = newest[index]
        channel = unquoted_channel(target)
        if measured.facts.converted[place]:
            channel = _as_target(unquoted_channel(basis.measures[-1]), target)
        notices[int(rows.patient[last_rows[index]])] = notice(
            "newest_result_unused",
            "The newest {channel} is {level}, and no estimate here uses it, since none is for a later time. "
            "Go by that result, or ask for a later time.",
            channel=channel,
            level=values.quantity(target, level[index], unit, ".3g", _BOUND_OF_SIDE[measured.facts.side[place]]),
        )
    return notices
