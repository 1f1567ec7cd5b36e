"""Fits what treatments add, on the held-out estimates of patients whose treatments are on record.

The regressions learn the average over treated and untreated patients from everyone. This small fit, whose signs are
those of physiology, tells the two apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from siglasso.arrays import Flags, Floats, Ints
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.doses import doses_at
from siglasso.model.estimates.guarantees import ceiling_at, guaranteed
from siglasso.model.fitting.spread import size_slopes
from siglasso.model.series.basis import Blood
from siglasso.model.series.rows import Rows
from siglasso.model.stored.formula import TargetFit
from siglasso.model.stored.treatment import Treatment, Widening

ASSUMED = Treatment(
    treated_share=0, red_cells=1, fluids=0, blood_loss=0, by_weight=False, results=0, transfused_results=0
)
"""The effects if there is nothing to learn from: one unit adds 0.85 g/dL, as in the bundled model's patients."""
PRIOR_ROWS = 5
"""The assumed effects count as much as this many results."""
MIN_RESULTS = 20
WORTH_AN_INPUT = 0.999
"""An input stays if it cuts the held-out squared error to this share."""
SPREAD_SHRINKAGE_ROWS = 50

_EFFECTS = ("treated_share", "red_cells", "fluids", "blood_loss")
_OPTIONAL = ("by_weight", "fluids", "blood_loss")


class _Cases(NamedTuple):
    """The results to fit treatments on, each long enough after a measurement for the estimate to have left it.

    Levels are in g/dL. `free` is the regression's estimate, and `rise` is how far that is above the measurement.
    """

    free: Floats
    rise: Floats
    ceiling: Floats
    truth: Floats
    units: Floats
    units_by_weight: Floats
    fluids: Floats
    blood_loss: Floats
    lower_scale: Floats
    upper_scale: Floats

    def where(self, keep: Flags) -> "_Cases":
        return _Cases(*(column[keep] for column in self))

    def untreated(self, treatment: Treatment) -> Floats:
        """Each case's estimate had no red cells been given."""
        lost = treatment.fluids * self.fluids + treatment.blood_loss * self.blood_loss
        return np.minimum(self.free - treatment.treated_share * self.rise - lost, self.ceiling)

    def effective_units(self, treatment: Treatment) -> Floats:
        return self.units_by_weight if treatment.by_weight else self.units

    def residual(self, treatment: Treatment) -> Floats:
        """Each case's result minus its estimate, given these effects."""
        return self.truth - self.untreated(treatment) - treatment.red_cells * self.effective_units(treatment)


def fit_treatment(
    fitted: TargetFit, rows: Rows, truth: Floats, free: Distributions, recorded: Flags, group: Ints
) -> tuple[Treatment | None, Distributions]:
    """Fit the effects of red cells, fluids and blood loss, for a target that is haemoglobin or haematocrit.

    `free` has the regression's held-out estimates, `recorded` marks the rows whose treatments are on record, and
    `group` is each row's fold. Returns the effects (None for another target), and each row's final distribution by a
    fit that left its fold out. With too few results on record to fit on, the effects are `ASSUMED`.
    """
    blood = fitted.basis.blood
    if blood is None:
        return None, guaranteed(fitted, rows, free, recorded)[0]
    usable = recorded & (rows.newest_age >= fitted.basis.settling_hours) & ~np.isnan(free.estimate)
    if usable.sum() < MIN_RESULTS or len(np.unique(group[usable])) < 3:
        return ASSUMED, guaranteed(fitted.model_copy(update={"treatment": ASSUMED}), rows, free, recorded)[0]
    cases, case_group = _cases(blood, rows, truth, free).where(usable), group[usable]
    inputs = _choose_inputs(cases, case_group)
    reach = np.abs(np.array(free.where(usable).bounds()) - free.estimate[usable]) / blood.per_g_dl
    final = guaranteed(fitted, rows, free, recorded)[0]
    for held in np.unique(group[recorded]):
        others, held_rows = case_group != held, recorded & (group == held)
        treatment = _with_spread(_fit(cases.where(others), inputs), cases.where(others), reach[:, others])
        treated = fitted.model_copy(update={"treatment": treatment})
        final = final.overlaid(
            held_rows, guaranteed(treated, rows.where(held_rows), free.where(held_rows), recorded[held_rows])[0]
        )
    return _with_spread(_fit(cases, inputs), cases, reach), final


