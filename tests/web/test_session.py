"""The cookie, and the headers that the pages are served with."""

from fastapi.testclient import TestClient
from sqlalchemy import select, update

from app.access.session import COOKIE, PAGE_HEADER
from app.access.tables import SessionRow
from app.db.base import now
from tests.conftest import API_KEY

FROM_THE_PAGES = {PAGE_HEADER: "1", "Sec-Fetch-Site": "same-origin"}


def signed_in(client):
    """The headers of a request from the pages. The client keeps no key and no cookie of its own."""
    token = client.post("/v1/session").cookies[COOKIE]
    client.cookies.clear()
    del client.headers["Authorization"]
    return FROM_THE_PAGES | {"Cookie": f"{COOKIE}={token}"}


def test_the_cookie_is_guarded_and_counts_only_from_the_pages(client, refused):
    flags = set(client.post("/v1/session").headers["Set-Cookie"].split("; ")[1:])
    assert flags == {"HttpOnly", "Max-Age=43200", "SameSite=strict"}
    assert "; Secure" in client.post("https://testserver/v1/session").headers["Set-Cookie"]
    assert "; Secure" in client.post("/v1/session", headers={"Origin": "https://testserver"}).headers["Set-Cookie"]
    cookie = {"Cookie": signed_in(client)["Cookie"]}

    def change(headers):
        return client.put("/v1/site/codes", json={}, headers=cookie | headers)

    for forged in (
        {"Sec-Fetch-Site": "same-origin"},
        {PAGE_HEADER: "1"},
        {PAGE_HEADER: "1", "Sec-Fetch-Site": "same-site"},
        {PAGE_HEADER: "1", "Origin": "http://testserver:81"},
        {PAGE_HEADER: "1", "Origin": "null"},
    ):
        refused(change(forged), 403, "own pages")
    assert change(FROM_THE_PAGES).is_success
    assert change({PAGE_HEADER: "1", "Origin": "http://testserver"}).is_success
    refused(change(FROM_THE_PAGES | {"Cookie": f"{COOKIE}=zz"}), 401, "Sign in again")
    refused(client.post("/v1/session", headers=cookie | FROM_THE_PAGES), 401, "cannot renew")


def test_a_session_is_audited_works_in_another_process_and_ends_at_sign_out(start_app, refused):
    with start_app() as client:
        refused(client.post("/v1/session", headers={"Authorization": "Bearer wrong"}), 401)
        headers = signed_in(client)
    with start_app() as client:
        del client.headers["Authorization"]
        entries = client.get("/v1/audit?action=sign_in", headers=headers).json()["items"]
        assert {(entry["actor"], entry["status"]) for entry in entries} == {
            ("anonymous", 401),
            ("key:first-admin", 204),
        }
        assert client.delete("/v1/session", headers=headers).status_code == 204
        refused(client.get("/v1/me", headers=headers), 401, "session has ended")


def test_a_session_expires_and_its_row_gives_away_no_secret(client, refused):
    headers = signed_in(client)
    with client.app.state.database.write() as session:
        stored = str(session.execute(select(SessionRow.__table__)).one()._asdict())
        session.execute(update(SessionRow).values(expires_at=now()))
    assert API_KEY not in stored
    assert headers["Cookie"].partition("=")[2] not in stored
    refused(client.get("/v1/me", headers=headers), 401, "session has ended")


def test_the_pages_are_open_under_a_strict_policy(client, refused):
    stranger = TestClient(client.app)
    for path in ("/", "/docs", "/assets/main.js", "/assets/swagger-ui.css"):
        policy = stranger.get(path).raise_for_status().headers["Content-Security-Policy"]
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} < set(policy.split("; "))
        assert "unsafe" not in policy
    for path in ("/assets/%2e%2e/pages.py", "/assets/%2e%2e/v1/ward", "/assets/%00"):
        refused(stranger.get(path), 404)
