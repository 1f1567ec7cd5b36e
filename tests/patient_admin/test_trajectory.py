import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.ward.steps import Ward

PREDICT = "/v1/models/haemoglobin/predict"
USUAL = {"haemoglobin": 10, "heart_rate": 90, "mean_bp": 80}
statements = st.lists(
    st.tuples(
        st.sampled_from(list(USUAL)),
        st.integers(0, 70),
        st.sampled_from([0.7, 0.9, 1.0, 1.2]),
        st.sampled_from(["final"] * 12 + ["preliminary", "corrected", "entered-in-error"]),
        st.sampled_from([None, None, "a", "b"]),
        st.integers(0, 2),
    ),
    min_size=1,
    max_size=30,
)


def points(answer):
    assert answer.is_success, answer.text
    (patient,) = answer.json()["patients"]
    found = patient["targets"]["haemoglobin"]
    return dict(zip(patient["time"], zip(found["estimate"], found["lower"], found["upper"], strict=True), strict=True))


def assert_same(got, expected):
    assert list(got) == list(expected)
    np.testing.assert_allclose(list(got.values()), list(expected.values()), rtol=0, atol=1e-8)


def bundle(observations):
    return {"resourceType": "Bundle", "type": "collection", "entry": [{"resource": each} for each in observations]}


def test_a_trajectory_equals_predict_over_any_range_in_any_order_and_after_a_restart(start_app):
    numbers, kept = itertools.count(), {}

    @settings(derandomize=True, deadline=None, max_examples=40, database=None)
    @given(statements, st.randoms(use_true_random=False), st.integers(0, 70), st.integers(0, 30))
    def holds(drawn, random, start, length):
        patient = f"p{next(numbers)}"
        sent = [
            ward.observation(
                patient,
                channel,
                hours,
                USUAL[channel] * factor,
                status,
                source and f"{source}-{USUAL[channel]}",
                issued,
            )
            for channel, hours, factor, status, source, issued in [*drawn, ("heart_rate", 70.5, 1, "final", None, 0)]
        ]
        expected = points(client.post(PREDICT, json=bundle(sent)))
        arrivals = sent + random.sample(sent, len(sent) // 3)
        random.shuffle(arrivals)
        for first in range(0, len(arrivals), 7):
            client.post("/v1/readings", json=bundle(arrivals[first : first + 7])).raise_for_status()
        route = f"/v1/patients/{patient}/trajectory"
        assert_same(points(client.get(route)), expected)
        since, until = ward.ago(start), ward.ago(start - length)
        within = {time: point for time, point in expected.items() if since <= time <= until}
        assert_same(points(client.get(route, params={"start": since, "end": until})), within)
        kept[route] = expected

    with start_app() as client:
        ward = Ward(client)
        holds()
    with start_app() as client:
        for route, expected in kept.items():
            assert_same(points(client.get(route)), expected)


def test_the_end_of_a_long_stay_is_read_without_its_middle_and_gives_the_same(ward, client):
    hours = np.arange(200, 0, -0.5)
    pulse = {h: 90 + 20 * np.sin(h / 5) for h in hours}
    ward.send(
        heart_rate=pulse, mean_bp={150: 70, 90: 95}, age={200: 60}, haemoglobin={h: 9 + h / 99 for h in hours[::16]}
    )
    whole = points(client.get("/v1/patients/7/trajectory"))
    late = points(client.get("/v1/patients/7/trajectory", params={"start": ward.ago(12)}))
    assert_same(late, dict(list(whole.items())[-24:]))
    current = ward.entries()[0]["current"]
    (same,) = points(client.get("/v1/patients/7/trajectory", params={"at": current["time"]})).values()
    assert same == pytest.approx((current["estimate"], current["lower"], current["upper"]))


def test_plain_hours_and_the_services_own_json_are_stored_too(client, refused):
    series = {
        "haemoglobin": {"time": [0.2], "value": [104], "unit": "g/L"},
        "heart_rate": {"time": [0, 3], "value": [88, 120]},
    }
    body = {"patients": [{"id": "ward/4", "series": series}]}
    assert client.post("/v1/readings", json=body).json()["stored"] == 3
    assert (
        client.post(
            "/v1/readings", json={"readings": client.post("/v1/readings/preview", json=body).json()["readings"]}
        ).json()["repeated"]
        == 3
    )
    assert_same(points(client.get("/v1/patients/ward%2F4/trajectory")), points(client.post(PREDICT, json=body)))
    mixed = "patient_id,time,channel,value\na,2026-03-01T07:30Z,spo2,97\nward/4,2026-03-01T07:30Z,spo2,97"
    refused(client.post("/v1/readings", content=mixed), 422, "one kind", "Nothing was stored")
    refused(client.get("/v1/patients/a"), 404, "no patient")
    assert client.get("/v1/ward").json()["items"] == []
