import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import Cohort
from siglasso.model.stored.model_file import loads

PREDICT = "/v1/models/hb/predict"
SERIES = {
    "heart_rate": {"time": [0, 0.75, 2.5], "value": [88, 97, 121]},
    "mean_bp": {"time": [0, 2], "value": [80, 66]},
    "haemoglobin": {"time": [0.25], "value": [10.4]},
}
PATIENT = {"id": "bed-4", "series": SERIES}


@pytest.fixture
def predict(client, model_files):
    for content in model_files:
        client.post("/v1/models/hb/versions", content=content)
    return lambda *patients, **query: client.post(PREDICT, json={"patients": patients}, params=query)


def changed(**series):
    return PATIENT | {"series": SERIES | series}


def only(answer):
    assert answer.status_code == 200, answer.text
    (patient,) = answer.json()["patients"]
    return patient


def estimates(patient, part="estimate"):
    return np.array(patient["targets"]["haemoglobin"][part])


def test_the_answer_is_the_models_own(predict, model_files):
    cohort = Cohort.from_series([{name: (series["time"], series["value"]) for name, series in SERIES.items()}])
    expected = Predictor(loads(model_files[0]).model).predict(cohort, coverage=0.5)[0].targets["haemoglobin"]
    patient = only(predict(PATIENT, coverage=0.5))
    assert (patient["time"], patient["targets"]["haemoglobin"]["unit"]) == ([0, 0.75, 2, 2.5], "g/dL")
    for part in ("estimate", "lower", "upper"):
        np.testing.assert_array_equal(estimates(patient, part), getattr(expected, part))


def test_form_order_units_and_unused_channels_change_nothing(predict):
    series = SERIES | {
        "haemoglobin": {"time": [0.25], "value": [104], "unit": "g/L"},
        "mood": {"time": [9], "value": [1]},
    }
    readings = [
        {"time": time, "channel": name, "value": value, "unit": one.get("unit")}
        for name, one in series.items()
        for time, value in zip(one["time"], one["value"], strict=True)
    ]
    expected = only(predict(PATIENT))
    assert only(predict(changed(**series))) == expected
    assert only(predict({"id": "bed-4", "readings": readings[::-1]})) == expected


@pytest.mark.parametrize("start", ["2026-03-01T08:30:00+01:00", "2190-03-01T07:30:00.000001"])
def test_timestamps_give_the_same_estimates_and_come_back_as_timestamps(predict, start):
    def stamps(hours):
        return [(datetime.fromisoformat(start) + timedelta(hours=hour)).isoformat() for hour in hours]

    stamped = only(predict(changed(**{name: one | {"time": stamps(one["time"])} for name, one in SERIES.items()})))
    np.testing.assert_allclose(estimates(stamped), estimates(only(predict(PATIENT))), atol=1e-6)
    has_zone = "+" in start
    assert stamped["time"][0] == ("2026-03-01T07:30:00Z" if has_zone else start + "Z")
    assert any("taken as UTC" in warning for warning in stamped["warnings"]) != has_zone


def test_patients_and_times_keep_their_order(predict):
    patients = [PATIENT | {"id": "z", "at": [2.5, 0, 2.5]}, {"id": "a", "series": {}}, PATIENT | {"at": []}]
    answers = predict(*patients).json()["patients"]
    assert [(one["id"], one["time"]) for one in answers] == [("z", [2.5, 0, 2.5]), ("a", []), ("bed-4", [])]
    np.testing.assert_allclose(estimates(answers[0]), estimates(only(predict(PATIENT)))[[3, 0, 3]])


