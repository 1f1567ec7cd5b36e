"""Every problem has a code, and a notice that says the same as its detail."""

import json
from unittest.mock import Mock

from app.http.protocol import ProblemProtocol


def test_a_problem_has_a_code_and_names_the_field_at_fault(client):
    late = {"name": "late", "scopes": ["predict"], "expires_at": "2001-01-01T00:00:00Z"}
    revoked = client.post("/v1/keys", json={"name": "revoked", "scopes": ["predict"]}).json()["key"]
    client.delete("/v1/keys/revoked").raise_for_status()
    problems = {
        "no_route": client.get("/v1/nothing").json(),
        "not_found": client.delete("/v1/keys/nobody").json(),
        "invalid_fields": client.get("/v1/keys?limit=0").json(),
        "invalid_input": client.post("/v1/keys", json=late).json(),
        "unauthenticated": client.get("/v1/me", headers={"Authorization": "Bearer wrong"}).json(),
        "key_lapsed": client.get("/v1/me", headers={"Authorization": f"Bearer {revoked}"}).json(),
    }
    for code, problem in problems.items():
        assert (problem["code"], problem["notice"]["code"]) == (code, code)
        assert problem["notice"]["message"] == problem["detail"]
    (field,) = problems["invalid_input"]["notice"]["values"].values()
    assert (field["type"], field["name"]) == ("option", "expires_at")


def test_a_request_that_is_not_http_gets_a_problem_with_a_code():
    connection = Mock()
    ProblemProtocol.send_400_response(connection, "")
    head, _, body = connection.transport.write.call_args.args[0].partition(b"\r\n\r\n")
    assert f"Content-Length: {len(body)}".encode() in head
    assert json.loads(body)["code"] == "invalid_http"


def test_every_reference_in_the_openapi_document_is_to_a_component(client):
    assert "#/$defs/" not in client.get("/openapi.json").text
