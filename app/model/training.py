"""Training: from a cohort and settings to a model and its report."""

import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from app.model.basis import measure_basis, measure_scales
from app.model.candidates import path_kinds
from app.model.checks import check_trainable, resolve_features
from app.model.cohort import Cohort
from app.model.fitted import Model, plausible_range
from app.model.fitting import Fitter
from app.model.folds import FOLDS
from app.model.forecaster import has_results_only
from app.model.importance import importance_of
from app.model.outcomes import Outcomes
from app.model.report import Report, Source, report_on
from app.model.rows import result_rows
from app.model.settings import Channel, Engine, TrainingSettings


def train(
    cohort: Cohort,
    settings: TrainingSettings,
    channels: Mapping[str, Channel] | None = None,
    progress: Callable[[float], None] = lambda share: None,
    engine: Engine = "numba",
) -> Model:
    """The same cohort and settings give the same model, on any number of cores."""
    counts = cohort.end - cohort.start
    patients = dict(zip(cohort.channels, (counts > 0).sum(axis=0).tolist(), strict=True))
    check_trainable(settings, patients, dict(zip(cohort.channels, counts.sum(axis=0).tolist(), strict=True)))
    features = resolve_features(settings, [name for name, count in patients.items() if count])
    # Only the plain fields, since a caller may pass a request that extends the settings.
    plain = {name: getattr(settings, name) for name in TrainingSettings.model_fields}
    settings = TrainingSettings(**{**plain, "features": features or None})
    described = {name: (channels or {}).get(name, Channel()) for name in [*settings.targets, *features]}
    cohort = cohort.select(list(described))
    scales = measure_scales(cohort)
    bases = [measure_basis(cohort, target, scales, settings) for target in settings.targets]
    steps = sum(2 * (len(path_kinds(basis, settings.method, anchored=True)) + 3) for basis in bases)
    shares = iter(step / (steps + 1) for step in range(1, steps + 1))

    fits, baselines, reports = {}, {}, {}
    # Folds run side by side, each on one BLAS thread, so that sums are added in the same order everywhere.
    with (
        threadpool_limits(1),
        ThreadPoolExecutor(min(FOLDS, os.cpu_count() or 1)) as pool,
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        for basis in bases:
            target = basis.target
            fitter = Fitter(settings, plausible_range(described[target]), engine, pool, lambda: progress(next(shares)))
            held = fitter.fit(basis, cohort)
            shallow = replace(fitter, settings=settings.model_copy(update={"depth": None}))
            baseline = shallow.fit(basis.without_vitals(), cohort)
            rows, truth, repeats = result_rows(basis, cohort)
            alone = has_results_only(held.fitted, rows)
            estimates = (
                held.forecasts.overlaid(alone, baseline.forecasts.where(alone)),
                held.withheld,
                baseline.forecasts.estimate,
            )
            outcomes = Outcomes(rows.patient, truth, rows.last_value, rows.gap, *estimates, repeats)
            source: Source = "later times held out" if held.in_time_order else "patients held out"
            paper = settings.method == "paper"
            reports[target] = report_on(outcomes, basis, described[target].thresholds, source, paper=paper)
            fits[target], baselines[target] = held.fitted, baseline.fitted
    report = Report(
        retrospective=settings.method == "paper", targets=reports, importance=importance_of(list(fits.values()))
    )
    progress(1.0)
    return Model(settings=settings, channels=described, fits=fits, fits_without_vitals=baselines, report=report)
