"""Metamorphic tests: a few odd records change neither a model's error nor its coverage on other patients."""

import numpy as np
import pytest

from siglasso import DataError, ReadingsWarning, SigLassoRegressor, neg_rmse_scorer, simulate_ward
from siglasso.model.curation.curated import curate
from siglasso.model.series.cohort import Cohort

HB, FEATURES = "haemoglobin", ["heart_rate", "mean_bp", "age"]
CHANNELS = [HB, *FEATURES]


def simulated(patients, seed, hours=36):
    ward = simulate_ward(patients, hours=hours, treated=False, seed=seed)
    return [{name: tuple(map(np.asarray, patient[name])) for name in CHANNELS} for patient in ward]


def fit(patients, **settings):
    return SigLassoRegressor(features=FEATURES, depth=1, **settings).fit(patients)


def by_hand(model, patients):
    """The RMSE and coverage at every later result, from predictions alone."""
    found = [one.targets[HB] for one in model.predict(patients, [p[HB][0][1:] for p in patients])]
    truth = np.concatenate([p[HB][1][1:] for p in patients])
    estimate, lower, upper = (np.concatenate([getattr(f, n) for f in found]) for n in ("estimate", "lower", "upper"))
    return np.sqrt(np.mean((estimate - truth) ** 2)), np.mean((lower <= truth) & (truth <= upper))


def changed(patients, count, change):
    return [change(patient) if place < count else patient for place, patient in enumerate(patients)]


def with_reading(patient, channel, time, value):
    return patient | {channel: (np.append(patient[channel][0], time), np.append(patient[channel][1], value))}


def old_results(count, hours):
    return lambda patients: changed(patients, count, lambda one: with_reading(one, HB, -hours, 13.0))


def times_scaled(count, factor):
    return lambda patients: changed(patients, count, lambda one: {n: (t * factor, v) for n, (t, v) in one.items()})


def long_stay(length, hours_between_results):
    def add(patients):
        hours, random = np.arange(float(length)), np.random.default_rng(0)
        drawn = hours[::hours_between_results]
        levels = {"heart_rate": 100, "mean_bp": 70}
        vitals = {name: (hours, random.normal(level, 3, len(hours))) for name, level in levels.items()}
        return [*patients, vitals | {"age": ([0], [70]), HB: (drawn, random.normal(9, 0.3, len(drawn)))}]

    return add


def copies(patients):
    return patients + [
        {name: (t + 1000 * k, v) for name, (t, v) in one.items()} for one in patients[:20] for k in (0, 1)
    ]


def near_copies(patients):
    time, value = patients[0]["heart_rate"]
    return patients + [patients[0] | {"heart_rate": (time[:-lost], value[:-lost])} for lost in range(1, 20)]


def earlier_visits(patients):
    visits = -2000.0 * np.arange(1, 7)
    return changed(patients, 20, lambda one: with_reading(one, HB, visits, one[HB][1][0] + visits / 1e4))


SPOILT = {
    "one result five years earlier": (old_results(1, 43_800), None),
    "fifteen 400 days earlier": (old_results(15, 9_600), None),
    "an old result for everyone": (old_results(200, 9_600), None),
    "six earlier visits for some": (earlier_visits, None),
    "copies that lack a pulse": (near_copies, "copied_patient"),
    "five just within the stay": (old_results(5, 70), None),
    "ten in minutes": (times_scaled(10, 60), "other_time_scale"),
    "three in seconds": (times_scaled(3, 3600), None),
    "ten in days": (times_scaled(10, 1 / 24), "other_time_scale"),
    "a stay of years": (long_stay(20_000, 24), "overlong_stay"),
    "a stay of years with few results": (long_stay(20_000, 1000), "overlong_stay"),
    "a stay of a month": (long_stay(700, 24), "overlong_stay"),
    "a result every two hours for ten days": (long_stay(240, 2), "overlong_stay"),
    "copied patients": (copies, "copied_patient"),
    "a result of 9999": (lambda ward: changed(ward, 1, lambda one: with_reading(one, HB, 20.01, 9999)), "wild_value"),
    "a pulse of 99999": (lambda ward: changed(ward, 1, lambda p: with_reading(p, "heart_rate", 20.01, 99999)), None),
    "a corrected age": (lambda ward: changed(ward, 1, lambda one: with_reading(one, "age", 5, 44)), None),
}


@pytest.fixture(scope="module")
def clean():
    return simulated(200, seed=11)


@pytest.fixture(scope="module")
def others():
    return simulated(300, seed=12)


@pytest.fixture(scope="module")
def control(clean):
    return fit(clean)


