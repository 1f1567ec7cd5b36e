"""What a time may know of each kind of channel."""

import functools

import numpy as np
import pytest

from siglasso import DataError, SigLassoRegressor, simulate_ward

HB = "haemoglobin"


def with_sample(ward, name, shift=0.0, form="as drawn"):
    """Each patient's results are noise around their course, and a second channel gives each one away."""
    random, made = np.random.default_rng(len(ward)), []
    for patient in ward:
        times, values = patient[HB]
        values = values + random.normal(0, 1, len(values))
        drawn, other = times + shift, 3 * values + random.normal(0, 0.3, len(values))
        if form == "filled forward":
            hours = np.unique([*drawn, *np.arange(drawn[0], 36)])
            drawn, other = hours, other[np.searchsorted(drawn, hours, side="right") - 1]
        if form == "among others":
            extra = random.uniform(0, 36, 2 * len(times))
            drawn, other = np.append(drawn, extra), np.append(other, random.normal(34, 4, len(extra)))
        made.append({HB: (times, values), name: (drawn, other), "heart_rate": patient["heart_rate"]})
    return made


@pytest.fixture(scope="module")
def fitted_with(ward):
    return functools.cache(lambda *sample: SigLassoRegressor(depth=1).fit(with_sample(ward, *sample)))


def rmse(report):
    return report.targets[HB].anchored.model.rmse


@pytest.mark.parametrize(
    ("name", "shift", "form"),
    [
        ("haematocrit", 0, "as drawn"),
        ("haematocrit", -1, "as drawn"),
        ("pcv_local", 0, "as drawn"),
        ("pcv_local", -1, "as drawn"),
        ("pcv_local", -1.75, "as drawn"),
        ("pcv_local", 0, "filled forward"),
        ("pcv_local", 0, "among others"),
    ],
)
def test_no_report_is_flattered_by_the_same_draw(fitted_with, unseen, name, shift, form):
    model = fitted_with(name, shift, form)
    others = with_sample(unseen, name, shift, form)
    assert min(rmse(model.report_), rmse(model.evaluate(others))) > 0.95
    assert model.report_.targets[HB].cold.model.rmse > 0.95
    assert model.score(others) < 0.8
    assert model.model_.kinds[name] == "result"


@pytest.mark.parametrize("form", ["measured twice", "filled forward"])
def test_nor_by_the_targets_own_sample(ward, unseen, form):
    def repeated(patient):
        times, values = patient[HB]
        if form == "measured twice":
            return patient | {HB: ([*times, *(times + 1 / 3)], [*values, *(values + 0.1)])}
        hours = np.unique([*times, *np.arange(times[0], 36, 0.75)])
        return patient | {HB: (hours, values[np.searchsorted(times, hours, side="right") - 1])}

    patients = with_sample(ward, "haematocrit", -0.25)
    model = SigLassoRegressor(depth=1).fit([repeated(patient) for patient in patients])
    clean = model.evaluate(with_sample(unseen, "haematocrit"))
    assert rmse(model.report_) == pytest.approx(rmse(clean), rel=0.15)
    assert 0.85 < clean.targets[HB].anchored.coverage < 0.95
    assert any("fills values forward" in note for note in model.report_.targets[HB].notes) == (form == "filled forward")


def test_an_error_too_small_to_be_true_is_told_of(ward):
    hours = np.arange(0, 36, 0.1)
    patients = [p | {"pcv": (hours, np.interp(hours, *p["pcv"]))} for p in with_sample(ward, "pcv")]
    assert any("interpolated" in note for note in SigLassoRegressor(depth=1).fit(patients).report_.targets[HB].notes)


def test_a_stated_kind_wins_and_the_report_names_what_was_detected(fitted_with, ward):
    patients = with_sample(ward, "pcv_local")
    detected = fitted_with("pcv_local", 0, "as drawn").report_
    assert any(note.startswith("Taken as results") and "pcv_local" in note for note in detected.targets[HB].notes)
    assert rmse(SigLassoRegressor(depth=1, kinds={"pcv_local": "level"}).fit(patients).report_) < 0.5
    with pytest.raises(DataError, match="`kinds` names 'pvc'"):
        SigLassoRegressor(kinds={"pvc": "level"}).fit(patients)


def test_vitals_under_local_names_stay_levels_even_on_a_shared_hourly_grid(ward):
    def hourly(patient):
        hours = np.arange(37.0)
        return {HB: (patient[HB][0].round(), patient[HB][1]), "p": (hours, np.interp(hours, *patient["heart_rate"]))}

    assert SigLassoRegressor(depth=1).fit([hourly(patient) for patient in ward]).model_.fits[HB].basis.vitals == ["p"]


def test_the_papers_method_leaves_results_out(ward):
    report = SigLassoRegressor(method="paper", depth=2).fit(with_sample(ward, "pcv")).report_.targets[HB]
    assert report.overall.model.rmse > 0.95
    assert any(note.startswith("Left out") and "pcv" in note for note in report.notes)


def test_another_result_counts_only_after_its_time(ward):
    def ahead(patient):
        times, values = patient[HB]
        return {HB: (times, values), "x": (times[1:] - 2.2, values[1:]), "age": patient["age"]}

    model = SigLassoRegressor(kinds={"x": "result"}).fit([ahead(patient) for patient in ward])
    first, second = (
        model.predict([{HB: ([0], [11]), "x": ([4], [value])}], [[4, 4.01]])[0].targets[HB].estimate
        for value in (8, 12)
    )
    assert first[0] == second[0]
    assert first[1] < second[1] - 0.5


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_amount_enters_the_path_as_its_running_total(method):
    random, hours = np.random.default_rng(0), np.arange(0.5, 24, 3)

    def subject():
        times, doses = np.append(0, np.sort(random.uniform(0, 24, 6))), np.append(0, random.uniform(0, 10, 6))
        return {"dose": (times, doses), "y": (hours, np.array([doses[times <= hour].sum() for hour in hours]))}

    model = SigLassoRegressor("y", kinds={"dose": "amount"}, method=method, depth=2).fit(
        [subject() for _ in range(150)]
    )
    whole, parts, none = model.predict(
        [{"dose": run} for run in (([0, 5, 9], [0, 9, 12]), ([0, 5, 5, 9], [0, 4, 5, 12]), ([0, 5, 9], [0, 0, 0]))],
        [[12]] * 3,
    )
    assert parts.targets["y"].estimate == pytest.approx(whole.targets["y"].estimate)
    if method == "auto":
        assert [whole.targets["y"].estimate[0], none.targets["y"].estimate[0]] == pytest.approx([21, 0], abs=1)


def test_a_site_learns_its_own_treatments_and_scores_them_as_recorded(fitted, unseen):
    learnt = SigLassoRegressor(features=["age", "red_cells", "fluids"]).fit(simulate_ward(400, hours=48))
    treatment = learnt.model_.fits[HB].treatment
    assert (treatment.transfused_results > 50, 0.3 < treatment.red_cells < 1.5) == (True, True)
    assert rmse(learnt.evaluate(unseen)) < rmse(learnt.evaluate(unseen, treatments="unrecorded"))
    for patients, mode in (unseen, "=recorded"), (simulate_ward(30, treated=False), "=unrecorded"):
        assert any(mode in note for note in fitted.evaluate(patients).targets[HB].notes)
