"""The codes and typed values of an estimate's warnings, and of the refusals of a training."""

import json

import numpy as np
import pytest

from siglasso.clinical.channels import Channel
from siglasso.errors import DataError
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.fitting.checks import check_trainable
from siglasso.model.fitting.whole_model import train
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import TrainingSettings

HB = "haemoglobin"
PULSE = {"heart_rate": ([0, 1, 2], [80, 82, 81])}


def notices_of(model, patient, at=None, **options):
    """One patient's notices, by code."""
    (trajectory,) = Predictor(model).predict(Cohort.from_series([patient]), [at], **options)
    assert trajectory.warnings == [notice.message for notice in trajectory.notices]
    json.dumps([notice.values for notice in trajectory.notices], allow_nan=False)
    return {notice.code: notice for notice in trajectory.notices}


def levels_in(notice):
    return [(level["channel"], level["value"], level["unit"]) for level in notice.values_of_type("quantity")]


def test_a_level_is_a_quantity_of_its_own_channel_though_haemoglobin_has_the_same_unit(ward):
    patients = [{"heart_rate": p["heart_rate"], "albumin": (p[HB][0], p[HB][1] / 3)} for p in ward[:30]]
    settings = TrainingSettings(targets=["albumin"], depth=1)
    model = train(Cohort.from_series(patients), settings, {"albumin": Channel(unit="g/dL")})
    unused = notices_of(model, PULSE | {"albumin": ([0, 5], [4, 1.8])})["newest_result_unused"]
    assert unused.message.startswith("The newest albumin is 1.8 g/dL, and")
    assert levels_in(unused) == [("albumin", 1.8, "g/dL")]


def test_a_bound_keeps_its_sign(fitted):
    unused = notices_of(fitted.model_, PULSE | {HB: ([0, 5], [12, 5], [None, "<"])})["newest_result_unused"]
    assert (unused.values["level"]["bound"], unused.values["level"]["value"]) == ("<", 5)


def test_a_haematocrit_is_told_of_as_a_quantity_of_the_target(fitted):
    patient = PULSE | {HB: ([0], [12]), "haematocrit": ([5], [21])}
    unused = notices_of(fitted.model_, patient)["newest_result_unused"]
    assert unused.message.startswith("The newest haematocrit, as haemoglobin, is 7 g/dL")
    assert levels_in(unused) == [(HB, 7, "g/dL")]
    in_capitals = unused.worded(lambda value: value["name"].upper() if value["type"] == "channel" else None)
    assert in_capitals.startswith("The newest HAEMATOCRIT, as HAEMOGLOBIN, is 7 g/dL")


def test_both_of_two_levels_can_be_converted_though_the_unit_is_written_once(fitted):
    disagreement = notices_of(fitted.model_, PULSE | {HB: ([0, 0], [12, 7])})["results_disagree"]
    assert "disagree: 7 and 12 g/dL." in disagreement.message
    assert levels_in(disagreement) == [(HB, 7, "g/dL"), (HB, 12, "g/dL")]


def test_an_absurd_vital_is_given_with_the_ranges_of_its_channel(fitted):
    notices = notices_of(fitted.model_, {"heart_rate": ([0], [290])})
    scale = fitted.model_.fits[HB].basis.scales["heart_rate"]
    expected = {"outside_training_range": [scale.lowest, scale.highest], "vitals_rare": [290, *scale.usual_range]}
    for code, levels in expected.items():
        assert [level[:2] for level in levels_in(notices[code])] == [("heart_rate", level) for level in levels]


def test_options_are_named_as_options(fitted):
    assert [option["name"] for option in notices_of(fitted.model_, {})["no_time_to_estimate"].values.values()] == ["at"]
    transfused = PULSE | {HB: ([0], [7]), "red_cells": ([1], [300])}
    ignored = notices_of(fitted.model_, transfused, treatments="unrecorded")["transfusions_ignored"]
    assert [(o["name"], o["setting"]) for o in ignored.values_of_type("option")] == [("treatments", "unrecorded")]
    with pytest.raises(DataError, match="A time in `at` is NaN") as refusal:
        notices_of(fitted.model_, PULSE, [np.nan])
    assert [option["name"] for option in refusal.value.notice.values_of_type("option")] == ["at"]


def test_patients_who_are_told_the_same_share_one_notice(fitted):
    first, second = Predictor(fitted.model_).predict(Cohort.from_series([PULSE, PULSE]), [[20], [20]])
    assert [notice.code for notice in first.notices] == ["channels_missing", "channel_stale", "no_earlier_result"]
    assert list(map(id, first.notices)) == list(map(id, second.notices))


@pytest.mark.parametrize(
    ("settings", "patients", "code", "options"),
    [
        ({"features": ["absent"]}, 10, "channel_not_in_data", []),
        ({"targets": ["y", "a", "b", "c"]}, 10, "no_features", ["horizon_hours"]),
        ({"kinds": {"y": "result"}}, 10, "invalid_option", ["kinds"]),
        ({}, 3, "too_little_data", ["horizon_hours"]),
        ({"depth": 9}, 10, "too_many_terms", []),
    ],
)
def test_a_refused_training_has_a_code_and_names_its_options(settings, patients, code, options):
    with pytest.raises(DataError) as refusal:
        check_trainable(
            TrainingSettings(**{"targets": ["y"]} | settings),
            dict.fromkeys("yabc", patients),
            dict.fromkeys("yabc", 50),
        )
    assert refusal.value.code == code
    assert [option["name"] for option in refusal.value.notice.values_of_type("option")] == options
