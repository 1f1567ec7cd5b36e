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
    given = _regressor(estimator)._training_set(X, y)
    # Both are settled on all the people, so that the folds agree.
    treatments = treatments_of(given.cohort, given.settings.treatments)
    settings = resolved_settings(given.settings, given.cohort).model_copy(update={"treatments": treatments})
    curated = {
        target: curate(given.cohort, target, settings.stay_gap_hours, settings.horizon_hours)
        for target in settings.targets
    }
    for note in dict.fromkeys(note for data in curated.values() for note in data.notes):
        warn_caller(note, ReadingsWarning)
    with_results = (data.cohort.people[data.cohort.readings(target)[0]] for target, data in curated.items())
    people = np.unique(np.concatenate(list(with_results)))
    labels = None if groups is None else _groups_of(people, given, groups)
    parts = []
    for fold, (fitted, held) in enumerate(_splits(cv, people, labels)):
        known = given.cohort.take(np.flatnonzero(np.isin(given.cohort.people, fitted)))
        features = list(filter(known.has, settings.features or [])) or None
        model = train(
            known, settings.model_copy(update={"features": features}), given.channels, engine=estimator.engine
        )
        for target, data in curated.items():
            unseen = np.flatnonzero(np.isin(data.cohort.people, held))
            held_out = replace(data, cohort=data.cohort.take(unseen), patient=data.patient[unseen])
            if held_out.cohort.has(target):
                parts.append(_estimates(model, target, held_out, estimator.engine).with_columns(fold=fold))
    return _as_given(pl.concat(parts).sort("patient_id", "estimate_of", "time", "fold"), given)


def _regressor(estimator: Any) -> SigLassoRegressor:
    if not isinstance(estimator, SigLassoRegressor):
        raise DataError(
            f"A {type(estimator).__name__} is not a SigLassoRegressor. Give a search's `best_estimator_`, or a "
            "pipeline's last step with readings that its other steps have transformed."
        )
    return estimator


def _splits(cv: Any, people: Ints, groups: Any) -> list[tuple[Ints, Ints]]:
    """The people to fit on and those to hold out, for each fold. `groups` has one for each person, or is None."""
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
        chosen = [(people[fitted], people[held]) for fitted, held in splits]
    except (ValueError, TypeError, IndexError) as error:
        raise DataError(
            f"`cv` is given the {len(people):,} people who have results, and cannot split them: {error}"
        ) from None
    if groups is not None and any(set(groups[fitted]) & set(groups[held]) for fitted, held in splits):
        raise DataError("`cv` puts one of `groups` on both sides of a fold. Give a splitter such as GroupKFold.")
    return chosen


def _groups_of(people: Ints, given: TrainingSet, groups: Any) -> Any:
    """Each person's group, from that of each row of `X`."""
    ids = given.source.ids if given.source else None
    if (given.frame is not None and ids is None) or len(groups) != len(given.cohort if ids is None else ids):
        raise DataError("`groups` needs a value for each row of X, and X a column for the patient. Or leave it out.")
    if given.frame is None or ids is None:
        return np.asarray(groups)[people]
    rows = pl.DataFrame({"id": id_texts(ids), "group": to_series(groups).cast(pl.String)}).drop_nulls().unique()
    patients = given.frame.unique("patient_id").sort("patient_id").with_columns(person=given.cohort.people)
    if "person_id" in patients.columns:  # A layout may have made several patients of the one that a row names.
        is_named = pl.col("patient_id").is_in(rows["id"].implode())
        patients = patients.with_columns(patient_id=pl.when(is_named).then("patient_id").otherwise("person_id"))
    found = patients.join(rows, left_on="patient_id", right_on="id").select("person", "group").unique()
    by_person = dict(found.iter_rows())
    if len(by_person) < len(found) or not by_person.keys() >= set(people.tolist()):
        raise DataError("`groups` puts a person in several groups, or in none. Give each person one, or leave it out.")
    return np.array([by_person[person] for person in people.tolist()])


def _estimates(model: Model, target: str, data: Curated, engine: Engine) -> pl.DataFrame:
    """Each scored result beside its estimate, with patients numbered and times in hours."""
    found = comparisons_of(model, target, data, engine, treatments_of(data.cohort, model.settings.treatments))
    results, (lower, upper) = found.results, found.distributions.bounds()
    frame = pl.DataFrame({"patient_id": data.patient[results.rows.patient], "time": results.rows.time})
    return frame.with_columns(
        estimate_of=pl.lit(target),
        estimate_unit=pl.lit(model.channels[target].unit, pl.String),
        result=results.truth,
        estimate=found.distributions.estimate,
        lower=lower,
        upper=upper,
        last_result=pl.Series(results.last, nan_to_null=True),
    ).filter(~results.too_soon)


def _as_given(estimates: pl.DataFrame, given: TrainingSet) -> Frame:
    """The estimates with the ids, times and frame library that the readings came in."""
    if given.frame is None or given.source is None:
        return estimates
    ids = given.frame["patient_id"].unique().sort()
    times = given.frame.filter(pl.col("channel").is_in(given.settings.targets))["time"].unique().sort()
    places = np.searchsorted(hours_of(times), estimates["time"].to_numpy())
    return given.source.as_given(
        estimates.with_columns(patient_id=ids.gather(estimates["patient_id"]), time=times.gather(places))
    )
