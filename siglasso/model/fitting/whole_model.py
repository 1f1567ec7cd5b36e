"""Training: from a cohort and settings to a model and its report."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import filterfalse

import numpy as np
from threadpoolctl import threadpool_limits

from siglasso.arrays import Flags
from siglasso.clinical.channels import COUNTERPARTS, Channel, describe_channel
from siglasso.kernels import always_compile
from siglasso.model.curation.curated import Curated, curate
from siglasso.model.estimates.one_target import has_results_only
from siglasso.model.fitting.anchoring import TREATMENT_INPUTS, assumed_unit, with_blood_inputs
from siglasso.model.fitting.basis import measure_basis, measure_scales
from siglasso.model.fitting.checks import check_enough_remain, check_trainable, resolve_features
from siglasso.model.fitting.folds import FOLDS
from siglasso.model.fitting.one_target import Fitter
from siglasso.model.fitting.treatment import fit_treatment
from siglasso.model.reports.comparisons import Comparisons
from siglasso.model.reports.importance import importance_of
from siglasso.model.reports.scoring import report_on
from siglasso.model.reports.treatments import MIXED, fitting_notes, rarely_recorded_notes, scoring_note, treatments_of
from siglasso.model.reports.unknown_channels import unknown_channel_notes
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import Cohort, is_bounds
from siglasso.model.series.results import results_of
from siglasso.model.settings import Engine, TrainingSettings
from siglasso.model.stored.formula import TargetFit
from siglasso.model.stored.model import Model, plausible_range
from siglasso.model.stored.model_file import FORMAT_VERSION
from siglasso.model.stored.report import Report, TargetReport
from siglasso.model.terms.products import path_kinds

ASSUMED_UNITS = "No unit was given, so the guarantees take {}. State `channels` if that is wrong."


def train(
    cohort: Cohort,
    settings: TrainingSettings,
    channels: Mapping[str, Channel] | None = None,
    progress: Callable[[float], None] = lambda share: None,
    engine: Engine = "numba",
    recorded: Flags | None = None,
) -> Model:
    """Train a model of each target on a cohort, with a report from cross-validation.

    The same cohort and settings give the same model, on any number of cores. `progress` is called with the share that
    is done. `recorded` marks the patients whose transfusions are on record, for a cohort that mixes both sorts.
    """
    always_compile()
    settings = resolved_settings(settings, cohort)
    described, assumed = _described(settings, cohort, channels or {})
    cohort = cohort.select(list(dict.fromkeys([*described, *filterfalse(is_bounds, cohort.channels)])))
    prepared = [_prepare(cohort, target, settings, described) for target in settings.targets]
    steps = sum(_step_count(basis, settings) for _, basis, _ in prepared)
    shares = (step / (steps + 1) for step in range(1, steps + 1))
    if recorded is None:
        recorded = np.full(len(cohort), treatments_of(cohort, settings.treatments) == "recorded")

    fits, baselines, reports = {}, {}, {}
    # Folds run side by side, each on one BLAS thread, so that sums are added in the same order everywhere.
    with threadpool_limits(1), ThreadPoolExecutor(min(FOLDS, os.cpu_count() or 1)) as pool:
        for data, basis, notes in prepared:
            target, channel = basis.target, described[basis.target]
            fitter = Fitter(settings, plausible_range(channel), engine, pool, lambda: progress(next(shares)))
            fits[target], baselines[target], report = _fit_target(fitter, basis, data, recorded[data.patient], channel)
            reports[target] = report.model_copy(update={"notes": [*report.notes, *notes, *assumed]})
    report_of_all = Report(
        retrospective=settings.method == "paper", targets=reports, importance=importance_of(list(fits.values()))
    )
    progress(1.0)
    return Model(
        settings=settings,
        channels=described,
        fits=fits,
        fits_without_vitals=baselines,
        report=report_of_all,
        format=FORMAT_VERSION,
    )


def resolved_settings(settings: TrainingSettings, cohort: Cohort) -> TrainingSettings:
    """The settings with their features named. Those that the cohort cannot be trained with are refused."""
    counts = dict(zip(cohort.channels, (cohort.end - cohort.start).T, strict=True))
    patients = {name: int((per_patient > 0).sum()) for name, per_patient in counts.items() if not is_bounds(name)}
    check_trainable(settings, patients, {name: int(per_patient.sum()) for name, per_patient in counts.items()})
    features = resolve_features(settings, [name for name, count in patients.items() if count])
    # Only the plain fields, since a caller may pass a request that extends the settings.
    plain = {name: getattr(settings, name) for name in TrainingSettings.model_fields}
    return TrainingSettings(**{**plain, "features": features or None})


def _step_count(basis: Basis, settings: TrainingSettings) -> int:
    """The most times that fitting one target reports progress."""
    steps = 2 * (len(path_kinds(basis, settings.method, anchored=True)) + 3)
    return steps + 1 if basis.dense else steps


def _described(
    settings: TrainingSettings, cohort: Cohort, stated: Mapping[str, Channel]
) -> tuple[dict[str, Channel], list[str]]:
    """Describe each channel that the model reads, with a note of any unit that the guarantees had to assume.

    A stated description wins. Otherwise a channel with readings gets a blank one, and one without gets the built-in
    one.
    """
    named = [*settings.targets, *(settings.features or [])]
    read = with_blood_inputs(settings.targets, named) if settings.method == "auto" else named
    described = {name: stated.get(name) or (Channel() if cohort.has(name) else describe_channel(name)) for name in read}
    needs_units = settings.method == "auto" and COUNTERPARTS.keys() & set(settings.targets)
    assumed = {
        name: assumed_unit(name, cohort.readings(name)[2]) if cohort.has(name) else describe_channel(name).unit
        for name in (*COUNTERPARTS, *TREATMENT_INPUTS)
        if needs_units and name in described and not described[name].unit
    }
    described |= {name: described[name].model_copy(update={"unit": unit}) for name, unit in assumed.items()}
    units = ", ".join(f"{name} in {unit}" for name, unit in assumed.items())
    return described, [ASSUMED_UNITS.format(units)] if units else []


def _prepare(
    cohort: Cohort, target: str, settings: TrainingSettings, channels: Mapping[str, Channel]
) -> tuple[Curated, Basis, list[str]]:
    """One target's stays with just the model's channels, its basis, and notes on its features.

    It is refused if too few stays remain after curation.
    """
    data = curate(cohort, target, settings.stay_gap_hours, settings.horizon_hours)
    data = replace(data, cohort=data.cohort.select(list(channels)), typical=data.typical.select(list(channels)))
    check_enough_remain(data, target, settings)
    # A feature that only the stays which were left out had still needs a scale.
    lost = [name for name in channels if not data.typical.has(name)]
    scales = measure_scales(data.typical) | measure_scales(cohort.select(lost))
    basis, notes = measure_basis(data, target, scales, settings, channels)
    return data, basis, notes + unknown_channel_notes(settings.features or [], scales)


def _fit_target(
    fitter: Fitter, basis: Basis, data: Curated, recorded: Flags, channel: Channel
) -> tuple[TargetFit, TargetFit, TargetReport]:
    """Fit one target, and return its fit, its baseline fit without vitals, and its report."""
    results, plain_basis = results_of(basis, data.cohort), basis.without_vitals()
    held = fitter.fit(basis, results)
    shallow = replace(fitter, settings=fitter.settings.model_copy(update={"depth": None}))
    baseline = shallow.fit(plain_basis, results_of(plain_basis, data.cohort))
    rows, truth = results.rows, results.truth
    results_only, on_record = has_results_only(held.fitted, rows), recorded[rows.patient]
    free = held.distributions.overlaid(results_only, baseline.distributions.where(results_only))
    treatment, final = fit_treatment(held.fitted, rows, truth, free, on_record, held.group)
    plain_treatment, plain = fit_treatment(baseline.fitted, rows, truth, baseline.distributions, on_record, held.group)
    comparisons = Comparisons(data, results, final, held.withheld, plain.estimate)
    report = report_on(comparisons, basis, channel.thresholds, held.source, paper=fitter.settings.method == "paper")
    if treatment:
        is_mixed = recorded.any() and not recorded.all()
        mode = MIXED if is_mixed else scoring_note("recorded" if recorded.all() else "unrecorded")
        rare = rarely_recorded_notes(data.cohort) if recorded.all() and not fitter.settings.treatments else []
        report = report.model_copy(update={"notes": [*report.notes, mode, *rare, *fitting_notes(treatment)]})
    return (
        held.fitted.model_copy(update={"treatment": treatment}),
        baseline.fitted.model_copy(update={"treatment": plain_treatment}),
        report,
    )