def _cases(blood: Blood, rows: Rows, truth: Floats, free: Distributions) -> _Cases:
    """Make a case of every row, with its doses, and with its levels converted to g/dL."""
    doses = doses_at(blood, rows)
    levels = free.estimate, np.maximum(free.estimate - rows.newest_value, 0.0), ceiling_at(blood, rows), truth
    units = doses.effective_units(by_weight=False), doses.effective_units(by_weight=True)
    return _Cases._make(
        [*(level / blood.per_g_dl for level in levels), *units, doses.fluids, doses.blood_loss, *free.settled_scales]
    )


def _choose_inputs(cases: _Cases, group: Ints) -> set[str]:
    """Choose which of weight, fluids and blood loss to use: each in turn, if it lowers the held-out error."""

    def error(inputs: set[str]) -> float:
        held_out = (cases.where(group == g).residual(_fit(cases.where(group != g), inputs)) for g in np.unique(group))
        return float(sum(residual @ residual for residual in held_out))

    on_record = {
        "by_weight": (cases.units_by_weight != cases.units).any(),
        "fluids": cases.fluids.any(),
        "blood_loss": cases.blood_loss.any(),
    }
    candidates = [name for name in _OPTIONAL if on_record[name]]
    chosen: set[str] = set()
    least = error(chosen) if candidates else 0.0
    for name in candidates:
        if (trial := error(chosen | {name})) < WORTH_AN_INPUT * least:
            chosen, least = chosen | {name}, trial
    return chosen


def _fit(cases: _Cases, inputs: set[str]) -> Treatment:
    """Fit the effects by least squares, each bounded to its physiological sign and pulled towards `ASSUMED`.

    The objective: Σ residual² + PRIOR_ROWS · Σ (effect − assumed)² `inputs` names those of `_OPTIONAL` to use. The
    others have no effect.
    """
    names = [name for name in _EFFECTS if name in inputs or name not in _OPTIONAL]
    assumed = np.array([getattr(ASSUMED, name) for name in names])
    counts = {"results": len(cases.truth), "transfused_results": int((cases.units > 0).sum())}
    start = ASSUMED.model_copy(update={"by_weight": "by_weight" in inputs, **counts})

    def treatment(effects: Floats) -> Treatment:
        return start.model_copy(update=dict(zip(names, effects.tolist(), strict=True)))

    def residuals(effects: Floats) -> Floats:
        return np.append(cases.residual(treatment(effects)), np.sqrt(PRIOR_ROWS) * (effects - assumed))

    most = [1.0 if name == "treated_share" else 3.0 for name in names]
    return treatment(least_squares(residuals, assumed + 0.1, bounds=(0.0, most)).x.round(6))


def _with_spread(treatment: Treatment, cases: _Cases, reach: Floats) -> Treatment:
    """Add to a treatment how much it widens or narrows each side of the interval.

    `reach` is how far the regression's own 90% interval went below and above its estimate, as (2, cases).
    """
    residual, units = cases.residual(treatment), cases.effective_units(treatment)
    sides = {}
    for name, sign, side_reach, scale in (
        ("lower", -1, reach[0], cases.lower_scale),
        ("upper", 1, reach[1], cases.upper_scale),
    ):
        share, columns = sign * residual / np.maximum(side_reach, 1e-9), np.array([units, np.log(scale)])
        slopes = size_slopes(columns[:, share > 0], share[share > 0], SPREAD_SHRINKAGE_ROWS)
        # Where the regression is least sure, it is mostly unsure of the treatment, which is now known.
        slopes = np.clip(slopes, -1, [1, 0])
        needed = np.clip(np.quantile(share / np.exp(slopes @ columns), 0.95, method="weibull"), 0.25, 4)
        always = np.log(needed) * len(share) / (len(share) + SPREAD_SHRINKAGE_ROWS)
        sides[name] = Widening(always=always, red_cells=slopes[0], scale=slopes[1])
    return treatment.model_copy(update=sides)
