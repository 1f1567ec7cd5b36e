"""The report, probabilities, explanations and warnings."""

import numpy as np
import pytest

from siglasso.estimator import SigLassoRegressor
from siglasso.model.fitting.recalibration import recalibrate
from siglasso.model.reports.evaluation import evaluate
from siglasso.model.series.cohort import Cohort


def estimates_of(model, patient, at=None, **options):
    return model.predict([patient], [at], **options)[0].targets["haemoglobin"]


def test_an_evaluation_equals_scoring_the_predictions_by_hand(fitted, unseen):
    patients = [p for p in unseen if np.diff(p["haemoglobin"][1]).all()]
    answers = [t.targets["haemoglobin"] for t in fitted.predict(patients, [p["haemoglobin"][0][1:] for p in patients])]
    truth = np.concatenate([p["haemoglobin"][1][1:] for p in patients])
    last = np.concatenate([p["haemoglobin"][1][:-1] for p in patients])
    estimate, lower, upper = (np.concatenate([getattr(a, n) for a in answers]) for n in ("estimate", "lower", "upper"))
    report = evaluate(fitted.model_, Cohort.from_series(patients)).targets["haemoglobin"]
    error, scores = estimate - truth, report.anchored
    assert scores.results == len(truth) == sum(s.results for s in report.by_gap)
    assert scores.model.model_dump() == pytest.approx(
        {
            "rmse": np.sqrt(np.mean(error**2)),
            "mae": np.abs(error).mean(),
            "bias": error.mean(),
            "lower_limit": error.mean() - 1.96 * error.std(ddof=1),
            "upper_limit": error.mean() + 1.96 * error.std(ddof=1),
        }
    )
    assert scores.coverage == pytest.approx(np.mean((lower <= truth) & (truth <= upper)))
    assert scores.last_result.mae == pytest.approx(np.abs(last - truth).mean())
    assert scores.model.rmse < scores.without_vitals.rmse < scores.training_mean.rmse
    lowest = report.by_level[0]
    assert lowest.model.bias == pytest.approx(error[truth < float(lowest.label.split()[1])].mean())
    for bucket in (b for c in report.calibration for b in c.bins if b.results >= 100):
        assert bucket.observed == pytest.approx(bucket.predicted, abs=0.1)


def test_the_training_report_is_no_rosier_than_new_patients(fitted, unseen):
    claimed = fitted.model_.report.targets["haemoglobin"].anchored.model.rmse
    measured = evaluate(fitted.model_, Cohort.from_series(unseen)).targets["haemoglobin"].anchored.model.rmse
    assert claimed == pytest.approx(measured, rel=0.12)


def test_a_model_that_does_not_beat_the_last_result_says_so(ward):
    model = SigLassoRegressor(features=["temperature"], method="paper", depth=2).fit(ward)
    report = model.model_.report.targets["haemoglobin"]
    assert report.beats_last_result is False
    assert any("does not beat repeating the last result" in note for note in report.notes)
    assert any("did not beat" in warning for warning in model.predict(ward[:1])[0].warnings)


def test_recalibration_restores_coverage_at_a_noisier_site_and_keeps_the_estimates(fitted, unseen):
    random = np.random.default_rng(0)
    noisy = [
        {
            **p,
            "haemoglobin": (p["haemoglobin"][0], p["haemoglobin"][1] + random.normal(0, 0.8, len(p["haemoglobin"][0]))),
        }
        for p in unseen
    ]
    some, others = Cohort.from_series(noisy[:75]), Cohort.from_series(noisy[75:])
    model = recalibrate(fitted.model_, some)
    before, after = (evaluate(m, others).targets["haemoglobin"].anchored for m in (fitted.model_, model))
    assert before.coverage < 0.75
    assert 0.84 < after.coverage < 0.96
    assert after.model == before.model


def test_probabilities_agree_with_the_interval(fitted, unseen):
    interval = estimates_of(fitted, unseen[0], [20])
    below = estimates_of(fitted, unseen[0], [20], thresholds=[interval.lower[0], interval.upper[0]]).below
    assert np.ravel(list(below.values())) == pytest.approx([0.05, 0.95], abs=0.003)


