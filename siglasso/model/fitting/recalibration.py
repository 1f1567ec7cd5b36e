"""A finished model's intervals, measured anew on other patients."""

from dataclasses import replace

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.errors import DataError
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.intervals import residual_quantiles
from siglasso.model.estimates.one_target import ANCHORED
from siglasso.model.fitting.folds import FOLDS, patient_folds
from siglasso.model.reports.evaluation import comparisons_of, curated_for, estimates_without_vitals, report_of
from siglasso.model.reports.treatments import treatments_of
from siglasso.model.reports.verdicts import lagging_notes
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import STAY_GAP_HOURS, Engine, Treatments
from siglasso.model.stored.formula import Regression
from siglasso.model.stored.model import Model
from siglasso.model.stored.model_file import FORMAT_VERSION
from siglasso.notices import as_notice, notice

MIN_CALIBRATION_RESULTS = 100


def recalibrate(
    model: Model,
    cohort: Cohort,
    engine: Engine = "numba",
    treatments: Treatments | None = None,
    stay_gap_hours: float = STAY_GAP_HOURS,
) -> Model:
    """Make a model with the same estimates, and with intervals and probabilities from these patients' residuals.

    The new report is on these patients too, each with the intervals that the other folds gave. It refuses too few
    results, and a model that only training again can mend.
    """
    mode = treatments_of(cohort, treatments)
    fits, baselines, reports = {}, {}, {}
    for name in model.targets:
        fitted, baseline = model.fits[name], model.fits_without_vitals[name]
        data = curated_for(model, name, cohort, stay_gap_hours)
        comparisons = comparisons_of(model, name, data, engine, mode)
        results = comparisons.results
        if model.was_misled(name):
            raise DataError(
                notice(
                    "model_needs_retraining",
                    "This version's training left out many results. Recalibrating cannot mend that: train it again.",
                )
            )
        if lagging := lagging_notes(fitted.basis, results.usual_gap):
            raise DataError(as_notice("model_needs_retraining", lagging[0]))
        group = patient_folds(results.person, model.settings.seed).group
        later = comparisons.distributions.table >= ANCHORED
        cold, withheld = _refit_quantiles(name, fitted.cold, comparisons.withheld, results.truth, group)
        anchored, distributions = None, replace(comparisons.distributions, table=group, quantiles=withheld.quantiles)
        if fitted.anchored:
            after_result, truth = comparisons.distributions.where(later), results.truth[later]
            anchored, after_result = _refit_quantiles(
                f"{name} after an earlier one", fitted.anchored, after_result, truth, group[later]
            )
            distributions = distributions.overlaid(later, after_result)
        if fitted.anchored and baseline.anchored:
            # The fit without vitals stands in when none are sent, so it needs this site's intervals as well.
            without_vitals = estimates_without_vitals(model, name, data.cohort, results.usual_gap, engine, mode).where(
                later
            )
            baseline = baseline.model_copy(
                update={"anchored": _refit_quantiles(name, baseline.anchored, without_vitals, truth, group[later])[0]}
            )
        fits[name], baselines[name] = fitted.model_copy(update={"cold": cold, "anchored": anchored}), baseline
        reports[name] = report_of(
            model, name, replace(comparisons, distributions=distributions, withheld=withheld), mode
        )
    report = model.report.model_copy(update={"targets": reports})
    changes = {"fits": fits, "fits_without_vitals": baselines, "report": report, "format": FORMAT_VERSION}
    return model.model_copy(update=changes)


def _refit_quantiles(
    what: str, regression: Regression, distributions: Distributions, truth: Floats, group: Ints
) -> tuple[Regression, Distributions]:
    """Measure a regression's residual quantiles anew. `group` is each row's fold.

    It refuses too few usable results, or a fold with none, and `what` names them in the refusal.

    Returns the regression with those quantiles, and the distributions in which each fold has the other folds'
    quantiles. Only rows whose interval has fully widened since a result count, and too few of those are refused.
    """
    settled = distributions.opened == 1  # Just after a result, the spread is the assay's whatever these say.
    if settled.sum() < MIN_CALIBRATION_RESULTS or len(np.unique(group[settled])) < FOLDS:
        raise DataError(
            notice(
                "too_little_data",
                "Too few to recalibrate on: {count} results of {what}. "
                "It takes {needed}, from patients in each of {folds} folds. Add patients.",
                count=int(settled.sum()),
                what=what,
                needed=MIN_CALIBRATION_RESULTS,
                folds=FOLDS,
            )
        )
    scaled = distributions.scaled(truth)[settled]
    spread = regression.spread.model_copy(update={"quantiles": residual_quantiles(scaled)})
    others = [np.array(residual_quantiles(scaled[group[settled] != held])) for held in range(FOLDS)]
    return regression.model_copy(update={"spread": spread}), replace(distributions, table=group, quantiles=others)
