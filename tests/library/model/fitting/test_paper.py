import functools
import itertools
import math

import iisignature
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from siglasso.estimator import SigLassoRegressor
from siglasso.model.terms.products import ladder, penalty_weights

FEATURES = ["a", "b"]


def subjects(count, seed):
    """Each channel has its own times. `y` needs words of two letters; `z` is in other units and needs only `a`."""
    random, made = np.random.default_rng(seed), []
    for _ in range(count):
        a, b = ((np.sort(random.uniform(3, 6, n)), random.normal(0, 0.5, n).cumsum()) for n in (7, 5))
        time = np.sort(random.uniform(3, 6, 4))
        rise_a, rise_b = (np.interp(time, *series) - series[1][0] for series in (a, b))
        y, z = np.array([rise_a * rise_b + rise_b, 40 + 9 * rise_a]) + random.normal(0, 0.1, (2, 4))
        made.append({"a": a, "b": b, "y": (time, y), "z": (time, z)})
    return made


def words_to(depth):
    return [word for length in range(1, depth + 1) for word in itertools.product(range(3), repeat=length)]


def signatures(subject, times, depth):
    grid = np.union1d(subject["a"][0], subject["b"][0])

    def path(at):
        return np.column_stack([at, *(np.interp(at, *subject[name]) for name in FEATURES)])

    variation = np.linalg.norm(np.diff(path(grid), axis=0), axis=1).sum()
    # The path exists only from the first reading to the last.
    return np.array([iisignature.sig(path(np.minimum(grid, t)) / variation, depth) for t in times])


def coefficients(model, target):
    """By word, in the target's own unit."""
    fitted = model.model_.fits[target]
    return {tuple(term.word): term.coefficient * fitted.basis.scales[target].spread for term in fitted.cold.terms}


@pytest.fixture(scope="module")
def training():
    return subjects(80, seed=0)


@pytest.fixture(scope="module")
def models(training):
    @functools.cache
    def fit(depth, *targets):
        return SigLassoRegressor(targets, features=FEATURES, method="paper", depth=depth).fit(training)

    return fit


@pytest.fixture(scope="module")
def model(models):
    return models(None, "y")


def test_each_word_has_the_weight_root_k_over_k_factorial(model):
    ((layout, products),) = ladder(model.model_.fits["y"].basis, "paper", 5, np.ones(1), anchored=False)
    by_length = {1: 1, 2: 2**0.5 / 2, 3: 3**0.5 / 6, 4: 2 / 24, 5: 5**0.5 / 120}
    assert [product.word for product in products] == words_to(5)
    assert_allclose(penalty_weights(layout, products), [by_length[len(word)] for word in words_to(5)])


@pytest.mark.parametrize("depth", [None, 2, 3])
def test_a_fit_equals_the_recipe_built_from_other_libraries(models, training, depth):
    model = models(depth, "y")
    chosen = model.model_.summary()["y"]["cold"]
    assert chosen["depth"] == depth if depth else chosen["depth"] > 1
    depth = chosen["depth"]
    weights = np.array([math.sqrt(len(word)) / math.factorial(len(word)) for word in words_to(depth)])
    design = np.vstack([signatures(subject, subject["y"][0], depth) for subject in training])
    results = np.concatenate([subject["y"][1] for subject in training])
    # The stored penalty is for a target of unit spread.
    lasso = Lasso(chosen["penalty"] * results.std(), tol=1e-10, max_iter=10**6).fit(design / weights, results)

    unseen, times = subjects(10, seed=1), np.linspace(2.5, 6.5, 17)
    expected = [lasso.predict(signatures(subject, times, depth) / weights) for subject in unseen]
    estimates = [trajectory.targets["y"].estimate for trajectory in model.predict(unseen, [times] * 10)]
    assert np.std(expected) > 0.3
    assert_allclose(estimates, expected, atol=0.01)


def test_it_is_retrospective_and_says_so(model):
    (subject,) = subjects(1, seed=2)
    longer = {**subject, "a": (np.append(subject["a"][0], 9), np.append(subject["a"][1], 4))}
    now, later = model.predict([subject, longer], [[5], [5]])
    assert abs(now.targets["y"].estimate[0] - later.targets["y"].estimate[0]) > 0.01
    restored = SigLassoRegressor.from_json(model.to_json())
    assert restored.model_.report.retrospective
    for messages in (now.warnings, restored.predict([subject])[0].warnings, model.model_.report.targets["y"].notes):
        assert any(message.startswith("Retrospective") for message in messages)


def test_the_default_method_is_not_called_retrospective(training):
    model = SigLassoRegressor("y", features=FEATURES, depth=1).fit(training)
    report = model.model_.report
    assert not report.retrospective
    assert "Retrospective" not in str(report.targets["y"].notes + model.predict(training[:1])[0].warnings)


@pytest.mark.parametrize(("targets", "depth"), [(["y"], 3), (["y", "z"], 3), (["y", "z"], None)])
def test_importance_follows_the_papers_formulas(models, targets, depth):
    model = models(depth, *targets)
    depth = max(model.model_.summary()[target]["cold"]["depth"] for target in targets)
    theta = [coefficients(model, target) for target in targets]
    norms = {word: math.hypot(*(own.get(word, 0) for own in theta)) for word in words_to(depth)}
    assert list(model.model_.report.importance) == ["cold"]
    for letter, name in enumerate(FEATURES, start=1):
        importance = model.model_.report.importance["cold"][name]
        assert importance.pfi == pytest.approx(np.mean([norm for word, norm in norms.items() if set(word) == {letter}]))
        assert importance.cfi == pytest.approx(np.mean([norm for word, norm in norms.items() if letter in word]))
        assert min(importance.pfi, importance.cfi) > 0


def test_importance_finds_the_channel_that_drives_the_target(models):
    importance = models(2, "z").model_.report.importance["cold"]
    assert importance["a"].pfi > 3 * importance["b"].pfi
    assert importance["a"].cfi > importance["b"].cfi
