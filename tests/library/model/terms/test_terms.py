"""The compiled road from readings to terms, against plain NumPy and iisignature."""

import iisignature
import numpy as np
import pytest

from siglasso.errors import DataError
from siglasso.model.fitting.basis import measure_scales
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.rows import rows_at
from siglasso.model.signatures.words import all_words
from siglasso.model.terms.context import context_names
from siglasso.model.terms.design import Design, Product, TermLayout


def terms_at(basis, layout, products, patient, times):
    rows = rows_at(basis, Cohort.from_series([patient]), np.zeros(len(times), dtype=np.int64), np.array(times))
    return np.hstack([chunk.terms for chunk in Design(basis, layout, products, "numba").chunks(rows)])


def context_at(basis, patient, names, times):
    layout = TermLayout(path="context", depth=1, clock_hours=4, clock_cap_hours=30)
    return terms_at(basis, layout, [Product((name,)) for name in names], patient, times)


def level(basis, patient, name, time):
    times, values = patient[name]
    scale = basis.scales[name]
    return np.clip((values[times <= time][-1] - scale.centre) / scale.spread, -4, 4) if times[0] <= time else 0.0


def test_anchored_words_are_the_signature_of_the_carried_forward_path_since_the_result(fitted, unseen):
    basis, patient = fitted.model_.fits["haemoglobin"].basis, unseen[0]
    results = patient["haemoglobin"][0]
    asked = [results[1] + 0.01, results[1] + 1.5, results[2], results[2] + 2]
    layout = TermLayout(path="context", depth=2, clock_hours=4, clock_cap_hours=30)
    products = [Product(word=word) for word in all_words(range(2 + len(basis.vitals)), 2)]
    grid = np.unique(np.concatenate([patient[name][0] for name in basis.vitals]))
    for time, terms in zip(asked, terms_at(basis, layout, products, patient, asked).T, strict=True):
        anchor = results[results < time][-1]
        path = [[0.0] * (2 + len(basis.vitals))] + [
            [(t - anchor) / 4, 1 - np.exp((anchor - t) / 2), *(level(basis, patient, n, t) for n in basis.vitals)]
            for t in [anchor, *grid[(grid > anchor) & (grid <= time)], time]
        ]
        np.testing.assert_allclose(terms, iisignature.sig(np.array(path), 2, 2)[-1], atol=1e-10)


def test_context_is_what_its_names_say(fitted, unseen):
    basis, patient = fitted.model_.fits["haemoglobin"].basis, unseen[3]
    times, values = patient["haemoglobin"]
    names, now = context_names(basis.vitals, basis), times[3] + 3
    got = dict(zip(names, context_at(basis, patient, names, [now])[:, 0], strict=True))
    known = (values[times < now] - basis.scales["haemoglobin"].centre) / basis.scales["haemoglobin"].spread
    anchor = times[times < now][-1]
    fading = np.exp((times[times < now] - anchor) / (2 * basis.usual_gap))
    grid = np.unique(np.concatenate([patient[name][0] for name in basis.vitals]))
    grid = grid[grid <= now]
    pulse = np.interp(np.linspace(anchor, now, 20001), grid, [level(basis, patient, "heart_rate", t) for t in grid])
    expected = {
        "last": known[-1],
        "step": known[-1] - known[-2],
        "step_before": known[-2] - known[-3],
        "from_mean": known[-1] - known.mean(),
        "from_fading_mean": known[-1] - np.average(known, weights=fading),
        "below_highest": known.max() - known[-1],
        "spread": known.std(),
        "one_over_count": 1 / len(known),
        "linear": (now - anchor) / basis.usual_gap,
        "constant:age": level(basis, patient, "age", now),
        "start:heart_rate": level(basis, patient, "heart_rate", anchor),
        "now:mean_bp": level(basis, patient, "mean_bp", now),
        "since_start:heart_rate": pulse.mean(),
    }
    assert {name: got[name] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_extremes_are_of_the_smoothed_channel_since_the_result(fitted, unseen):
    basis, patient = fitted.model_.fits["haemoglobin"].basis, unseen[3]
    results, memory = patient["haemoglobin"][0], basis.usual_gap / 12
    asked = [results[1] + 0.01, results[1] + 1.5, results[2], results[2] + 2, results[4]]
    grid = np.unique(np.concatenate([patient[name][0] for name in basis.vitals]))

    def smoothed(knots, levels):
        fine = np.linspace(knots[0], knots[-1], 20001)
        weights = np.exp((fine - knots[-1]) / memory)
        return levels[0] * weights[0] + np.trapezoid(weights * np.interp(fine, knots, levels), fine) / memory

    for name in basis.vitals:
        expected = []
        for time in asked:
            anchor = results[results < time][-1]
            knots = [anchor, *grid[(grid > anchor) & (grid <= time)]]
            levels = [level(basis, patient, name, t) for t in knots]
            course = [smoothed(knots[:end], levels[:end]) for end in range(1, len(knots) + 1)]
            expected.append((min(course), max(course)))
        assert np.ptp(expected, axis=1).max() > 0.1
        got = context_at(basis, patient, [f"lowest:{name}", f"highest:{name}"], asked)
        np.testing.assert_allclose(got.T, expected, atol=1e-4)


def test_flags_say_which_channels_were_first_read_after_the_result(fitted):
    basis = fitted.model_.fits["haemoglobin"].basis
    first = np.arange(len(basis.vitals)) + 1.0
    patient = {
        name: ([t, t + 20], [basis.scales[name].centre] * 2) for name, t in zip(basis.vitals, first, strict=True)
    }
    patient["haemoglobin"] = ([1, 15], [10, 9])
    asked = np.array([0.5, *(first + 0.5), 16, 30])
    read = first[:, None] <= asked
    newly_read = read & (first[:, None] > np.where(asked > 15, 15, 1))
    assert newly_read.any()
    got = context_at(basis, patient, [f"newly_read:{name}" for name in basis.vitals], asked)
    np.testing.assert_array_equal(got, newly_read)


def test_only_a_very_skewed_amount_is_logged(fitted):
    random, times = np.random.default_rng(0), np.arange(500.0)
    skewed = random.lognormal(4, 1.5, 500)
    values = {"skewed": skewed, "signed": skewed - 100, "even": random.normal(80, 10, 500)}
    scales = measure_scales(Cohort.from_series([{name: (times, value) for name, value in values.items()}]))
    assert [name for name, scale in scales.items() if scale.logged] == ["skewed"]

    basis = fitted.model_.fits["haemoglobin"].basis
    basis = basis.model_copy(update={"scales": basis.scales | {"heart_rate": scales["skewed"]}})
    logs = np.log(skewed + np.median(skewed) / 4)
    (got,) = context_at(basis, {"heart_rate": (times, skewed)}, ["now:heart_rate"], times)
    np.testing.assert_allclose(got, np.clip((logs - logs.mean()) / logs.std(), -4, 4), atol=1e-10)


def test_different_values_at_one_time_are_averaged_and_a_resend_changes_nothing():
    _, time, value = Cohort.from_series([{"x": ([2, 1, 1, 1], [5, 10, 12, 10])}]).readings("x")
    assert (time.tolist(), value.tolist()) == ([1, 2], [11, 5])


@pytest.mark.parametrize(
    ("series", "cause"),
    [(([0, 1], [1]), "2 times for 1 values"), (([0], [np.nan]), "value"), (([np.inf], [1]), "time")],
)
def test_bad_series_are_refused(series, cause):
    with pytest.raises(DataError, match=cause):
        Cohort.from_series([{"x": series}])