@pytest.mark.parametrize("kind", SPOILT)
def test_a_few_odd_records_decide_nothing(kind, clean, others, control):
    spoil, reason = SPOILT[kind]
    patients = spoil(clean)
    model = fit(patients)
    (rmse, coverage), report = by_hand(model, others), model.report_.targets[HB]
    assert rmse == pytest.approx(by_hand(control, others)[0], rel=0.02)
    assert 0.86 < coverage < 0.94
    basis, usual = model.model_.fits[HB].basis, control.model_.fits[HB].basis
    assert (basis.vitals, basis.usual_gap) == (usual.vitals, pytest.approx(usual.usual_gap, rel=0.1))
    assert basis.scales["heart_rate"].spread == pytest.approx(usual.scales["heart_rate"].spread, rel=0.1)

    counts = report.counts
    assert counts.read == sum(len(patient[HB][0]) for patient in patients)
    assert counts.read == counts.scored + sum(counts.not_scored.values())
    assert counts.read == counts.fitted + sum(counts.not_fitted.values())
    assert counts.scored == report.overall.results == report.anchored.results + report.cold.results
    assert counts.not_scored.keys() - {"too_soon", "charted_twice"} == ({reason} if reason else set())
    if report.anchored.coverage is None:
        assert any("A large share" in note for note in report.notes)
    else:
        assert report.anchored.coverage == pytest.approx(coverage, abs=0.04)


@pytest.mark.parametrize(
    ("kind", "words"), [("a result of 9999", "far from all"), ("a stay of years", "late in a stay")]
)
def test_a_bare_score_warns_of_the_results_that_it_leaves_out(kind, words, clean, control):
    for score in (SigLassoRegressor.score, neg_rmse_scorer):
        with pytest.warns(ReadingsWarning, match=words):
            score(control, SPOILT[kind][0](clean))


def test_copies_alone_are_too_few_patients(clean):
    with pytest.raises(DataError, match=r"1 with a reading .* repeat another's readings"):
        fit([clean[0]] * 12)


def test_patients_who_are_only_read_more_often_are_kept(clean):
    def by_the_minute(patient):
        minutes = np.arange(36 * 60) / 60
        return patient | {name: (minutes, np.interp(minutes, *patient[name])) for name in FEATURES[:2]}

    assert "other_time_scale" not in fit(changed(clean[:40], 3, by_the_minute)).report_.targets[HB].counts.not_scored


def test_a_long_tail_is_not_wild(clean):
    skewed = [patient | {"ferritin": (patient[HB][0], np.exp(patient[HB][1] * 1.5))} for patient in clean[:60]]
    assert "wild_value" not in fit(skewed, targets="ferritin").report_.targets["ferritin"].counts.not_scored


@pytest.mark.parametrize("name", ["creatinine", "marker"])
def test_the_sickest_patients_are_not_wild(name):
    random, days = np.random.default_rng(0), np.arange(5) * 24.0
    patients = [{name: (days, random.normal(8 if n < 4 else 0.9, 0.1, 5))} for n in range(100)]
    data = curate(Cohort.from_series(patients), name, 72, 0)
    assert (data.left_out.total(), len(data.typical.readings(name)[0])) == (0, 500)
    assert ["may be true: 20." in note for note in data.notes] == [True]


def test_one_patient_in_another_unit_is_wild(clean):
    patients = [{"y": (one[HB][0], one[HB][1] * (1 if place else 1000))} for place, one in enumerate(clean)]
    data = curate(Cohort.from_series(patients), "y", 72, 0)
    assert (+data.left_out, "do not hold for such" in data.notes[0]) == ({"wild_value": len(clean[0][HB][0])}, True)


def test_of_two_records_with_the_same_results_the_fuller_is_kept(clean):
    data = curate(Cohort.from_series([{HB: one[HB]} for one in clean] + clean), HB, 72, 0)
    assert data.patient.tolist() == list(range(200, 400))


def test_long_stays_are_kept_when_there_are_more_than_a_few():
    random = np.random.default_rng(0)
    times = [np.array([0, 3.0])] * 170 + [np.arange(42) * 12.0] * 15
    patients = [{HB: (time, random.normal(10, 1, len(time)))} for time in times]
    assert curate(Cohort.from_series(patients), HB, 72, 0).left_out.total() == 0


def test_patients_whose_coarse_scores_agree_by_chance_are_not_copies():
    random, days = np.random.default_rng(0), np.arange(8) * 24.0
    patients = [{"score": (days, random.integers(0, 2, 8)), "x": (days, random.normal(size=8))} for _ in range(2000)]
    assert curate(Cohort.from_series(patients), "score", 72, 0).left_out.total() == 0


def test_one_transfusion_among_many_patients_is_pointed_out(clean, control):
    patients = changed(clean, 1, lambda one: one | {"red_cells": ([10], [300])})
    for report in (fit(patients).report_, control.evaluate(patients)):
        assert any("Only 1 of 200 stays have red cells" in note for note in report.targets[HB].notes)
    assert not any("Only 1 of" in note for note in control.evaluate(patients, treatments="recorded").targets[HB].notes)
