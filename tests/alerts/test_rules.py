"""The rules that need no model."""

import numpy as np
import pytest

from app.alerts.judging import Observed, judge
from app.alerts.measurements import Measurement, measurements_of
from app.alerts.rules import Rule
from app.alerts.shock import shock_index
from tests.ward.steps import Ward

LOW, DROP = {"kind": "measured", "below": 7}, {"kind": "drop", "amount": 2}
NO_RESPONSE = {"kind": "no_response", "amount": 0.3}


def results(channel, listed):
    return [
        Measurement(hour, number, bound, channel, number)
        for hour, text in listed
        for bound, number in [(text[0], float(text[1:])) if isinstance(text, str) else (None, text)]
    ]


@pytest.mark.parametrize(
    ("rule", "haemoglobin", "haematocrit", "red_cells", "verdict"),
    [
        (LOW, [(0, 12)], [(5, 15)], [], "raise"),
        (LOW, [(0, 12)], [(0, 15)], [], "raise"),
        (LOW, [(0, 7.3)], [(0, 20.5)], [], "clear"),
        (LOW, [(0, 7.9)], [(1, 20.5)], [], "raise"),
        (LOW, [(0, 6.9)], [(1, 21.5)], [], "raise"),
        (LOW, [(0, 6.9)], [(6, 24)], [], "clear"),
        (LOW, [(0, 6.6), (0.1, 12.6)], [], [], "raise"),
        (LOW, [(0, "<9")], [], [], "hold"),
        (DROP, [(0, 13.1), (8, 11.1)], [], [], "raise"),
        (DROP, [(0, 13.1), (8, 11.2)], [], [], "hold"),
        (DROP, [(0, 13.1), (8, 12), (24, 11)], [], [], "raise"),
        (DROP, [(0, 13.1), (8, 11), (33, 10.9)], [], [], "clear"),
        (DROP, [(0, 13.1)], [(8, 30)], [], "raise"),
        (DROP, [(0, 9), (0, 13), (8, 9)], [], [], "clear"),
        (DROP, [(0, "<20"), (8, 19.9), (9, 19.9)], [], [], "clear"),
        (DROP, [(0, 8), (8, "<5")], [], [], "raise"),
        (NO_RESPONSE, [(0, 6.8), (6, 7.2)], [], [(2, 300), (3, 300)], "raise"),
        (NO_RESPONSE, [(0, 6.8), (6, 7.2)], [], [(2, 300)], "clear"),
        (NO_RESPONSE, [(0, 6.8), (6, 6.8)], [], [], "clear"),
        (NO_RESPONSE, [(0, 6.8), (6, 6.8)], [], [(5.9, 300)], "clear"),
        (NO_RESPONSE, [(0, 6.8), (6, 6.8), (9, 6.8)], [], [(5.9, 300)], "raise"),
        (NO_RESPONSE, [(0, 7.4), (4, 7.2), (6, 7.3)], [], [(2, 600)], "raise"),
        (NO_RESPONSE, [(0, 7.4), (4, 7.2), (6, 8.3)], [], [(2, 600)], "clear"),
        (NO_RESPONSE, [(0, 9), (40, 8.9)], [], [(38, 300)], "clear"),
        (NO_RESPONSE, [(0, 6.8)], [(6, 20)], [(2, 300)], "raise"),
    ],
)
def test_verdicts_on_measurements(rule, haemoglobin, haematocrit, red_cells, verdict):
    own = {"haemoglobin": results("haemoglobin", haemoglobin), "haematocrit": results("haematocrit", haematocrit)}
    seen = Observed(50, measurements_of("haemoglobin", own), red_cells)
    assert judge(Rule(name="rule", target="haemoglobin", **rule), seen).verdict == verdict


@pytest.mark.parametrize(
    ("every_seconds", "pulses", "verdict"),
    [
        (3600, [80] * 5 + [130], "hold"),
        (3600, [80] * 5 + [130, 130], "raise"),
        (60, [80] * 5 + [130, 130], "raise"),
        (3600, [110] * 5 + [130, 130], "hold"),
        (3600, [130, 130], "hold"),
        (3600, [130, 130, 90, 90], "clear"),
        (5, [80] * 500 + [130] * 3, "hold"),
        (5, [80] * 500 + [130] * 12, "raise"),
    ],
)
def test_shock_is_twice_running_and_above_the_recent_level(every_seconds, pulses, verdict):
    time = np.arange(len(pulses)) * every_seconds / 3600
    index = shock_index((time + 1 / 3600, np.array(pulses, float)), (time, np.full(len(time), 120.0)))
    assert (
        judge(Rule(name="shock", kind="shock"), Observed(time[-1], shock=index, vitals_are_fresh=True)).verdict
        == verdict
    )


@pytest.mark.parametrize(
    ("series", "rule", "priority", "words"),
    [
        (
            {"haemoglobin": {9: 13.1, 1: 9.8}},
            "dropped-3",
            "high",
            "fell by 3.3 g/dL in 8 h, from 13.1 g/dL to 9.8 g/dL",
        ),
        ({"haematocrit": {1: 15}}, "measured-below-7", "high", "about 5 g/dL (from a haematocrit of 15%)"),
        ({"haemoglobin": {1: 6.6, 1.01: 12.6}}, "measured-below-7", "high", "Also reported for that time: 12.6 g/dL"),
        (
            {"haemoglobin": {7: 7.2, 1: 7.3}, "red_cells": {5: 300, 4: 300}},
            "no-response",
            "medium",
            "After 600 mL of red cells, measured haemoglobin went from 7.2 g/dL to 7.3 g/dL",
        ),
        (
            {"haemoglobin": {5: 11.8}, "heart_rate": {5: 80, 1: 130, 0: 144}, "systolic_bp": {5: 120, 1: 85, 0: 72}},
            "shock",
            "medium",
            "index of 2.00, against a median of 0.67 earlier in the last 12 hours. "
            "The estimate of haemoglobin cannot be relied on, and a test is due.",
        ),
        (
            {"haemoglobin": {12: 17}, "heart_rate": {12: 80, 0: 125}, "mean_bp": {12: 95, 0: 60}},
            "likely-fall",
            "low",
            "fallen by 2",
        ),
    ],
)
def test_the_defaults_on_the_ward(ward, series, rule, priority, words):
    ward.send(**series)
    assert words in ward.alert(rule)["message"]
    assert ward.alert(rule)["priority"] == priority


def test_texts_are_in_the_sites_time_zone(start_app):
    with start_app(timezone="Asia/Tokyo") as client:
        (ward := Ward(client)).send(haemoglobin={0: 6})
        assert f"{(ward.began.hour + 9) % 24:02}:{ward.began:%M} JST" in ward.alert("measured-below-7")["message"]
