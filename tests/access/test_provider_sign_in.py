"""What signing in through the provider refuses. tests/web has it in a browser."""

import httpx
from pydantic import SecretStr

from tests.access.provider import NURSE, SCOPES, providing
from tests.web.test_session import FROM_THE_PAGES

PAGE = {"page": "http://testserver/"}


def test_a_code_counts_once_in_the_browser_that_asked_and_only_with_a_role(start_app, refused):
    def answer_for(subject):
        url = client.post("/v1/sign-in", json=PAGE).raise_for_status().json()["url"]
        back = httpx.post(url, data={"sub": subject}, trust_env=False).headers["Location"]
        return PAGE | {name: httpx.URL(back).params[name] for name in ("code", "state")}

    site = {"oidc_client_id": "pages", "oidc_client_secret": SecretStr("a secret"), "oidc_scopes": SCOPES}
    with providing() as issuer, start_app(oidc_issuer=issuer, **site) as client:
        key = {"Authorization": client.headers.pop("Authorization")}
        assert client.get("/v1/sign-in").json() == {"provider": True}
        refused(client.post("/v1/sign-in", json=PAGE), 403, "own pages")
        client.headers.update(FROM_THE_PAGES)
        earlier, answer = answer_for("u-1"), answer_for("u-1")
        refused(client.put("/v1/sign-in", json=earlier), 401, "did not begin in this browser")
        refused(client.put("/v1/sign-in", json=answer | {"code": earlier["code"]}), 401, "for another sign-in")
        refused(client.put("/v1/sign-in", json=answer | {"code": "made up"}), 401, "provider refused")
        refused(client.put("/v1/sign-in", json=answer_for("u-2")), 403, "no role")
        refused(client.get("/v1/me"), 401)

        answer = answer_for("u-1")
        assert client.put("/v1/sign-in", json=answer).status_code == 204
        assert client.get("/v1/me").json() == {"name": "oidc:u-1", "person": NURSE, "scopes": sorted(SCOPES["nurse"])}
        refused(client.put("/v1/sign-in", json=answer), 401)
        refused(client.get("/v1/me", headers={"Authorization": "Bearer a.b.c"}), 401, "takes no tokens")
        entries = client.get("/v1/audit?action=finish_sign_in", headers=key).json()["items"]
        assert {(entry["actor"], entry["status"]) for entry in entries} >= {("oidc:u-1", 204), ("oidc:u-2", 403)}
        cookies = client.cookies
    with start_app(oidc_issuer=issuer, **site | {"oidc_scopes": {}}) as client:
        del client.headers["Authorization"]
        client.headers.update(FROM_THE_PAGES)
        client.cookies = cookies
        refused(client.get("/v1/ward"), 403)
        refused(client.post("/v1/sign-in", json=PAGE), 503, "cannot be reached")
