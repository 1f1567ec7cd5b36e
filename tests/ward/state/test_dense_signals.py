"""A model of dense signals on the live ward."""

import pytest

from siglasso.estimator import SigLassoRegressor
from siglasso.simulation.traces import simulate_traces


def test_the_ward_gives_the_librarys_estimate_from_a_dense_trace(ward, client):
    *patients, new = simulate_traces(101, hertz=0.25, noise=0.3, lost="zeros")
    model = SigLassoRegressor("ph", features=["fhr"], depth=1).fit(patients)
    assert model.model_.summary()["ph"]["cold"]["path"] == "dense"
    client.post("/v1/models/labour/versions", content=model.to_json()).raise_for_status()
    client.put("/v1/site/monitoring", json={"follow": [{"model": "labour"}]}).raise_for_status()
    hours, heart = new["fhr"]
    ward.send(fhr=dict(zip(hours[-1] - hours, heart, strict=True)))
    (current,) = [entry["current"] for entry in ward.entries() if entry["target"] == "ph"]
    expected = model.predict([{"fhr": new["fhr"]}], [hours[-1:]])[0].targets["ph"]
    assert current["estimate"] == pytest.approx(expected.estimate[0], abs=0.002)
    assert abs(current["estimate"] - model.model_.fits["ph"].basis.scales["ph"].centre) > 0.01
