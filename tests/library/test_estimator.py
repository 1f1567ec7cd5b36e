import os

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from siglasso.errors import DataError
from siglasso.estimator import SigLassoRegressor
from siglasso.simulation.ward import simulate_ward

SMALL = {"features": ["heart_rate", "age"], "depth": 1}


def joined(trajectories, part="estimate", target="haemoglobin"):
    return np.concatenate([getattr(trajectory.targets[target], part) for trajectory in trajectories])


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_on_new_patients_it_beats_the_last_result_and_its_intervals_hold(fitted, unseen):
    answers = fitted.predict(unseen, [patient["haemoglobin"][0][1:] for patient in unseen])
    truth = np.concatenate([patient["haemoglobin"][1][1:] for patient in unseen])
    last = np.concatenate([patient["haemoglobin"][1][:-1] for patient in unseen])
    assert rmse(joined(answers) - truth) < 0.7 * rmse(last - truth)
    assert 0.85 < np.mean((joined(answers, "lower") <= truth) & (truth <= joined(answers, "upper"))) < 0.95


def test_intervals_are_wider_when_cold_and_widen_with_time(fitted, unseen):
    steady = {
        name: ([0.0, 30.0], [values[0]] * 2)
        for name, (_, values) in unseen[0].items()
        if name in fitted.model_.fits["haemoglobin"].basis.channels
    }
    patient = {**steady, "haemoglobin": ([5.0], [11.0])}
    found = fitted.predict([patient], [[4, 5.5, 8, 14, 30]])[0].targets["haemoglobin"]
    cold, *anchored = found.upper - found.lower
    assert (np.diff(anchored) > 0).all()
    assert cold > anchored[-1]


def test_an_estimate_leaves_the_result_smoothly(fitted, unseen):
    patient = {"heart_rate": ([0], [130]), "haemoglobin": ([5.0], [8.0])}
    estimate = joined(fitted.predict([patient], [5 + np.arange(1, 400) / 100]))
    assert estimate[0] == pytest.approx(8, abs=1e-3)
    assert np.abs(np.diff(estimate)).max() < 0.03


def test_one_reading_or_none_still_gets_a_finite_answer_and_a_warning(fitted):
    one, none = fitted.predict([{"heart_rate": ([3], [80])}, {}], [None, [1.0]])
    assert one.time.tolist() == [3]
    assert np.isfinite(joined([one, none])).all()
    assert "mean_bp" in one.warnings[0]


def test_one_result_per_patient_at_a_time_that_is_no_feature_time():
    random = np.random.default_rng(0)
    features, results = [], []
    for _ in range(80):
        time, value = np.linspace(0, 1, 30), random.normal(size=30).cumsum()
        features.append({"x": (time, value)})
        results.append({"weight": ([1.01], [3 + np.trapezoid(value, time)])})
    model = SigLassoRegressor("weight").fit(features[:60], results[:60])
    estimates = joined(model.predict(features[60:], [[1.01]] * 20), target="weight")
    assert model.model_.fits["weight"].anchored is None
    assert rmse(estimates - [result["weight"][1][0] for result in results[60:]]) < 0.1


def test_several_targets_are_each_fitted_as_if_alone(ward):
    both = SigLassoRegressor(["haemoglobin", "mean_bp"], **SMALL).fit(ward[:30]).predict(ward[30:33])
    alone = SigLassoRegressor("mean_bp", **SMALL).fit(ward[:30]).predict(ward[30:33])
    np.testing.assert_array_equal(joined(both, target="mean_bp"), joined(alone, target="mean_bp"))
    assert joined(both).max() < 20 < joined(both, target="mean_bp").min()


def test_the_same_data_and_seed_give_the_same_model(ward):
    first, again, other = (SigLassoRegressor(**SMALL, seed=seed).fit(ward[:30]).to_json() for seed in (1, 1, 2))
    assert first == again != other


def test_the_reference_engine_gives_the_same_estimates(fitted, unseen):
    reference = SigLassoRegressor.from_json(fitted.to_json()).set_params(engine="iisignature")
    np.testing.assert_allclose(joined(reference.predict(unseen[:5])), joined(fitted.predict(unseen[:5])), atol=1e-9)


def test_it_clones_as_scikit_learn_estimators_do(fitted):
    copy = clone(fitted)
    assert copy.get_params() == fitted.get_params()
    with pytest.raises(NotFittedError) as caught:
        copy.predict([])
    assert caught.value.code == "not_fitted"
    assert not hasattr(copy, "report_")


def test_a_target_that_never_varies_is_estimated_as_that_value():
    patients = [{"x": ([0, 1], [i, i + 1]), "y": ([0.5, 1], [4, 4])} for i in range(8)]
    assert joined(SigLassoRegressor("y").fit(patients).predict(patients[:1]), target="y") == pytest.approx([4, 4])


@pytest.mark.parametrize(
    ("patients", "options", "cause"),
    [
        (3, {}, "Too few patients"),
        (10, {"targets": "lactate"}, "'lactate' has no readings"),
        (10, {"features": ["pulse"]}, "'pulse' has no readings"),
        (10, {"depth": 7}, "would not fit in memory"),
        (10, {"features": ["haemoglobin"]}, "named twice"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_the_cause(patients, options, cause):
    with pytest.raises(DataError, match=cause):
        SigLassoRegressor(**options).fit(simulate_ward(patients))


def test_training_passes_on_no_warning_of_a_solver(ward, recwarn):
    SigLassoRegressor(features=["heart_rate"], method="paper", depth=1).fit(ward[:30])
    assert [warning for warning in recwarn if warning.category is ConvergenceWarning] == []


def test_the_times_asked_for_may_be_an_array_with_a_row_for_each_patient(fitted, unseen):
    at = np.array([[4.0, 8.0], [6.0, 12.0]])
    assert joined(fitted.predict(unseen[:2], at)).tolist() == joined(fitted.predict(unseen[:2], at.tolist())).tolist()


def test_a_model_file_that_is_replaced_keeps_permissions_wider_than_the_umask(fitted, tmp_path):
    (path := tmp_path / "model.json").touch()
    path.chmod(0o664)
    usual = os.umask(0o077)
    try:
        fitted.save(path)
    finally:
        os.umask(usual)
    assert (path.stat().st_mode & 0o777, path.read_bytes()) == (0o664, fitted.to_json())
