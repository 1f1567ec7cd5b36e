"""What scikit-learn's named scorers and `cross_val_predict` would give, for an estimator of trajectories."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import polars as pl
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import Pipeline

from siglasso.arrays import Ints
from siglasso.errors import DataError
from siglasso.estimator import SigLassoRegressor
from siglasso.formats.numbering import hours_of
from siglasso.frames.cohorts import TrainingSet
from siglasso.frames.conversion import Frame, to_series
from siglasso.frames.reading import id_texts
from siglasso.model.curation.curated import Curated, curate
from siglasso.model.fitting.whole_model import resolved_settings, train
from siglasso.model.reports.evaluation import comparisons_of
from siglasso.model.reports.scoring import errors_of
from siglasso.model.reports.treatments import treatments_of
from siglasso.model.series.cohort import Series
from siglasso.model.settings import Engine
from siglasso.model.stored.model import Model
from siglasso.notices import notice
from siglasso.notices.python_warnings import ReadingsWarning, warn_caller


def neg_rmse_scorer(estimator: Any, X: Frame | Sequence[Series], y: Any = None) -> float:
    """For `scoring`: minus the RMSE at the results, in the target's unit. With several targets, of the first.

    The estimator is a fitted `SigLassoRegressor`, or a pipeline or search that ends in one.
    """
    if isinstance(estimator, Pipeline):
        return neg_rmse_scorer(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X, y)
    if hasattr(estimator, "best_estimator_"):
        return neg_rmse_scorer(estimator.best_estimator_, X, y)
    truth, estimate = next(_regressor(estimator)._results_and_estimates(X, y))
    return -errors_of(estimate, truth).rmse


def cross_val_estimates(
    estimator: SigLassoRegressor, X: Frame | Sequence[Series], y: Any = None, *, cv: Any = None, groups: Any = None
) -> Frame:
    """A frame with a row for each result that a report would score, estimated by a fit that never saw its person.

    The columns are patient_id, time, estimate_of, estimate_unit, result, estimate, lower and upper (a 90% interval),
    last_result and fold. A patient in a list has their place in it for an id. `cv` is a number of folds, by
    default 5, or a scikit-learn splitter, which is given people to split and not rows. `groups` has a value for each
    row of `X`, such as its hospital, and needs a splitter that keeps groups whole.
    """
    training = _regressor(estimator)._training_set(X, y)
    # Both are settled on all the people, so that the folds agree.
    treatments = treatments_of(training.cohort, training.settings.treatments)
    settings = resolved_settings(training.settings, training.cohort).model_copy(update={"treatments": treatments})
    curated = {
        target: curate(training.cohort, target, settings.stay_gap_hours, settings.horizon_hours)
        for target in settings.targets
    }
    for note in dict.fromkeys(note for of_target in curated.values() for note in of_target.notes):
        warn_caller(ReadingsWarning(note))
    with_results = (
        of_target.cohort.people[of_target.cohort.readings(target)[0]] for target, of_target in curated.items()
    )
    people = np.unique(np.concatenate(list(with_results)))
    person_groups = None if groups is None else _groups_of(people, training, groups)
    parts = []
    for fold, (fitted, held) in enumerate(_splits(cv, people, person_groups)):
        fitted_cohort = training.cohort.take(np.flatnonzero(np.isin(training.cohort.people, fitted)))
        features = list(filter(fitted_cohort.has, settings.features or [])) or None
        model = train(
            fitted_cohort,
            settings.model_copy(update={"features": features}),
            training.channels,
            engine=estimator.engine,
        )
        for target, of_target in curated.items():
            unseen = np.flatnonzero(np.isin(of_target.cohort.people, held))
            held_out = replace(of_target, cohort=of_target.cohort.take(unseen), patient=of_target.patient[unseen])
            if held_out.cohort.has(target):
                parts.append(_estimates(model, target, held_out, estimator.engine).with_columns(fold=fold))
    return _as_given(pl.concat(parts).sort("patient_id", "estimate_of", "time", "fold"), training)


def _regressor(estimator: Any) -> SigLassoRegressor:
    """The estimator itself if it is a `SigLassoRegressor`. Anything else is refused."""
    if not isinstance(estimator, SigLassoRegressor):
        raise DataError(
            f"A {type(estimator).__name__} is not a SigLassoRegressor. Give a search's `best_estimator_`, or a "
            "pipeline's last step with readings that its other steps have transformed."
        )
    return estimator


def _splits(cv: Any, people: Ints, groups: Any) -> list[tuple[Ints, Ints]]:
    """The people to fit on and those to hold out, for each fold. `groups` has one for each person, or is None.

    `cv` is a splitter or a number of folds, by default 5. It is refused if it cannot split the people, or puts one
    group on both sides of a fold.
    """
    splitter = cv
    try:
        if cv is None or isinstance(cv, Integral):
            splitter = GroupKFold(5 if cv is None else cv)
        elif not hasattr(cv, "get_n_splits"):
            raise TypeError("it is neither a number of folds nor a scikit-learn splitter")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            places = splitter.split(people, None, people if groups is None else groups)
            splits = [(np.asarray(fitted), np.asarray(held)) for fitted, held in places]
        folds = [(people[fitted], people[held]) for fitted, held in splits]
    except (ValueError, TypeError, IndexError) as error:
        raise DataError(
            notice(
                "invalid_option",
                "{option:cv} is given the {count:,} people who have results, and cannot split them: {cause}",
                count=len(people),
                cause=str(error),
            )
        ) from None
    if groups is not None and any(set(groups[fitted]) & set(groups[held]) for fitted, held in splits):
        raise DataError(
            notice(
                "invalid_option",
                "{option:cv} puts one of {option:groups} on both sides of a fold. Give a splitter such as GroupKFold.",
            )
        )
    return folds


def _groups_of(people: Ints, training: TrainingSet, groups: Any) -> Any:
    """Each person's group, from that of each row of `X`.

    Groups that are not one for each row, or that put a person in several groups or in none, are refused.
    """
    ids = training.source.ids if training.source else None
    if (training.frame is not None and ids is None) or len(groups) != len(training.cohort if ids is None else ids):
        raise DataError(
            notice(
                "invalid_option",
                "{option:groups} needs a value for each row of X, and X a column for the patient. Or leave it out.",
            )
        )
    if training.frame is None or ids is None:
        return np.asarray(groups)[people]
    rows = pl.DataFrame({"id": id_texts(ids), "group": to_series(groups).cast(pl.String)}).drop_nulls().unique()
    patients = training.frame.unique("patient_id").sort("patient_id").with_columns(person=training.cohort.people)
    if "person_id" in patients.columns:  # A layout may have made several patients of the one that a row names.
        is_named = pl.col("patient_id").is_in(rows["id"].implode())
        patients = patients.with_columns(patient_id=pl.when(is_named).then("patient_id").otherwise("person_id"))
    memberships = patients.join(rows, left_on="patient_id", right_on="id").select("person", "group").unique()
    by_person = dict(memberships.iter_rows())
    if len(by_person) < len(memberships) or not by_person.keys() >= set(people.tolist()):
        raise DataError(
            notice(
                "invalid_option",
                "{option:groups} puts a person in several groups, or in none. Give each person one, or leave it out.",
            )
        )
    return np.array([by_person[person] for person in people.tolist()])


def _estimates(model: Model, target: str, curated: Curated, engine: Engine) -> pl.DataFrame:
    """Each scored result beside its estimate, with patients numbered and times in hours."""
    comparisons = comparisons_of(
        model, target, curated, engine, treatments_of(curated.cohort, model.settings.treatments)
    )
    results = comparisons.results
    lower, upper = comparisons.distributions.bounds()
    frame = pl.DataFrame({"patient_id": curated.patient[results.rows.patient], "time": results.rows.time})
    return frame.with_columns(
        estimate_of=pl.lit(target),
        estimate_unit=pl.lit(model.channels[target].unit, pl.String),
        result=results.truth,
        estimate=comparisons.distributions.estimate,
        lower=lower,
        upper=upper,
        last_result=pl.Series(results.last, nan_to_null=True),
    ).filter(~results.too_soon)


def _as_given(estimates: pl.DataFrame, training: TrainingSet) -> Frame:
    """The estimates with the ids, times and frame library that the readings came in.

    If they came as a list, the estimates stay a Polars frame of patients' numbers and hours.
    """
    if training.frame is None or training.source is None:
        return estimates
    ids = training.frame["patient_id"].unique().sort()
    times = training.frame.filter(pl.col("channel").is_in(training.settings.targets))["time"].unique().sort()
    places = np.searchsorted(hours_of(times), estimates["time"].to_numpy())
    return training.source.as_given(
        estimates.with_columns(patient_id=ids.gather(estimates["patient_id"]), time=times.gather(places))
    )
