"""Scores a finished model on patients that it was not trained on."""

import numpy as np

from siglasso.errors import DataError
from siglasso.model.curation.curated import Curated, curate
from siglasso.model.curation.typical import usual_gap_of
from siglasso.model.estimates.dense_cautions import dense_cautions
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.judged_times import unjudged_times
from siglasso.model.estimates.one_target import TargetEstimator
from siglasso.model.reports.comparisons import Comparisons
from siglasso.model.reports.scoring import report_on
from siglasso.model.reports.treatments import rarely_recorded_notes, scoring_note, treatments_of
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.kinds import kinds_of
from siglasso.model.series.results import results_of
from siglasso.model.series.rows import Rows
from siglasso.model.settings import STAY_GAP_HOURS, Engine, Treatments
from siglasso.model.stored.formula import TargetFit
from siglasso.model.stored.model import Model, plausible_range
from siglasso.model.stored.report import Report, TargetReport
from siglasso.notices import as_notice, notice, values


def evaluate(
    model: Model,
    cohort: Cohort,
    engine: Engine = "numba",
    treatments: Treatments | None = None,
    stay_gap_hours: float = STAY_GAP_HOURS,
) -> Report:
    """Score a finished model on a cohort, and return the report.

    Without `treatments`, transfusions are taken as recorded if the cohort has any.
    """
    mode, targets = treatments_of(cohort, treatments), {}
    for name in model.targets:
        data = curated_for(model, name, cohort, stay_gap_hours)
        report = report_of(model, name, comparisons_of(model, name, data, engine, mode), mode)
        notes = rarely_recorded_notes(data.cohort) if model.fits[name].treatment and not treatments else []
        if (trained := model.settings.stay_gap_hours) != stay_gap_hours:
            notes.append(
                f"This version's own `stay_gap_hours` is {trained:g}, and it was scored with {stay_gap_hours:g}."
            )
        targets[name] = report.model_copy(update={"notes": report.notes + notes})
    return model.report.model_copy(update={"targets": targets})


def curated_for(model: Model, target: str, cohort: Cohort, stay_gap_hours: float) -> Curated:
    """The stays to score a model on. Of the model, only the horizon that it forecasts over has a say in them.

    A cohort with no reading of the target is refused.
    """
    if not cohort.has(target):
        raise DataError(
            notice(
                "channel_not_in_data",
                "The data set has no reading of the target {target}, so there is nothing to score.",
                target=values.channel(target),
            )
        )
    return curate(cohort, target, stay_gap_hours, model.settings.horizon_hours)


def comparisons_of(model: Model, target: str, data: Curated, engine: Engine, treatments: Treatments) -> Comparisons:
    """Estimate each of a target's results: as usual, with earlier results withheld, and without vitals.

    It is refused if no result remains to be scored.
    """
    estimator, usual_gap = TargetEstimator.of(model, target, engine), usual_gap_of(data.typical, target)
    results = results_of(estimator.basis, data.cohort, usual_gap)
    if not len(results.rows):
        lack = f"No result of {target!r} remains to be scored."
        raise DataError(as_notice("too_little_data", " ".join([lack, *data.notes])))
    distributions = estimator.estimate(results.rows, treatments)[0]
    withheld = estimator.estimate(results.rows.without_results(), treatments)[0]
    baseline = estimates_without_vitals(model, target, data.cohort, usual_gap, engine, treatments).estimate
    return Comparisons(data, results, distributions, withheld, baseline)


def estimates_without_vitals(
    model: Model, target: str, cohort: Cohort, usual_gap: float, engine: Engine, treatments: Treatments
) -> Distributions:
    """Estimate each of a target's results by the model's baseline fit, which reads no vitals."""
    fitted = model.fits_without_vitals[target]
    estimator = TargetEstimator(fitted, fitted, plausible_range(model.channels[target]), engine)
    return estimator.estimate(results_of(fitted.basis, cohort, usual_gap).rows, treatments)[0]


def report_of(model: Model, target: str, comparisons: Comparisons, treatments: Treatments) -> TargetReport:
    """Report on one target of a finished model, with notes on how this data set differs from its training."""
    cohort = comparisons.data.cohort
    fitted, thresholds = model.fits[target], model.channels[target].thresholds
    report = report_on(comparisons, fitted.basis, thresholds, "another data set", paper=model.retrospective)
    absent = [name for name in model.features if not cohort.has(name)]
    notes = [f"The data set has no reading of {', '.join(absent)}."] if absent else []
    if fitted.treatment:
        notes.append(scoring_note(treatments))
    if model.was_misled(target):
        training_report = model.report.targets[target]
        notes.append(
            f"This version's training left out {training_report.repeats_left_out:,} results and kept "
            f"{training_report.overall.results:,}, so the coverage in its own report cannot be trusted. Train it again."
        )
    notes += _unlike_training(fitted, comparisons.results.rows)
    if leaking := _read_as_levels(model, target, comparisons):
        notes.append(
            f"This version reads {', '.join(leaking)} at the very time of each result, where it is probably of the "
            "same sample. These figures may then be far too good. Train it again, which takes such features as results."
        )
    return report.model_copy(update={"notes": report.notes + notes})


def _unlike_training(fitted: TargetFit, rows: Rows) -> list[str]:
    """Notes on how many patients would be warned of an estimate's time or of a dense signal.

    Recalibrating would not mend these, so they are told apart from intervals that are merely too narrow.
    """
    dense = fitted.cold.layout.dense(fitted.basis)
    if dense is None and fitted.judged_hours is None:
        return []
    last_rows = np.flatnonzero(rows.is_last).tolist()
    of_signals = [notices[0] for row in last_rows if dense and (notices := dense_cautions(dense, rows, row))]
    return [
        f"{len(of_kind):,} of {len(last_rows):,} patients would get a warning such as this one. {of_kind[0].message}"
        for of_kind in (list(unjudged_times(fitted, rows).values()), of_signals)
        if of_kind
    ]


def _read_as_levels(model: Model, target: str, comparisons: Comparisons) -> list[str]:
    """The features that are results in this data set, and that the model traces as it does vitals."""
    basis, cohort, usual_gap = model.fits[target].basis, comparisons.data.typical, comparisons.results.usual_gap
    traced = [name for name in (*basis.vitals, *basis.constants) if cohort.has(name)]
    kinds = kinds_of(cohort, target, usual_gap, model.settings.model_copy(update={"features": traced}))
    return [name for name, kind in kinds.of.items() if kind == "result"]
