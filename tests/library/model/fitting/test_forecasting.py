import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from siglasso.errors import DataError
from siglasso.estimator import SigLassoRegressor
from siglasso.model.fitting.folds import time_folds
from siglasso.model.fitting.lasso import Lasso

HORIZON = 3
WINDOW = 8
CASES = list(itertools.product(["auto", "paper"], ["many", "single"], [None, WINDOW], ["features", "target only"]))


def series(hours, seed):
    """Hourly readings in which the target repeats the feature a horizon later."""
    random, time = np.random.default_rng(seed), np.arange(float(hours))
    phases = random.uniform(0, 2 * np.pi, (2, 1))
    y, x = (np.sin(2 * np.pi * (time + lead) / [[16], [37]] + phases).sum(axis=0) for lead in (0, HORIZON))
    return {"x": (time, x), "y": (time, y + random.normal(0, 0.2, hours))}


def fit(method, subjects, window, inputs):
    data = [series(40, seed) for seed in range(12)] if subjects == "many" else [series(300, 0)]
    data = data if inputs == "features" else [{"y": subject["y"]} for subject in data]
    return SigLassoRegressor("y", method=method, depth=2, horizon_hours=HORIZON, window_hours=window).fit(data)


@pytest.fixture(scope="module")
def models():
    return functools.cache(fit)


def cases(keep=lambda method, subjects, window, inputs: True):
    return pytest.mark.parametrize("case", [case for case in CASES if keep(*case)], ids=str)


def answer(model, subject, time):
    estimates = model.predict([subject], [[time]])[0].targets["y"]
    return np.concatenate([estimates.estimate, estimates.lower, estimates.upper])


def shifted(subject, where):
    return {name: (time, value + 0.5 * where(time)) for name, (time, value) in subject.items()}


def only(subject, where):
    return {name: (time[where(time)], value[where(time)]) for name, (time, value) in subject.items()}


@cases()
@pytest.mark.parametrize("time", [5, 20, 25.5])
def test_readings_after_the_cut_off_are_never_used(models, case, time):
    subject = series(40, seed=99)
    expected = answer(models(*case), subject, time)
    assert_allclose(answer(models(*case), shifted(subject, lambda t: t > time - HORIZON), time), expected, atol=1e-9)
    assert_allclose(answer(models(*case), only(subject, lambda t: t <= time - HORIZON), time), expected, atol=1e-9)


@cases(lambda method, subjects, window, inputs: method == "auto" or inputs == "features")
def test_the_reading_at_the_cut_off_is_used(models, case):
    subject = series(40, seed=99)
    changed = shifted(subject, lambda t: t == 20 - HORIZON)
    assert abs(answer(models(*case), changed, 20)[0] - answer(models(*case), subject, 20)[0]) > 1e-3


@cases(lambda method, subjects, window, inputs: window)
def test_readings_before_the_window_are_never_used(models, case):
    subject, opens = series(40, seed=99), 30 - HORIZON - WINDOW
    expected = answer(models(*case), subject, 30)
    assert_allclose(answer(models(*case), shifted(subject, lambda t: t < opens), 30), expected, atol=1e-9)
    assert_allclose(answer(models(*case), only(subject, lambda t: t >= opens), 30), expected, atol=1e-9)


@cases()
def test_the_report_says_what_was_held_out(models, case):
    expected = {"many": "patients held out", "single": "later times held out"}[case[1]]
    assert models(*case).model_.report.targets["y"].source == expected


@cases(lambda method, subjects, window, inputs: method == "auto" or (window and inputs == "features"))
def test_forecasts_of_later_times_beat_a_naive_one(models, case):
    method, subjects = case[:2]
    subject, first = (series(40, seed=99), 12) if subjects == "many" else (series(380, 0), 300)
    time, truth = subject["y"]
    error = models(*case).predict([subject], [time[first:]])[0].targets["y"].estimate - truth[first:]
    # The paper's method sees no level and no result, so its rival is the mean.
    naive = truth[first - HORIZON : -HORIZON] if method == "auto" else 0
    assert np.mean(error**2) < 0.8 * np.mean((naive - truth[first:]) ** 2)


@pytest.mark.parametrize("horizon", [0.5, 7, 45])
def test_folds_in_time_order_fit_only_on_what_was_known_a_horizon_earlier(horizon):
    time = 1000 + np.sort(np.random.default_rng(0).uniform(0, 300, 400))
    folds = time_folds(np.zeros(400, dtype=np.int64), time, horizon)
    for known, held in folds.splits:
        assert time[np.isin(folds.group, known)].max() <= time[folds.group == held].min() - horizon
    scored = np.isin(folds.group, [held for _, held in folds.splits])
    assert np.array_equal(np.flatnonzero(scored), np.arange(160, 400))


def test_the_report_on_a_random_walk_is_no_better_than_theory_allows():
    walk = {"y": (np.arange(600), np.random.default_rng(0).standard_normal(600).cumsum())}
    model = SigLassoRegressor("y", depth=2, horizon_hours=HORIZON, window_hours=WINDOW).fit([walk])
    assert model.model_.report.targets["y"].overall.model.rmse == pytest.approx(np.sqrt(HORIZON), rel=0.12)


@pytest.mark.parametrize(("hours", "horizon", "cause"), [(30, 3, "Too few"), (300, 0, "Too few"), (80, 70, "horizon")])
def test_a_series_that_cannot_be_validated_is_refused(hours, horizon, cause):
    with pytest.raises(DataError, match=cause):
        SigLassoRegressor("y", horizon_hours=horizon).fit([series(hours, 0)])


def test_a_term_that_has_faded_to_nothing_gets_no_coefficient():
    y = np.random.default_rng(0).standard_normal(50)
    rows = np.array([np.ones(50), 1e-130 * y, y])
    assert Lasso(rows @ rows.T, np.ones(1), standardise=True).solve(0.01)[1] == 0
