"""The estimator in scikit-learn's model selection."""

import pickle
import warnings
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    PredefinedSplit,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from siglasso import DataError, FoldWarning, SigLassoRegressor, cross_val_estimates, neg_rmse_scorer
from siglasso.frames.conversion import from_polars

pytestmark = pytest.mark.filterwarnings(
    "ignore::siglasso.EstimateWarning", "ignore::siglasso.ReadingsWarning", "error::siglasso.FoldWarning"
)

HB = "haemoglobin"
MODEL = SigLassoRegressor(features=["heart_rate"], depth=1)


@pytest.fixture(scope="module")
def long(ward):
    rows = [
        (number, time, name, value)
        for number, patient in enumerate(ward[:36])
        for name in (HB, "heart_rate", "temperature")
        for time, value in zip(*patient[name], strict=True)
    ]
    return pl.DataFrame(rows, ["patient_id", "time", "channel", "value"], orient="row")


def test_the_scorer_is_the_rmse_of_the_out_of_fold_estimates(long):
    frame = from_polars(long, "pandas")
    estimates = cross_val_estimates(MODEL, frame, cv=3)
    assert len(estimates.merge(frame[frame.channel == HB], on=["patient_id", "time"]).query("result == value")) == len(
        long.filter(channel=HB)
    )
    assert estimates.groupby("patient_id").fold.nunique().max() == 1
    own = estimates[estimates.fold == 1]
    held = frame.patient_id.isin(own.patient_id)
    model = SigLassoRegressor(features=["heart_rate"], depth=1).fit(frame[~held])
    by_hand = model.predict(frame[held], at=own[["patient_id", "time"]], treatments="unrecorded")
    both = own.merge(by_hand, on=["patient_id", "time"])
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], atol=1e-4)
    assert neg_rmse_scorer(model, frame[held]) == pytest.approx(-np.sqrt(np.mean((own.estimate - own.result) ** 2)))


def test_a_search_by_the_scorer_finds_the_better_candidate(long):
    grid = {"features": [["temperature"], ["heart_rate"]]}
    search = GridSearchCV(MODEL, grid, scoring=neg_rmse_scorer, cv=GroupKFold(2)).fit(long, groups=long["patient_id"])
    assert (search.best_params_, -2 < search.best_score_ < -0.2) == ({"features": ["heart_rate"]}, True)


def test_the_scorer_sees_through_a_pipeline_and_a_search(long):
    early = FunctionTransformer(lambda frame: frame.filter(pl.col("time") < 24))
    folds = {"error_score": "raise", "scoring": neg_rmse_scorer, "cv": GroupKFold(2), "return_train_score": True}
    search = GridSearchCV(make_pipeline(early, MODEL), {"siglassoregressor__depth": [1]}, **folds)
    search.fit(long, groups=long["patient_id"])
    assert np.isfinite([search.best_score_, *search.cv_results_["mean_train_score"]]).all()
    assert neg_rmse_scorer(search, long) == neg_rmse_scorer(search.best_estimator_[-1], early.transform(long))
    with pytest.raises(DataError, match="best_estimator_"):
        cross_val_estimates(search, long)


