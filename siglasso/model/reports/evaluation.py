"""A finished model on other patients, and its report there."""

import numpy as np

from siglasso.errors import DataError
from siglasso.model.estimates.dense_cautions import dense_cautions
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.judged_times import unjudged_times
from siglasso.model.estimates.one_target import TargetEstimator
from siglasso.model.reports.comparisons import Comparisons
from siglasso.model.reports.scoring import report_on
from siglasso.model.reports.treatments import scoring_note, treatments_of
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.kinds import kinds_of
from siglasso.model.series.rows import result_rows
from siglasso.model.settings import Engine, Treatments
from siglasso.model.stored.formula import TargetFit
from siglasso.model.stored.model import Model, plausible_range
from siglasso.model.stored.report import Report, TargetReport


def evaluate(model: Model, cohort: Cohort, engine: Engine = "numba", treatments: Treatments | None = None) -> Report:
    mode = treatments_of(cohort, treatments)
    targets = {
        name: report_of(model, name, comparisons_of(model, name, cohort, engine, mode), cohort, mode)
        for name in model.targets
    }
    return model.report.model_copy(update={"targets": targets})


def comparisons_of(model: Model, target: str, cohort: Cohort, engine: Engine, treatments: Treatments) -> Comparisons:
    estimator = TargetEstimator.of(model, target, engine)
    rows, truth, repeats = result_rows(estimator.basis, cohort)
    if not len(rows):
        raise DataError(f"The data set has no reading of the target {target!r}, so there is nothing to score.")
    found, withheld = (estimator.estimate(own, treatments)[0] for own in (rows, rows.without_results()))
    baseline = estimates_without_vitals(model, target, cohort, engine, treatments).estimate
    return Comparisons(rows.patient, truth, rows.own_last_value, rows.own_gap, found, withheld, baseline, repeats)


def estimates_without_vitals(
    model: Model, target: str, cohort: Cohort, engine: Engine, treatments: Treatments
) -> Distributions:
    fitted = model.fits_without_vitals[target]
    estimator = TargetEstimator(fitted, fitted, plausible_range(model.channels[target]), engine)
    return estimator.estimate(result_rows(fitted.basis, cohort)[0], treatments)[0]


def report_of(
    model: Model, target: str, comparisons: Comparisons, cohort: Cohort, treatments: Treatments
) -> TargetReport:
    fitted, thresholds = model.fits[target], model.channels[target].thresholds
    report = report_on(comparisons, fitted.basis, thresholds, "another data set", paper=model.retrospective)
    absent = [name for name in model.features if not cohort.has(name)]
    notes = [f"The data set has no reading of {', '.join(absent)}."] if absent else []
    notes += [scoring_note(treatments)] if fitted.treatment else []
    notes += _unlike_training(fitted, cohort)
    if leaking := _read_as_levels(model, target, cohort):
        notes.append(
            f"This version reads {', '.join(leaking)} at the very time of each result, where it is probably of the "
            "same sample. These figures may then be far too good. Train it again, which takes such features as results."
        )
    return report.model_copy(update={"notes": report.notes + notes})


def _unlike_training(fitted: TargetFit, cohort: Cohort) -> list[str]:
    """Recalibrating would not mend these, so they are told apart from intervals that are merely too narrow."""
    dense = fitted.cold.layout.dense(fitted.basis)
    if dense is None and fitted.judged_hours is None:
        return []
    rows = result_rows(fitted.basis, cohort)[0]
    last_rows = np.flatnonzero(rows.is_last).tolist()
    signals = [found[0] for row in last_rows if dense and (found := dense_cautions(dense, rows, row))]
    return [
        f"{len(own):,} of {len(last_rows):,} patients would get a warning such as this one. {own[0]}"
        for own in (list(unjudged_times(fitted, rows).values()), signals)
        if own
    ]


def _read_as_levels(model: Model, target: str, cohort: Cohort) -> list[str]:
    """The features that are results in this data set, and that the model traces as it does vitals."""
    basis = model.fits[target].basis
    traced = [name for name in (*basis.vitals, *basis.constants) if cohort.has(name)]
    kinds = kinds_of(cohort, target, basis.usual_gap, model.settings.model_copy(update={"features": traced}))
    return [name for name, kind in kinds.of.items() if kind == "result"]
