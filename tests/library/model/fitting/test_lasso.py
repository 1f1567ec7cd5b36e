import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso as Reference

from siglasso.model.fitting.folds import patient_folds, time_folds
from siglasso.model.fitting.lasso import Lasso
from siglasso.model.fitting.least_squares import squared_error


@pytest.mark.parametrize("standardise", [True, False])
def test_the_gram_lasso_is_the_weighted_lasso_on_the_rows(standardise):
    random = np.random.default_rng(0)
    x = random.normal(3, 1, size=(300, 12)) * random.uniform(0.5, 3, 12)
    y = 5 + x[:, :4] @ [1, -2, 0.5, 0.1] + random.normal(size=300)
    weights, rows = random.uniform(0.5, 2, 12), np.column_stack([np.ones(300), x, y])
    fit = Lasso(rows.T @ rows, weights, standardise=standardise).solve(0.1)
    divisor = weights * (x.std(axis=0) if standardise else 1)
    reference = Reference(alpha=0.1, tol=1e-12).fit(x / divisor, y)
    assert 0 < np.count_nonzero(fit[1:]) < 12
    np.testing.assert_allclose(fit[1:], reference.coef_ / divisor, atol=1e-8)
    assert squared_error(rows.T @ rows, fit) == pytest.approx(((rows[:, :-1] @ fit - y) ** 2).sum())


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**31), st.sampled_from([15, 200]))
def test_each_fit_on_a_path_is_optimal_even_with_repeated_columns_or_few_rows(seed, count):
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 30)).cumsum(axis=1)
    x = np.column_stack([x, x[:, 3], x[:, 4] - x[:, 9], np.ones(count)])
    y, weights = x[:, :10] @ random.normal(size=10) + random.normal(size=count), random.uniform(0.5, 2, 33)
    rows = np.column_stack([np.ones(count), x, y])
    lasso = Lasso(rows.T @ rows, weights, standardise=False)
    for penalty in lasso.largest_penalty * np.logspace(0, -4, 9):
        fit = lasso.solve(penalty)
        pull, used = x.T @ (y - rows[:, :-1] @ fit) / count / weights / penalty, fit[1:] != 0
        assert np.abs(pull).max() < 1.001
        np.testing.assert_allclose(pull[used], np.sign(fit[1:][used]), atol=1e-3)


def test_a_patient_is_never_split_across_folds():
    patient = np.repeat(np.arange(40), 5)
    folds = patient_folds(patient, seed=3)
    for training, held in folds.splits:
        assert (folds.group == held).any()
        assert not set(patient[folds.group == held]) & set(patient[np.isin(folds.group, training)])


def test_time_folds_fit_only_on_what_was_known_when_the_forecast_was_made():
    time = np.arange(300.0) + 1000
    folds = time_folds(np.zeros(300, dtype=int), time, horizon=7)
    assert len(folds.splits) >= 6
    for training, held in folds.splits:
        assert time[np.isin(folds.group, training)].max() <= time[folds.group == held].min() - 7
