"""Dense traces with one result at the end, from training to answers."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.dense import auto_estimates, results_of, ridge_estimates
from siglasso.estimator import SigLassoRegressor, load_model
from siglasso.simulation.traces import simulate_traces

SHORT = {"hertz": 0.25, "noise": 0.5}
OUTSIDE = "Outside the times that this model was judged at"


@pytest.fixture(scope="module")
def traces():
    return simulate_traces(150, seed=1, **SHORT)


@pytest.fixture(scope="module")
def others():
    return simulate_traces(300, seed=2, **SHORT)


@pytest.fixture(scope="module")
def model(traces):
    return SigLassoRegressor("ph").fit(traces)


def estimates(model, patient, at):
    return model.predict([patient], [at])[0].targets["ph"].estimate


def warnings_of(model, patient, at):
    return " ".join(model.predict([patient], [at])[0].warnings)


def chosen_path(model):
    return model.model_.summary()["ph"]["cold"]["path"]


def test_auto_matches_ridge_on_summaries_for_new_patients(model, traces, others):
    truth, (auto, lower, upper) = results_of(others), auto_estimates(model, others)
    mean, ridge, own = (
        np.sqrt(np.mean((found - truth) ** 2))
        for found in (results_of(traces).mean(), ridge_estimates(traces, others), auto)
    )
    assert chosen_path(model) == "dense"
    assert own < min(1.03 * ridge, 0.85 * mean)
    assert 0.83 < np.mean((lower <= truth) & (truth <= upper)) < 0.97


def test_the_units_of_time_and_value_do_not_matter(model, traces, others):
    def rescaled(patients):
        sizes = {"fhr": 1e-3, "uc": 40, "ph": 1}
        return [{name: (3600 * t + 5, sizes[name] * v) for name, (t, v) in own.items()} for own in patients]

    found = auto_estimates(SigLassoRegressor("ph").fit(rescaled(traces)), rescaled(others[:20]))
    np.testing.assert_allclose(found, auto_estimates(model, others[:20]), atol=1e-4)


def test_lost_signal_may_come_as_zeros(model, others):
    zeros = simulate_traces(20, seed=2, lost="zeros", **SHORT)
    np.testing.assert_allclose(auto_estimates(model, zeros), auto_estimates(model, others[:20]), atol=1e-9)


def test_cross_validation_keeps_the_lasso_where_a_signature_term_is_the_target(traces):
    def with_area(own):
        hours, values = own["uc"]
        return {"uc": own["uc"], "ph": (own["ph"][0], [np.trapezoid(values * (hours - 0.25) ** 2, hours)])}

    assert chosen_path(SigLassoRegressor("ph").fit([with_area(own) for own in traces])) != "dense"


def test_an_estimate_knows_no_later_reading_and_no_other_time_or_patient(model, others):
    at = np.array([0.0, 0.003, 0.1, 0.31, 0.5, 0.9])
    together = model.predict(others[:3], [at] * 3)[2].targets["ph"].estimate
    for time, expected in zip(at, together, strict=True):
        cut = {name: (t[t <= time], v[t <= time]) for name, (t, v) in others[2].items()}
        assert estimates(model, cut, [time]) == pytest.approx([expected], abs=1e-12)
    assert np.ptp(together) > 0.01


def test_dips_lower_the_estimate_and_are_blamed_on_the_heart_rate(model):
    hours = np.arange(450) / 900
    calm = 140 + np.random.default_rng(0).normal(0, 2, 450)
    dipping = calm - 60 * (np.sin(hours * 150) > 0.3)
    parts = []
    for heart in (calm, dipping):
        found = model.predict([{"fhr": (hours, heart)}], [[0.5]], explain=True)[0].targets["ph"]
        parts.append({part.channel: part.contribution[0] for part in found.explanation})
        assert sum(parts[-1].values()) == pytest.approx(found.estimate[0])
        assert (parts[-1]["uc"], "limit" in {part.kind for part in found.explanation}) == (0, False)
    assert parts[1]["fhr"] < parts[0]["fhr"] - 0.03


@pytest.mark.filterwarnings("ignore::siglasso.EstimateWarning")
def test_a_saved_model_a_frame_and_the_reference_engine_give_the_same(model, others):
    patient, expected = others[0], estimates(model, others[0], [0.5])
    loaded = load_model(model.to_json())
    assert estimates(loaded, patient, [0.5]) == expected
    frame = pd.concat(
        pd.DataFrame({"patient_id": "a", "hours": t, "channel": name, "value": v}) for name, (t, v) in patient.items()
    )
    assert loaded.predict(frame, [0.5])["estimate"].tolist() == pytest.approx(expected)
    assert estimates(loaded.set_params(engine="iisignature"), patient, [0.5]) == pytest.approx(expected)


def test_an_estimate_outside_the_judged_times_is_warned_of(model, others):
    patient = others[0]
    assert warnings_of(model, patient, [0.45, 0.5]) == ""
    assert "came 30 min into a record. The estimate, 10 s into this one" in warnings_of(model, patient, [10 / 3600])
    assert "2 of 3 estimates, 6 min to 12 min" in warnings_of(model, patient, [0.1, 0.2, 0.5])
    assert OUTSIDE in warnings_of(model, patient, [0.7])


def test_no_time_is_too_early_where_results_come_from_the_start(fitted, forecaster):
    assert [own.model_.fits["haemoglobin"].judged_hours for own in (fitted, forecaster)] == [None, None]


def test_another_sampling_rate_and_a_lost_signal_are_warned_of(model, others):
    hours, heart = others[0]["fhr"]
    slower, lost = (hours[::2], heart[::2]), (hours, np.where(hours < 0.3, heart, 0))
    assert "every 8 s, against 4 s in training" in warnings_of(model, {**others[0], "fhr": slower}, [0.5])
    assert "lost for over 90% of the last 10 min" in warnings_of(model, {**others[0], "fhr": lost}, [0.5])


def test_short_traces_and_earlier_vitals_do_not_turn_the_warning_off(traces, others):
    def cut(own):
        return {name: (t[t < 0.03], v[t < 0.03]) for name, (t, v) in own.items()} | {"ph": ([0.03], own["ph"][1])}

    def with_temperatures(own, hours):
        return own | {"temperature": ([-hours, -0.5], [37, 37 + hours / 10])}

    mixed = [with_temperatures(cut(own) if n < 8 else own, 1 + n % 8) for n, own in enumerate(traces)]
    model, patient = SigLassoRegressor("ph").fit(mixed), with_temperatures(others[0], 4)
    assert model.model_.fits["ph"].basis.dense.late_hours == pytest.approx(1 / 6, abs=0.01)
    assert [OUTSIDE in warnings_of(model, patient, [at]) for at in (10 / 3600, 0.5)] == [True, False]


def test_a_signal_that_only_came_at_the_end_is_warned_of(model, others):
    hours, heart = others[0]["fhr"]
    assert "fhr has only" in warnings_of(model, {**others[0], "fhr": (hours, np.where(hours > 0.45, heart, 0))}, [0.5])


def test_an_evaluation_says_when_its_patients_are_unlike_training(model, others):
    slower = [{name: (t[::2], v[::2]) for name, (t, v) in own.items()} for own in others[:20]]
    notes = [" ".join(model.evaluate(own).targets["ph"].notes) for own in (slower, others[:20])]
    assert ["20 of 20 patients would get a warning" in own for own in notes] == [True, False]


def test_an_outcome_timed_before_its_trace_is_named_as_the_cause(traces):
    early = [own | {"ph": ([0.0], own["ph"][1])} for own in traces[:40]]
    model = SigLassoRegressor("ph", depth=1).fit(early)
    assert "at_end=ph" in " ".join(model.model_.report.targets["ph"].notes)
    assert "did not beat the mean ph" in warnings_of(model, early[0], [0.0])
