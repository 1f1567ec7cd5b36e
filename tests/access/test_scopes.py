import re
import time
from datetime import UTC, datetime, timedelta

from sqlalchemy import text

from app.access.guard import OPEN_PATHS
from app.access.scopes import ALL_SCOPES, POLICIES

# Written out apart from the service's own table: a sample of what each scope must and must not open.
EXPECTED = {
    ("POST", "/v1/models/{name}/predict"): {"predict"},
    ("POST", "/v1/readings"): {"ingest"},
    ("GET", "/v1/ward"): {"read_patients", "view_patients"},
    ("GET", "/v1/events"): {"read_patients", "view_patients"},
    ("GET", "/v1/patients/{patient_id}/trajectory"): {"read_patients", "view_patients"},
    ("POST", "/v1/alerts/{alert_id}/acknowledge"): {"read_patients"},
    ("POST", "/v1/episodes/{episode_id}/acknowledge"): {"read_patients"},
    ("POST", "/v1/patients/{patient_id}/readings"): set(),
    ("POST", "/v1/patients/{patient_id}/discharge"): {"ingest", "manage_patients"},
    ("POST", "/v1/trainings"): {"train"},
    ("PUT", "/v1/models/{name}/aliases/{alias}"): {"manage_models"},
    ("POST", "/v1/datasets/from-stays"): set(),
    ("DELETE", "/v1/patients/{patient_id}"): set(),
    ("GET", "/v1/site/profiles"): {"predict", "ingest", "train"},
    ("PUT", "/v1/site/profiles/{name}"): set(),
    ("DELETE", "/v1/site/profiles/{name}"): set(),
    ("POST", "/v1/keys"): set(),
    ("POST", "/v1/webhooks"): set(),
    ("GET", "/v1/audit"): set(),
}


def bearer(client, name, *scopes, **more):
    made = client.post("/v1/keys", json={"name": name, "scopes": scopes, **more})
    return {"Authorization": f"Bearer {made.json()['key']}"}


def test_every_route_refuses_no_key_a_wrong_key_and_a_wrong_scope(client, refused):
    keys = {scope: bearer(client, scope, scope) for scope in ALL_SCOPES if scope != "admin"}
    paths, walked = client.get("/openapi.json").json()["paths"], set()
    for path in paths.keys() - OPEN_PATHS - {"/v1/sign-in"}:
        for method, spec in paths[path].items():
            # The bad query makes a route that admits the key answer at once, a stream too.
            url, route = re.sub(r"\{\w+\}", "x", path) + "?%00", (method.upper(), path)
            for credential in ("", "Bearer", "Bearer sl_wrong", "Basic YTpi"):
                assert client.request(method, url, headers={"Authorization": credential}).status_code == 401, route
            admitted = {s for s, key in keys.items() if client.request(method, url, headers=key).status_code != 403}
            policy = POLICIES[spec["operationId"]]
            assert admitted == EXPECTED.get(route, set() if policy.also else set(policy.any_of) - {"admin"}), route
            assert len(admitted) < len(keys) or path in ("/v1/me", "/v1/session", "/v1/site/display")
            walked.add(route)
    assert walked > set(EXPECTED)
    refused(client.get("/v1/ward", headers=keys["predict"]), 403, "read_patients")


def test_a_key_is_shown_once_kept_hashed_and_ends_by_revocation_or_expiry(client, refused):
    key = bearer(client, "engine", "ingest")
    assert client.get("/v1/me", headers=key).json() == {"name": "key:engine", "scopes": ["ingest"]}
    with client.app.state.database.read() as session:
        stored = str(session.execute(text("SELECT * FROM api_keys")).all())
    assert key["Authorization"].split()[1] not in stored + client.get("/v1/keys").text + client.get("/v1/audit").text
    client.delete("/v1/keys/engine").raise_for_status()
    refused(client.get("/v1/me", headers=key), 401, "revoked")
    refused(client.post("/v1/keys", json={"name": "engine", "scopes": ["admin"]}), 409, "never reused")

    ends = datetime.now(UTC) + timedelta(seconds=2)
    brief = bearer(client, "brief", "predict", expires_at=ends.isoformat())
    time.sleep(max((ends - datetime.now(UTC)).total_seconds(), 0))
    refused(client.get("/v1/me", headers=brief), 401, "expired")


def test_a_key_past_its_rate_is_told_when_to_return_and_others_go_on(client, refused):
    key = bearer(client, "slow", "predict", rate_limit_per_minute=2)
    first, second, third = (client.get("/v1/me", headers=key) for _ in range(3))
    assert (first.status_code, second.status_code, client.get("/v1/me").status_code) == (200, 200, 200)
    refused(third, 429, "2 requests a minute")
    assert 1 <= int(third.headers["Retry-After"]) <= 30
