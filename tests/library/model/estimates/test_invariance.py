"""What must never change an estimate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso.model.series import rows
from siglasso.model.terms import design

seeded = settings(derandomize=True, deadline=None, max_examples=50)
either = pytest.mark.parametrize("forecast", [False, True])
AT = np.arange(-1, 30, 0.5)
USUAL = {"heart_rate": 90, "mean_bp": 80, "spo2": 90, "haemoglobin": 10, "age": 60}


@st.composite
def patients(draw):
    """Times on a coarse grid, so that readings, results and queries often coincide."""
    reading = st.tuples(st.integers(0, 56).map(lambda half: half / 2), st.sampled_from([0.7, 0.9, 1.0, 1.1, 1.4]))
    drawn = {name: np.array(draw(st.lists(reading, max_size=14))).reshape(-1, 2) for name in USUAL}
    return {name: (pairs[:, 0], pairs[:, 1] * USUAL[name]) for name, pairs in drawn.items()}


def answer(model, patient, at, **options):
    estimates = model.predict([patient], [at], **options)[0].targets["haemoglobin"]
    return np.array([estimates.estimate, estimates.lower, estimates.upper])


def only(patient, keep):
    return {name: (time[keep(name, time)], value[keep(name, time)]) for name, (time, value) in patient.items()}


@seeded
@given(patient=patients(), now=st.sampled_from(AT.tolist()))
def test_later_readings_never_change_an_estimate(fitted, patient, now):
    known = only(patient, lambda name, time: time < now if name == "haemoglobin" else time <= now)
    np.testing.assert_allclose(
        answer(fitted, patient, AT)[:, now >= AT], answer(fitted, known, AT[now >= AT]), atol=1e-9
    )


@seeded
@given(patient=patients(), now=st.sampled_from(AT.tolist()))
def test_a_forecast_uses_only_its_window(forecaster, patient, now):
    known = only(patient, lambda name, time: (time <= now - 2) & ((time >= now - 12) | (name == "age")))
    # An equal result just before the window would make the first in it a repeat of that older one.
    time, value = patient["haemoglobin"]
    patient["haemoglobin"] = time, np.where(time < now - 12, value + 0.01, value)
    for treatments in ("unrecorded", "recorded") if len(known["haemoglobin"][0]) else ("unrecorded",):
        whole = answer(forecaster, patient, AT, treatments=treatments)
        np.testing.assert_allclose(
            whole[:, now == AT], answer(forecaster, known, [now], treatments=treatments), atol=1e-9
        )


def test_a_low_result_before_the_window_still_limits_an_untreated_forecast(forecaster):
    vitals = {"heart_rate": ([0, 10, 20], [80, 80, 80])}
    assert answer(forecaster, vitals, [22])[0, 0] > 10
    assert answer(forecaster, vitals | {"haemoglobin": ([0], [7])}, [22])[0, 0] == pytest.approx(7.5)


@either
@seeded
@given(patient=patients(), shift=st.floats(-1e6, 1e6))
def test_shifting_all_times_changes_nothing(fitted, forecaster, forecast, patient, shift):
    model = forecaster if forecast else fitted
    shifted = {name: (time + shift, value) for name, (time, value) in patient.items()}
    np.testing.assert_allclose(answer(model, patient, AT), answer(model, shifted, AT + shift), atol=1e-6)


@either
@seeded
@given(patient=patients(), seed=st.integers(0, 1000))
def test_reordering_readings_changes_nothing(fitted, forecaster, forecast, patient, seed):
    model, random = forecaster if forecast else fitted, np.random.default_rng(seed)
    shuffled = {name: tuple(random.permutation(np.array(series), axis=1)) for name, series in reversed(patient.items())}
    np.testing.assert_array_equal(answer(model, patient, AT), answer(model, shuffled, AT))


@seeded
@given(patient=patients(), picks=st.lists(st.integers(0, len(AT) - 1), min_size=1, max_size=6))
def test_the_other_times_asked_for_change_nothing(fitted, patient, picks):
    np.testing.assert_allclose(answer(fitted, patient, AT)[:, picks], answer(fitted, patient, AT[picks]), atol=1e-9)


@either
def test_other_patients_and_batching_change_nothing(fitted, forecaster, forecast, unseen, monkeypatch):
    model = forecaster if forecast else fitted
    alone = [answer(model, patient, None)[0] for patient in unseen[:8]]
    monkeypatch.setattr(rows, "BATCH_READINGS", 600)
    monkeypatch.setattr(design, "MOST_ROWS", 37)
    for expected, trajectory in zip(alone, model.predict(unseen[:8]), strict=True):
        np.testing.assert_allclose(trajectory.targets["haemoglobin"].estimate, expected, atol=1e-9)
