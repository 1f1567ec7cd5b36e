"""What scikit-learn's named scorers and `cross_val_predict` would give, for an estimator of trajectories."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import polars as pl
from sklearn.model_selection import GroupKFold

from siglasso.arrays import Ints
from siglasso.errors import DataError, as_data_errors
from siglasso.estimator import SigLassoRegressor
from siglasso.formats.numbering import hours_of
from siglasso.frames.cohorts import TrainingSet
from siglasso.frames.conversion import Frame, library_of, to_polars, to_series
from siglasso.frames.reading import id_column, id_texts
from siglasso.model.curation.curated import Curated, curate
from siglasso.model.fitting.checks import resolve_features
from siglasso.model.fitting.whole_model import train
from siglasso.model.reports.evaluation import comparisons_of
from siglasso.model.reports.treatments import treatments_of
from siglasso.model.series.cohort import Series
from siglasso.model.settings import Engine
from siglasso.model.stored.model import Model
from siglasso.notices import ReadingsWarning, warn_caller


def neg_rmse_scorer(estimator: SigLassoRegressor, X: Frame | Sequence[Series], y: Any = None) -> float:
    """For `scoring`: minus the RMSE at the results, in the target's unit. With several targets, of the first."""
    report = estimator.evaluate(X, y)
    return -report.targets[estimator.model_.targets[0]].overall.model.rmse


def cross_val_estimates(
    estimator: SigLassoRegressor, X: Frame | Sequence[Series], y: Any = None, *, cv: Any = 5, groups: Any = None
) -> Frame:
    """A frame with a row for each result that a report would score, estimated by a fit that never saw its person.

    The columns are patient_id, time, estimate_of, estimate_unit, result, estimate, lower and upper (a 90% interval),
    last_result and fold. A patient in a list has their place in it for an id. `cv` is a number of folds, or a
    scikit-learn splitter, which is given people to split and not rows. `groups` has a value for each row of `X`, such
    as its hospital, for a splitter that takes groups.
    """
    given = estimator._training_set(X, y)
    features = resolve_features(given.settings, list(filter(given.cohort.has, given.cohort.channels)))
    treatments = treatments_of(given.cohort, given.settings.treatments)
    settings = given.settings.model_copy(update={"treatments": treatments})
    if absent := [name for name in [*settings.targets, *features] if not given.cohort.has(name)]:
        raise DataError(f"The data set has no reading of {absent[0]!r}. Correct `targets` or `features`.")
    data = curate(given.cohort, settings)
    for note in data.notes:
        warn_caller(note, ReadingsWarning)
    has_results = np.subtract(*data.cohort.runs(settings.targets[0])) != 0
    people = np.unique(data.cohort.people[has_results])
    labels = people if groups is None else _groups_of(people, given, X, groups)
    parts = []
    for fold, (fitted, held) in enumerate(_splits(cv, people, labels)):
        known, unseen = (np.flatnonzero(np.isin(data.cohort.people, people[own])) for own in (fitted, held))
        model = train(data.cohort.take(known), settings, given.channels, engine=estimator.engine)
        held_out = replace(data, cohort=data.cohort.take(unseen), patient=data.patient[unseen])
        parts += [
            _estimates(model, target, held_out, estimator.engine).with_columns(fold=fold)
            for target in filter(held_out.cohort.has, model.targets)
        ]
    return _as_given(pl.concat(parts).sort("patient_id", "estimate_of", "time", "fold"), given)


def _splits(cv: Any, people: Ints, labels: Any) -> list[tuple[Ints, Ints]]:
    if not isinstance(cv, Integral) and not hasattr(cv, "get_n_splits"):
        raise DataError("`cv` is neither a number of folds nor a scikit-learn splitter. Give one, such as cv=5.")
    try:
        splitter = GroupKFold(cv) if isinstance(cv, Integral) else cv
        takes_groups = splitter.get_metadata_routing().consumes("split", ["groups"])
        return list(splitter.split(people, groups=labels if takes_groups else None))
    except (ValueError, TypeError) as error:
        raise DataError(f"The {len(people):,} people who have results cannot be split by `cv`: {error}") from None


def _groups_of(people: Ints, given: TrainingSet, X: Any, groups: Any) -> Any:
    """Each person's group, from that of each row of `X`."""
    with as_data_errors():
        ids = id_column(to_polars(X)) if library_of(X) else None
    if (given.frame is not None and ids is None) or len(groups) != len(X if ids is None else ids):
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
    """Patients are numbered, and times are hours."""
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
    if given.frame is None or given.source is None:
        return estimates
    ids = given.frame["patient_id"].unique().sort()
    times = given.frame.filter(pl.col("channel").is_in(given.settings.targets))["time"].unique().sort()
    places = np.searchsorted(hours_of(times), estimates["time"].to_numpy())
    return given.source.as_given(
        estimates.with_columns(patient_id=ids.gather(estimates["patient_id"]), time=times.gather(places))
    )
