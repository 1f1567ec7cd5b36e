"""What the pages ask of the site: its unit, who is not watched, and how often its rules would alert."""

import pytest

from tests.ward.steps import Ward


@pytest.mark.parametrize(
    ("unit", "level", "fall"),
    [("g/L", "62 g/L, below 70 g/L", "fell by 38 g/L"), ("mmol/L", "3.85 mmol/L, below 4.344 mmol/L", "by 2.4 mmol/L")],
)
def test_alerts_are_worded_in_the_sites_unit_and_the_numbers_stay(start_app, unit, level, fall):
    with start_app(haemoglobin_unit=unit) as client:
        (ward := Ward(client)).send(haemoglobin={5: 10, 1: 6.2})
        alert = ward.alert("measured-below-7")
        assert (level in alert["message"], fall in ward.alert("dropped-3")["message"]) == (True, True)
        assert (alert["latest"]["value"], "g/dL" in str([one["message"] for one in ward.alerts()])) == (6.2, False)
        assert client.get("/v1/site/display").json()["channels"]["haemoglobin"]["entry_units"][0] == unit


def test_whoever_is_here_is_either_listed_or_said_not_to_be_watched(ward, client):
    for patient in ("watched", "muted", "gone"):
        ward.send(patient, haemoglobin={1: 12})
    ward.set_own(patient="muted", models=[])
    ward.discharge(0, "gone")
    client.post("/v1/patients/unread/admit", json={"ward": "ICU", "bed": "4"}).raise_for_status()
    client.post("/v1/readings", content="patient_id,time,haemoglobin\nin hours,0,9\n").raise_for_status()
    unwatched = client.get("/v1/ward/unwatched").json()["items"]
    assert [entry["patient_id"] for entry in ward.entries()] == ["watched"]
    assert [(one["patient_id"], one["reason"][:11]) for one in unwatched] == [
        ("muted", "No model or"),
        ("unread", "There is no"),
    ]
    assert (unwatched[0]["last_measurement"]["value"], unwatched[1]["location"]["bed"]) == (12, "4")


def test_a_replay_counts_each_alert_of_each_stay_and_raises_none(ward, client):
    vitals = {hour: 80 for hour in range(200, 249) if not 210 < hour < 220}
    ward.send("twice low", haemoglobin={248: 12, 240: 6.5, 230: 11, 210: 7.5, 200: 9}, heart_rate=vitals)
    rows = "".join(f"in hours,{hour},13,80\n" for hour in range(0, 25, 2))
    client.post("/v1/readings", content=f"patient_id,time,haemoglobin,heart_rate\n{rows}").raise_for_status()

    def replayed(**asked):
        return client.post("/v1/site/rules/replay", json={"model": "haemoglobin", **asked}).json()

    found = replayed()
    counts = {one["rule"]: one["alerts"] for one in found["rules"]}
    assert (found["stays"], found["patient_days"], found["is_complete"]) == (2, pytest.approx(3), True)
    assert [counts[rule] for rule in ("measured-below-7", "measured-below-8", "dropped-3", "stale")] == [1, 2, 2, 1]
    assert counts["likely-below-8"] == found["episodes"] == 2
    (own,) = replayed(rules=[{"name": "all", "kind": "measured", "below": 14}])["rules"]
    assert own == {"rule": "all", "alerts": 2, "stays": 2, "per_patient_day": pytest.approx(2 / 3)}
    assert ward.alerts() == []


def test_two_versions_are_compared_only_on_results_that_both_scored(ward, client, model_files):
    def results(**query):
        versions = client.get("/v1/models/haemoglobin/performance", params=query).json()["versions"]
        return {one["version"]: one["results"] for one in versions}

    ward.send("before", haemoglobin={9: 12, 5: 11, 1: 10}, heart_rate={8: 80})
    assert results() == {1: 2}
    client.post("/v1/models/haemoglobin/versions", content=model_files[0]).raise_for_status()
    client.put("/v1/site/monitoring", json={"follow": [{"model": "haemoglobin", "shadow": "2"}]}).raise_for_status()
    ward.send("after", haemoglobin={5: 11, 1: 10}, heart_rate={8: 80})
    assert (results(), results(version=[1, 2])) == ({1: 3, 2: 1}, {1: 1, 2: 1})
