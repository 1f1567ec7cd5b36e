"""What a report says of weak estimates and of the features that were used."""

import numpy as np
import pandas as pd
import pytest

from siglasso.estimator import SigLassoRegressor
from siglasso.model.reports.verdicts import is_beyond_chance


def notes_of(report):
    return " ".join(report.targets["haemoglobin"].notes)


def test_a_sound_model_is_not_called_weak(fitted, unseen):
    notes = notes_of(fitted.evaluate(unseen))
    assert [words for words in ("does not beat", "Before a first", "With earlier") if words in notes] == []
    assert "not known channels" not in notes_of(fitted.report_)


def test_narrow_intervals_before_a_first_result_are_told_of_though_later_ones_hold(fitted, unseen):
    shifts = np.random.default_rng(0).normal(0, 1.3, len(unseen))
    varied = [
        {**patient, "haemoglobin": (patient["haemoglobin"][0], patient["haemoglobin"][1] + shift)}
        for patient, shift in zip(unseen, shifts, strict=True)
    ]
    report = fitted.evaluate(varied)
    scores = report.targets["haemoglobin"]
    assert scores.cold.coverage < 0.8 < scores.anchored.coverage
    assert f"Before a first result, the 90% interval held only {scores.cold.coverage:.0%}" in notes_of(report)


def test_no_gain_on_the_mean_before_a_first_result_is_told_of_though_later_estimates_gain():
    random, hours = np.random.default_rng(0), np.arange(0.0, 24, 6)
    patients = [
        {"spo2": (hours, random.normal(96, 1, 4)), "haemoglobin": (hours + 1, random.normal(level, 0.3, 4))}
        for level in random.normal(11, 2, 60)
    ]
    notes = notes_of(SigLassoRegressor(depth=1).fit(patients).report_)
    assert "Before a first result, this version does not beat the training mean" in notes
    assert "This version does not beat the training mean" not in notes


def test_many_results_of_a_few_patients_are_no_more_evidence_than_one_of_each():
    gain = np.repeat([1.0, -0.8, 0.9, -0.5], 200)
    assert is_beyond_chance(gain, np.arange(800))
    assert not is_beyond_chance(gain, np.arange(800) // 200)


@pytest.mark.filterwarnings("ignore::siglasso.ReadingsWarning")
def test_training_names_unknown_channels_and_one_that_may_be_an_outcome():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"patient_id": np.repeat(list("abcdefghijkl"), 3), "hours": [0, 1, 2] * 12})
    table["heart_rate"], table["pain"] = random.normal(85, 9, 36), random.uniform(0, 9, 36)
    table["haemoglobin"] = np.where(table["hours"] == 0, random.normal(11, 1, 36), np.nan)
    table["expire_flag"], table["age"] = np.repeat([0, 1] * 6, 3), np.repeat(np.arange(50, 62), 3)
    notes = notes_of(SigLassoRegressor(depth=1).fit(table).report_)
    assert "are not known channels, and are used as they came: expire_flag, pain." in notes
    assert "may be an outcome or an identifier: expire_flag." in notes
    assert "expire_flag" not in notes_of(SigLassoRegressor(features=["heart_rate"], depth=1).fit(table).report_)
