"""The guarantees on the live ward."""

import pytest

from tests.patient_admin.test_trajectory import PREDICT, assert_same, points


@pytest.mark.parametrize("hours_ago", [1, 1 - 1 / 60])
def test_results_that_disagree_alert_and_show_by_the_worse(ward, hours_ago):
    ward.set_rules({"name": "low", "kind": "measured", "below": 7}, {"name": "high", "kind": "measured", "above": 12})
    for result in ({hours_ago: 12.6}, {1: 6.6}):
        ward.send(haemoglobin=result, heart_rate={0.5: 90})
    current = ward.entries()[0]["current"]
    assert (current["last_result"]["value"], ward.open_rules()) == (6.6, ["high", "low"])
    assert current["estimate"] <= 7.1
    assert any("6.6 and 12.6" in warning for warning in current["warnings"])


@pytest.mark.parametrize("newer", [{"haematocrit": {2: 15}}, {"haemoglobin": {2: "<5"}}])
def test_a_newer_haematocrit_or_a_bound_moves_the_ward_and_red_cells_move_it_back(ward, newer):
    ward.send(haemoglobin={9: 11.8}, heart_rate={9: 80, 0.5: 90})
    assert ward.open_rules() == []
    ward.send(**newer)
    untreated = ward.entries()[0]["current"]
    assert untreated["estimate"] <= 5.5
    assert "likely-below-8" in ward.open_rules()
    assert "none were given" in untreated["assumption"]
    ward.send(red_cells={1: 300})
    assert ward.entries()[0]["current"]["estimate"] > untreated["estimate"] + 0.5


def test_the_end_of_a_stay_with_every_kind_of_channel_is_what_predict_gives(ward, client):
    series = {
        "heart_rate": {hour: 90 + hour % 7 for hour in range(120, 0, -2)},
        "haemoglobin": {118: 11, 60: 9, 20: 7.5, 9: "<7"},
        "haematocrit": {118: 34, 60: 26, 5: 23},
        "platelets": {118: 200, 90: 150, 70: 90},
        "weight": {119: 90, 100: 55},
        "fluids": {80: 1000, 4: 500},
        "red_cells": {50: 300, 3: 300},
    }
    ward.send(**series)
    rows = [f"7,{ward.ago(h)},{name},{value}" for name, own in series.items() for h, value in own.items()]
    whole = points(client.post(PREDICT, content="\n".join(["patient_id,time,channel,value", *rows])))
    late = points(client.get("/v1/patients/7/trajectory", params={"start": ward.ago(12)}))
    assert_same(late, {time: point for time, point in whole.items() if time >= ward.ago(12)})


def test_live_scores_leave_out_the_same_draw_and_take_treatments_as_the_feed_has_them(ward, client):
    def performance():
        return client.get("/v1/models/haemoglobin/performance").json()

    def estimate(patient, treatments):
        asked = {"at": ward.ago(2), "treatments": treatments}
        return next(iter(points(client.get(f"/v1/patients/{patient}/trajectory", params=asked)).values()))[0]

    ward.send("a", haemoglobin={20: 12, 10: 6.5}, heart_rate={15: 90})
    before = performance()["versions"][0]["bias"]
    average, untreated = estimate("a", "unrecorded"), estimate("a", "recorded")
    ward.send("a", haemoglobin={2: 9}, haematocrit={2.5: 27})
    assert performance()["treatments"] == "unrecorded"
    assert 2 * performance()["versions"][0]["bias"] - before == pytest.approx(average - 9)

    client.delete("/v1/patients/a")
    ward.send("b", red_cells={1: 300})
    ward.send("c", haemoglobin={20: 12, 10: 6.5, 2: 9}, heart_rate={15: 90})
    assert performance()["treatments"] == "recorded"
    assert 2 * performance()["versions"][0]["bias"] - before == pytest.approx(untreated - 9)
