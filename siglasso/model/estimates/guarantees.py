"""From a regression's estimates to those that a patient's measurements and treatments allow.

With `opened` rising from 0 to 1 just after a measurement, and in a record that holds every transfusion:

    untreated = estimate − treated share × its rise − opened × (fluids + blood loss)
    estimate  = min(untreated, measurement + 0.5 g/dL) + opened × red cells
"""

from dataclasses import replace

import numpy as np

from siglasso.arrays import Flags, Floats
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.doses import doses_at
from siglasso.model.estimates.explanation import Contributions
from siglasso.model.series.basis import UNTREATED_RISE, Blood, smooth_step
from siglasso.model.series.cohort import pick
from siglasso.model.series.rows import Rows
from siglasso.model.stored.formula import TargetFit
from siglasso.model.stored.treatment import Treatment

CONVERTED_ASSAY = 0.5
"""In g/dL: the standard deviation of haemoglobin around a third of the haematocrit."""
WIDENING_SHARE = 0.5
"""The interval is fully open after this share of the time that the estimate takes to leave a result."""


def guaranteed(
    fitted: TargetFit, rows: Rows, free: Distributions, recorded: Flags
) -> tuple[Distributions, Contributions]:
    """Move a regression's estimates to those that the measurements and treatments allow, and fit the intervals.

    `free` is what the regression gave, and `recorded` marks the rows whose treatments are on record. Returns the new
    distributions, and each move that was made, for the explanation. An estimate is held close to a fresh measurement
    and beyond a reported bound, allows for recorded treatments, and is clipped to the plausible range. A basis without
    `anchoring` gets `free` back unchanged.
    """
    basis = fitted.basis
    if basis.anchoring is None:
        return free, {}
    facts, anchor = rows.measured.facts, rows.newest_value
    age = rows.newest_age
    side, plain = pick(facts.side, rows.newest, 0.0), pick(facts.plain, rows.newest)
    opened = np.where(rows.newest >= 0, basis.opened(age), 1.0)
    # An anchored regression starts from the measurement by itself.
    cold = (rows.newest >= 0) & ((rows.result < 0) | (fitted.anchored is None))
    moves: Contributions = {("recent_result", None): np.where(cold, (1 - opened) * (anchor - free.estimate), 0.0)}
    estimate = free.estimate + moves["recent_result", None]
    if side.any():
        hold = 1 - smooth_step((age - basis.settling_hours) / basis.usual_gap)
        moves["bound", None] = np.where((plain - estimate) * side > 0, (plain - estimate) * hold, 0.0)
        estimate = estimate + moves["bound", None]

    widened = np.where(rows.newest >= 0, basis.opened(age / WIDENING_SHARE) ** 2, 1.0)
    assay = np.full(len(rows), basis.anchoring.assay)
    if basis.blood:
        assay[pick(facts.converted, rows.newest, 0.0) > 0] = CONVERTED_ASSAY * basis.blood.per_g_dl
    # A bound leaves one side open. One that said too little to start from leaves both, as do results that disagree.
    is_open = (side == [[-1], [1]]) | ((side != 0) & (anchor != plain)) | ~np.isnan(pick(facts.other, rows.newest))
    held = replace(free, estimate=estimate, opened=widened, assay=np.where(is_open, np.inf, assay))
    if fitted.treatment and basis.blood and (applies := recorded & (rows.newest >= 0)).any():
        held, treatment_moves = _treated(basis.blood, fitted.treatment, rows, held, opened, applies)
        moves |= treatment_moves
    return replace(held, estimate=held.within_limits(held.estimate)), moves


def ceiling_at(blood: Blood, rows: Rows) -> Floats:
    """The most that each row's estimate may be with no red cells given: 0.5 g/dL over its newest measurement.

    After a bound such as <5, it is at most 5. It is in the target's unit, and NaN without a measurement.
    """
    facts = rows.measured.facts
    plain = pick(facts.plain, rows.newest)
    ceiling = np.minimum(plain, rows.newest_value) + UNTREATED_RISE * blood.per_g_dl
    return np.where(pick(facts.side, rows.newest) < 0, np.minimum(ceiling, plain), ceiling)


def _treated(
    blood: Blood, treatment: Treatment, rows: Rows, held: Distributions, opened: Floats, applies: Flags
) -> tuple[Distributions, Contributions]:
    """Allow for the recorded treatments in the rows that `applies` marks, by the module's formula.

    Returns the distributions, and what each treatment moved.
    """
    doses, size = doses_at(blood, rows), opened * blood.per_g_dl
    rise = np.maximum(held.estimate - rows.newest_value, 0.0)
    moves: Contributions = {
        ("untreated", None): -treatment.treated_share * rise,
        ("channel", "fluids"): -treatment.fluids * doses.fluids * size,
        ("channel", "blood_loss"): -treatment.blood_loss * doses.blood_loss * size,
    }
    free = held.estimate + sum(moves.values())
    untreated = np.minimum(free, ceiling_at(blood, rows))
    units = doses.effective_units(by_weight=treatment.by_weight)
    moves |= {("rise_limit", None): untreated - free, ("channel", "red_cells"): treatment.red_cells * units * size}
    exponents = [
        side.always + side.red_cells * units + side.scale * np.log(scale)
        for side, scale in zip((treatment.lower, treatment.upper), held.settled_scales, strict=True)
    ]
    treated = replace(
        held,
        estimate=np.where(applies, untreated + moves["channel", "red_cells"], held.estimate),
        settled_scales=held.settled_scales * np.exp(np.where(applies, exponents, 0.0)),
    )
    return treated, {name: np.where(applies, move, 0.0) for name, move in moves.items()}