@pytest.mark.parametrize("channels", [None, ["haemoglobin", "age"], ["heart_rate"]])
def test_an_explanation_sums_to_the_estimate_with_nothing_unexplained(fitted, forecaster, unseen, channels):
    patient = {name: series for name, series in unseen[1].items() if name in (channels or unseen[1])}
    for model in (fitted, forecaster):
        answer = estimates_of(model, patient, np.arange(30.0), explain=True)
        parts = [part for part in answer.explanation if part.kind != "limit"]
        np.testing.assert_allclose(sum(part.contribution for part in parts), answer.estimate, atol=1e-9)
        assert not any(
            part.contribution.any() for part in parts if part.channel and part.channel not in [*patient, "haemoglobin"]
        )


def test_a_rising_pulse_is_blamed_on_the_pulse(fitted):
    patient = {"heart_rate": ([0, 3, 6], [75, 95, 120]), "haemoglobin": ([0], [12])}
    parts = {part.label: part.contribution[-1] for part in estimates_of(fitted, patient, explain=True).explanation}
    assert parts["Last haemoglobin result"] == 12
    assert parts["Heart rate"] < -0.3


def test_absurd_inputs_cannot_make_an_estimate_run_away(fitted):
    time = np.arange(5000.0)
    patient = {name: (time, np.where(time % 2, 1e12, -1e12)) for name in fitted.model_.features}
    answer = estimates_of(fitted, {**patient, "haemoglobin": ([100], [2.5])}, explain=True)
    assert 2 <= answer.lower.min() <= answer.estimate.min() <= answer.estimate.max() <= answer.upper.max() <= 25
    assert answer.estimate[101:].max() < 7
    np.testing.assert_allclose(sum(part.contribution for part in answer.explanation), answer.estimate)


def test_hourly_and_minutely_sampling_of_a_smooth_course_agree(fitted):
    def course(time):
        bleed = 1 / (1 + np.exp(-(time - 14) / 2.5))
        return {
            "heart_rate": (time, 80 + 30 * bleed + 3 * np.sin(time / 2)),
            "mean_bp": (time, 88 - 15 * bleed),
            "systolic_bp": (time, 125 - 22 * bleed),
            "haemoglobin": ([2.0, 9.0, 17.0], [12.1, 11.9, 10.0]),
        }

    hours = np.arange(25.0)
    hourly, minutely = (
        estimates_of(fitted, course(time), hours).estimate for time in (hours, np.arange(24 * 60 + 1) / 60)
    )
    assert np.ptp(hourly) > 2
    assert np.abs(hourly - minutely).max() < 0.03


@pytest.mark.parametrize(
    ("change", "at", "words"),
    [
        ({"spo2": ([], [])}, 30, "Missing: no reading of spo2"),
        ({"spo2": ([0], [97])}, 30, "spo2 is stale"),
        ({"haemoglobin": ([0], [12])}, 35, "gap since the last haemoglobin"),
        ({"haemoglobin": ([], [])}, 30, "cold estimates"),
        ({"spo2": (np.arange(1800) / 60, np.full(1800, 97))}, 30, "very different sampling rate"),
        ({"age": ([0], [2])}, 30, "age is outside the range"),
        ({}, 90, "The stay is"),
    ],
)
def test_inputs_unlike_the_training_set_are_warned_of(fitted, unseen, change, at, words):
    usual, unusual = fitted.predict([unseen[0], {**unseen[0], **change}], [[30], [at]])
    assert usual.warnings == []
    assert any(words in warning for warning in unusual.warnings)


def test_an_estimate_that_recovers_from_an_abnormal_result_is_flagged(fitted):
    settling = {"heart_rate": ([0, 6], [90, 55]), "mean_bp": ([0, 6], [78, 105])}
    low, normal = fitted.predict(
        [{**settling, "haemoglobin": ([0], [value])} for value in (7, 12)], treatments="unrecorded"
    )
    assert low.targets["haemoglobin"].estimate[-1] > 7.3
    assert ["go by the result" in " ".join(answer.warnings) for answer in (low, normal)] == [True, False]
