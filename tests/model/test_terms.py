"""The compiled road from readings to terms, against plain NumPy and iisignature."""

import iisignature
import numpy as np
import pytest

from app.model.cohort import Cohort
from app.model.context import context_names
from app.model.design import Design, Layout, Product
from app.model.errors import DataError
from app.model.rows import rows_at
from app.model.words import all_words


def terms_at(basis, layout, products, patient, times):
    rows = rows_at(basis, Cohort.from_series([patient]), np.zeros(len(times), dtype=np.int64), np.array(times))
    return np.hstack([chunk.terms for chunk in Design(basis, layout, products, "numba").chunks(rows)])


def level(basis, patient, name, time):
    times, values = patient[name]
    scale = basis.scales[name]
    return np.clip((values[times <= time][-1] - scale.centre) / scale.spread, -4, 4) if times[0] <= time else 0.0


def test_anchored_words_are_the_signature_of_the_carried_forward_path_since_the_result(fitted, unseen):
    basis, patient = fitted.model_.fits["haemoglobin"].basis, unseen[0]
    results = patient["haemoglobin"][0]
    asked = [results[1] + 0.01, results[1] + 1.5, results[2], results[2] + 2]
    layout = Layout(path="context", depth=2, clock_hours=4, clock_cap_hours=30)
    products = [Product(word=word) for word in all_words(2 + len(basis.vitals), 2)]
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
    names, now = context_names(basis.vitals, basis.constants), times[3] + 3
    layout = Layout(path="context", depth=1, clock_hours=4, clock_cap_hours=30)
    got = dict(zip(names, terms_at(basis, layout, [Product((n,)) for n in names], patient, [now])[:, 0], strict=True))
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