def test_estimates_keep_instants_people_and_groups(long):
    start = datetime(2150, 3, 1, tzinfo=UTC)
    frame = long.with_columns(
        time=start + pl.duration(microseconds=(pl.col("time") * 3.6e9).cast(pl.Int64)),
        person_id=pl.col("patient_id") // 2,
    )
    estimates = cross_val_estimates(MODEL, frame, cv=LeaveOneGroupOut(), groups=frame["person_id"] % 3)
    assert len(estimates.join(frame.filter(channel=HB), ["patient_id", "time"])) == len(long.filter(channel=HB))
    assert (estimates["fold"] == estimates["patient_id"] // 2 % 3).all()
    shuffled = cross_val_estimates(MODEL, frame, cv=KFold(2, shuffle=True, random_state=0))
    assert len(shuffled.unique(["fold", pl.col("patient_id") // 2])) == 18
    with pytest.raises(DataError, match="several groups"):
        cross_val_estimates(MODEL, frame, cv=GroupKFold(2), groups=frame["patient_id"])
    with pytest.raises(DataError, match="both sides"):
        cross_val_estimates(MODEL, frame, cv=KFold(2), groups=frame["person_id"] % 3)


def test_a_list_gives_a_frame_and_bad_folds_are_refused(ward):
    assert cross_val_estimates(MODEL, ward[:14], cv=2)["patient_id"].unique().sort().to_list() == list(range(14))
    for cv, words in (
        (15, "14 people"),
        (1, "14 people"),
        ("five", "number of folds"),
        (PredefinedSplit([0, 1] * 50), "14 people"),
    ):
        with pytest.raises(DataError, match=words):
            cross_val_estimates(MODEL, ward[:14], cv=cv)


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_named_scorer_raises_and_names_the_one_that_works(long, jobs):
    folds = {"cv": GroupKFold(2), "n_jobs": jobs}
    with pytest.raises(ValueError, match="neg_rmse_scorer"):
        GridSearchCV(MODEL, {"depth": [1, 2]}, scoring="r2", **folds).fit(long, groups=long["patient_id"])
    with pytest.raises(ValueError, match="neg_rmse_scorer"):
        several = {"ours": neg_rmse_scorer, "theirs": "neg_mean_absolute_error"}
        cross_validate(MODEL, long, scoring=several, groups=long["patient_id"], **folds)
    with pytest.raises(DataError, match="cross_val_estimates"):
        cross_val_predict(MODEL, long, groups=long["patient_id"], **folds)


def test_a_users_own_metric_of_results_and_trajectories_still_works(ward):
    features, results = ([{name: one[name]} for one in ward[:14]] for name in ("heart_rate", HB))
    scorer = make_scorer(lambda given, trajectories: len(given) + len(trajectories))
    assert cross_val_score(MODEL, features, results, scoring=scorer, cv=2).tolist() == [14, 14]


def test_folds_that_split_a_person_warn(long):
    stays = long.with_columns(person_id=pl.col("patient_id") % 17)
    for frame, folds, groups in (
        (long, KFold(2, shuffle=True, random_state=0), None),
        (stays, GroupKFold(2), "patient_id"),
    ):
        with pytest.warns(FoldWarning, match="person_id"):
            cross_val_score(MODEL, frame, cv=folds, groups=groups and frame[groups])
    assert np.isfinite(cross_val_score(MODEL, stays, cv=GroupKFold(2), groups=stays["person_id"])).all()


def test_a_forecast_may_be_scored_on_its_own_patients_later(long):
    model = SigLassoRegressor(features=["heart_rate"], horizon_hours=1, depth=1).fit(long.filter(pl.col("time") < 24))
    assert np.isfinite(model.score(long.filter(pl.col("time") >= 24)))
    with pytest.warns(FoldWarning) as caught:
        model.score(long)
    assert caught.pop(FoldWarning).message.code == "scored_on_fitted_people"
    assert b"_fitted_people" not in pickle.dumps(model)


def test_one_list_of_times_serves_every_patient_of_a_list(fitted, ward):
    def times(at, count):
        return [trajectory.time.tolist() for trajectory in fitted.predict(ward[:count], at)]

    with warnings.catch_warnings(action="error"):
        assert times([6, 12], 3) == times(np.array([6.0, 12.0]), 3) == times(range(6, 13, 6), 3) == [[6, 12]] * 3
        assert (times(6, 2), times([6], 1), times([[6], [12, 13]], 2)) == ([[6], [6]], [[6]], [[6], [12, 13]])
    with pytest.warns(UserWarning, match="serve every patient") as caught:
        assert times([6, 12], 2) == [[6, 12]] * 2
    assert [warning.message.code for warning in caught] == ["times_shared"]
    for at in ({0: [6]}, ["noon"], np.array([60, 120], "m8[m]"), [np.array([60], "m8[m]")]):
        with pytest.raises(DataError, match="one list of hours"):
            times(at, 1)