def test_what_is_left_out_is_reported_and_has_no_effect(predict):
    disconnected = only(predict(changed(mean_bp={"time": [0, 1, 2], "value": [80, 0, 66]})))
    assert disconnected["targets"] == only(predict(PATIENT))["targets"]
    assert [skip["where"] for skip in disconnected["skipped"]] == ["patients[0].series.mean_bp[1]"]
    assert "plausible range" in disconnected["warnings"][0]

    unknown_unit = only(predict(changed(haemoglobin={"time": [0.25], "value": [12.5], "unit": "g/mL"})))
    assert unknown_unit["targets"] == only(predict(changed(haemoglobin={"time": [], "value": []})))["targets"]
    assert "'g/mL'" in unknown_unit["warnings"][0]
    assert only(predict({"id": "a", "series": {"heart_rate": SERIES["heart_rate"]}}))["warnings"]


def test_missing_codes_are_counted_together_and_lose_no_result(predict):
    gap = {"time": [0, 1], "value": [-999, 80]}
    found = only(predict(changed(mean_bp=gap, heart_rate=gap, haemoglobin={"time": [0, 1], "value": [9, -999]})))
    assert [warning[:10] for warning in found["warnings"] if "-999" in warning] == ["3 readings"]
    assert "lost_results" not in found


def test_a_file_tells_of_a_lost_result_and_its_remedy_first(client):
    rows = "patient_id,time,channel,value,unit\np,0,heart_rate,80,\np,1,heart_rate,80,furlongs\np,1,haemoglobin,9,g/mL"
    found = only(client.post("/v1/models/haemoglobin/predict", content=rows))
    count, remedy = found["lost_results"]
    assert found["warnings"][:2] == [count, remedy]
    assert "1 reading of 'haemoglobin' left out" in count
    assert "Send them in g/dL" in remedy


def test_a_moved_alias_and_a_rollback_take_effect_at_once(client, predict, refused):
    first, second = predict(PATIENT).json(), predict(PATIENT, version=2).json()
    assert first["patients"] != second["patients"]
    client.put("/v1/models/hb/aliases/production", json={"version": 2})
    assert predict(PATIENT).json() == second
    client.post("/v1/models/hb/aliases/production/rollback")
    assert predict(PATIENT).json() == first
    client.delete("/v1/models/hb/versions/2")
    refused(predict(PATIENT, version=2), 404, "no version 2")


def test_bad_input_is_refused_with_its_cause_and_place(client, predict, refused):
    def rate(time, value):
        return changed(heart_rate={"time": time, "value": value})

    stamp = "2026-03-01T07:30:00"
    for patient, *words in [
        (rate([0, 1], [80]), "patients[0].series.heart_rate", "lengths differ"),
        (rate([0], [True]), "heart_rate.value[0]"),
        (rate([0], [None]), "heart_rate.value[0]"),
        (rate([0], [10**400]), "heart_rate.value[0]"),
        (rate([10**400], [80]), "heart_rate.time[0]"),
        (rate([1772350200], [80]), "heart_rate.time[0]", "hours"),
        (rate(["20260301"], [80]), "heart_rate[0]", "not a timestamp"),
        (rate(["0001-01-01T00:00+05:00"], [80]), "not a timestamp"),
        (rate([stamp], [80]), "mixed", "heart_rate[0]", "mean_bp[0]"),
        (PATIENT | {"at": [1, stamp]}, "mixed", "at[1]"),
        ({"id": "a", "series": {}, "at": [stamp, stamp + "Z"]}, "zone"),
        (changed(haemoglobin={"time": [0], "value": [7], "units": "mmol/L"}), "haemoglobin.units"),
        (PATIENT | {"readings": []}, "exactly one"),
    ]:
        refused(predict(patient), 422, *words)
    overflow = json.dumps({"patients": [PATIENT]}).replace("121", "1e999")
    refused(client.post(PREDICT, content=overflow, headers={"Content-Type": "application/json"}), 422, "finite")
    for coverage in (0, 1, "nan"):
        refused(predict(PATIENT, coverage=coverage), 422, "coverage")
    refused(predict(PATIENT, version="9" * 30), 404, "no version")
    refused(predict(PATIENT, version="staging"), 404, "no alias 'staging'", "'production'")
    refused(client.post("/v1/models/other/predict", json={"patients": [PATIENT]}), 404, "no model 'other'")
