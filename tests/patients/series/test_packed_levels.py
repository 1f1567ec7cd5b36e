"""An update that reads only what is new gives what `predict` gives for everything."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import func, select

from app.patients.series.packing import runs_from
from app.patients.tables import PackedRow
from tests.patient_admin.test_trajectory import USUAL, bundle

statement = st.tuples(
    st.sampled_from(["heart_rate"] * 3 + ["mean_bp", "haemoglobin"]),
    st.integers(0, 60),
    st.sampled_from([0.7, 1.0, 1.4]),
    st.sampled_from(["final"] * 3 + ["preliminary", "corrected", "entered-in-error"]),
    st.sampled_from([None, "a", "b"]),
    st.integers(0, 2),
)


@pytest.mark.slow
def test_the_live_estimate_is_predicts_after_late_readings_and_amendments(ward, client, monkeypatch):
    monkeypatch.setattr("app.patients.series.levels.SPAN_ROWS", 8)
    monkeypatch.setattr("app.patients.series.levels.SEAL_ROWS", 2)
    numbers = itertools.count()

    @settings(derandomize=True, deadline=None, max_examples=25, database=None)
    @given(st.lists(st.lists(statement, min_size=1, max_size=3), min_size=4, max_size=8))
    def holds(requests):
        patient = f"p{next(numbers)}"
        stream = [("heart_rate", hours, 1 + hours % 5 / 10, "final", None, 0) for hours in range(50, 5, -2)]
        for request in [stream, *requests]:
            sent = [
                ward.observation(
                    patient, name, hours, USUAL[name] * factor, status, source and f"{source}{USUAL[name]}", issued
                )
                for name, hours, factor, status, source, issued in request
            ]
            client.post("/v1/readings", json=bundle(sent)).raise_for_status()
            (entry,) = client.get(f"/v1/patients/{patient}").json()["ward"]
            assert entry["current"]["estimate"] == pytest.approx(
                predicted(patient, sent, entry["current"]["time"]), abs=1e-9
            )

    everything = {}

    def predicted(patient, sent, time):
        everything.setdefault(patient, []).extend(sent)
        readings = client.post("/v1/readings/preview?limit=500", json=bundle(everything[patient])).json()["readings"]
        own = [{name: reading[name] for name in ("time", "channel", "value")} for reading in readings]
        answer = client.post(
            "/v1/models/haemoglobin/predict", json={"patients": [{"id": "a", "readings": own, "at": [time]}]}
        )
        return answer.json()["patients"][0]["targets"]["haemoglobin"]["estimate"][0]

    holds()
    with client.app.state.database.read() as session:
        assert session.scalar(select(func.count()).select_from(PackedRow)) > 50


def test_an_update_reads_as_rows_only_what_is_new(ward, client, monkeypatch):
    read = []
    monkeypatch.setattr("app.patients.series.levels.runs_from", lambda rows: read.append(len(rows)) or runs_from(rows))
    ward.send(heart_rate={minute / 60: 80 for minute in range(1, 1500)})
    ward.entries()
    ward.send(heart_rate={0: 90}, haemoglobin={10: 9})
    assert ward.entries()[0]["vitals_time"] == ward.ago(0)
    assert (read[0], read[-1]) == (1499, 2)
    ward.discharge(0)
    assert ward.entries() == []
    with client.app.state.database.read() as session:
        assert session.scalar(select(func.count()).select_from(PackedRow)) == 0
