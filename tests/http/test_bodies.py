from app.http.routing import MAX_JSON_BYTES
from siglasso.formats.bytes.strict_json import parse_json

JSON = {"Content-Type": "application/json"}
ROUTES = [("PATCH", "/v1/models/hb"), ("POST", "/v1/trainings"), ("POST", "/v1/models/hb/predict")]
BAD_JSON = {
    b"": "not valid JSON",
    b'{"a": ': "line 1",
    b'{"a": NaN}': "NaN",
    b'{"a": -Infinity}': "infinite",
    b'{"a": "\\u0000"}': "NUL",
    b'{"a": "\\\\\\u0000"}': "NUL",
    b'{"a": "\\ud800"}': "not valid JSON",
    b'{"a": "\xed\xa0\x80"}': "not valid JSON",
    b'{"a": ' + b"9" * 5000 + b"}": "out of range",
    b"[" * 100_000: "recursion limit",
    b"[]": "body",
}


def test_json_that_would_break_a_parser_or_a_database_is_refused(client, refused):
    for method, path in ROUTES:
        for body, cause in BAD_JSON.items():
            refused(client.request(method, path, content=body, headers=JSON), 422, cause)
        # Prediction takes files too, so it tells the format from the content.
        unlabelled = (422, "patients") if path.endswith("predict") else (415, "Content-Type: application/json")
        refused(client.request(method, path, content=b"{}"), *unlabelled)
    refused(client.get("/v1/datasets/a%00b"), 422, "NUL")
    refused(client.get(f"/v1/models/hb/versions/{10**30}"), 422, "version")
    refused(client.get("/v1/models", params={"offset": 10**30}), 422, "offset")
    refused(client.put("/v1/models/hb/aliases/a", json={"version": 10**30}), 422, "version")
    refused(client.get("/v1/nothing"), 404, "/docs")
    refused(client.put("/v1/datasets"), 405, "PUT")


def test_an_escaped_backslash_is_not_taken_for_a_nul():
    assert parse_json(b'"\\\\u0000"') == "\\u0000"


def test_a_body_past_its_limit_is_refused_with_or_without_a_length(start_app, refused):
    with start_app(max_upload_bytes=100, max_predict_bytes=100) as client:
        for path in ("/v1/datasets", "/v1/models/hb/predict"):
            refused(client.post(path, content=b" " * 101, headers=JSON), 413, "100 bytes")
            refused(client.post(path, content=iter([b" " * 60] * 2), headers=JSON), 413, "100 bytes")
        refused(client.post("/v1/datasets", files={"file": b" " * 101}), 413, "100 bytes")
        refused(client.post("/v1/trainings", content=b" " * (MAX_JSON_BYTES + 1), headers=JSON), 413)


def test_a_multipart_body_must_hold_one_file(client, refused):
    refused(client.post("/v1/datasets", files=[("a", b"1"), ("b", b"2")]), 422, "one file")
    for content_type in ("multipart/form-data", "multipart/form-data; boundary=x"):
        refused(client.post("/v1/datasets", content=b"abc", headers={"Content-Type": content_type}), 422, "multipart")
