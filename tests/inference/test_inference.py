"""The Open Inference Protocol, with Triton's own client on its defaults."""

import json

import numpy as np
import pytest

from tests.conftest import AUTHORIZATION

READINGS = {"time": [0.2, 0, 0.7, 2.5], "channel": ["haemoglobin", *["heart_rate"] * 3], "value": [10.4, 88, 97, 121]}
TYPES = {"time": "FP64", "channel": "BYTES", "value": "FP64"}
INFER = "/v2/models/haemoglobin/infer"


def key():
    """A copy, since the client adds to the headers that it is given."""
    return dict(AUTHORIZATION)


def request_with(**changes):
    tensors = [{"name": n, "shape": [4], "datatype": TYPES[n], "data": data} for n, data in READINGS.items()]
    return {"inputs": [tensor | changes.get(tensor["name"], {}) for tensor in tensors]}


def test_tritons_client_gets_what_predict_gives(server):
    from tritonclient import http as triton
    from tritonclient.utils import InferenceServerException

    readings = [dict(zip(READINGS, reading, strict=True)) for reading in zip(*READINGS.values(), strict=True)]
    body = {"patients": [{"id": "a", "readings": readings}]}
    (expected,) = server.http.post("/v1/models/haemoglobin/predict", json=body).json()["patients"]
    inputs = [triton.InferInput(name, [4], kind) for name, kind in TYPES.items()]
    for tensor in inputs:
        tensor.set_data_from_numpy(np.array(READINGS[tensor.name()], object if tensor.name() == "channel" else float))
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        assert client.is_server_live() and client.is_server_ready()
        assert client.is_model_ready("haemoglobin", headers=key())
        assert not client.is_model_ready("haemoglobin", "9", headers=key())
        assert client.get_server_metadata(key())["extensions"] == ["binary_tensor_data"]
        assert client.get_model_metadata("haemoglobin", headers=key())["outputs"][1]["shape"] == [-1, 1]
        answer = client.infer("haemoglobin", inputs, headers=key())
        assert answer.as_numpy("time").tolist() == expected["time"]
        for part in ("estimate", "lower", "upper"):
            assert answer.as_numpy(part).tolist() == [[value] for value in expected["targets"]["haemoglobin"][part]]
        assert json.loads(answer.get_response()["parameters"]["warnings"]) == expected["warnings"]
        assert json.loads(answer.get_response()["parameters"]["notices"]) == expected["notices"]
        wanted = [triton.InferRequestedOutput("upper", binary_data=False), triton.InferRequestedOutput("lower")]
        some = client.infer("haemoglobin", inputs, "1", wanted, "r-1", headers=key(), parameters={"coverage": 0.5})
        assert (some.get_response()["id"], some.as_numpy("time")) == ("r-1", None)
        assert (some.as_numpy("upper") < answer.as_numpy("upper")).all() and (
            some.as_numpy("lower") > answer.as_numpy("lower")
        ).all()
        with pytest.raises(InferenceServerException, match="API key"):
            client.infer("haemoglobin", inputs)
        with pytest.raises(InferenceServerException, match="no model 'other'"):
            client.infer("other", inputs, headers=key())


def test_bad_tensors_get_the_protocols_error(client):
    assert client.post(INFER, json=request_with()).json()["outputs"][1]["shape"] == [3, 1]
    for changes, cause in [
        ({"time": {"name": "hours"}}, "Send time, channel and value"),
        ({"time": {"shape": [2, 2]}}, "one patient"),
        ({"time": {"shape": [3], "data": [0, 1, 2]}}, "differ in length"),
        ({"time": {"data": [0]}}, "1 elements"),
        ({"value": {"datatype": "BYTES"}}, "Send FP64"),
        ({"value": {"data": [1, 2, 3, "x"]}}, "value"),
        ({"value": {"parameters": {"binary_data_size": 32}}}, "cut short"),
    ]:
        answer = client.post(INFER, json=request_with(**changes))
        assert (answer.status_code, list(answer.json())) == (400, ["error"])
        assert cause in answer.json()["error"]
    head = json.dumps(request_with(value={"parameters": {"binary_data_size": 32}})).encode()
    sent = {
        "content": head + np.array([1, 2, 3, np.nan]).tobytes(),
        "headers": {"Inference-Header-Content-Length": str(len(head))},
    }
    assert "finite" in client.post(INFER, **sent).json()["error"]


def test_a_null_leaves_its_reading_out_and_says_so(client):
    answer = client.post(INFER, json=request_with(value={"data": [10.4, 88, None, 121]})).json()
    assert answer["outputs"][0]["data"] == [0, 2.5]
    assert "left out: 1 of 'heart_rate'" in json.loads(answer["parameters"]["warnings"])[0]
    assert json.loads(answer["parameters"]["notices"])[0]["code"] == "readings_left_out"
    refused = client.post(INFER, json=request_with(time={"data": [None] * 4}))
    assert (refused.is_client_error, "Every reading has a null" in refused.text) == (True, True)
