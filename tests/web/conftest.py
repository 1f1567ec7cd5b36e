"""One server and one browser for all the pages' tests. The browser reaches the server under a path prefix."""

import json
from contextlib import closing
from urllib.parse import quote

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.access.provider import SCOPES, providing
from tests.conftest import CHROMIUM, Server, free_port
from tests.ward.steps import Ward
from tests.web.relay import PREFIX, Relay
from tests.web.user import User

NOTE_VIOLATIONS = "addEventListener('securitypolicyviolation', (e) => console.error('CSP', e.violatedDirective))"
EXPECTED_OF_REFUSALS_AND_OUTAGES = ("status of 401", "status of 404", "status of 422", "net::ERR_")


@pytest.fixture(scope="session")
def issuer():
    with providing() as issuer:
        yield issuer


@pytest.fixture(scope="session")
def site(tmp_path_factory, issuer):
    """It shows haemoglobin in g/L, so that a number which is not converted stands out."""
    with closing(Server(tmp_path_factory.mktemp("pages"), None)) as server:
        server.unanswered = f"127.0.0.1:{free_port()}"
        settings = {"EVENT_STREAM_SECONDS": "2", "HAEMOGLOBIN_UNIT": "g/L", "STORE_NAMES": "true"}
        settings |= {"OIDC_ISSUER": issuer, "OIDC_CLIENT_ID": "pages", "OIDC_CLIENT_SECRET": "a secret"}
        settings |= {"OIDC_SCOPES": json.dumps(SCOPES), "WEBHOOK_HOSTS": server.unanswered}
        server.environment |= {f"SIGLASSO_{name}": value for name, value in settings.items()}
        server.start("--root-path", PREFIX)
        yield server


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=CHROMIUM)) as browser:
        yield browser


@pytest.fixture
def relay(site):
    with closing(Relay(site.port)) as relay:
        yield relay


@pytest.fixture
def ward(site):
    yield Ward(site.http)
    for patient in site.http.get("/v1/patients").json()["items"]:
        site.http.delete(f"/v1/patients/{quote(patient['id'], safe='')}").raise_for_status()
    site.http.put("/v1/site/monitoring", json={}).raise_for_status()


@pytest.fixture
def page(browser, relay, issuer, ward):  # Asking for the ward closes the page before its patients are erased.
    """The test fails on a script error, a CSP violation, injected markup or a request elsewhere."""
    faults = []

    def on_console(message):
        if message.type == "error" and not any(words in message.text for words in EXPECTED_OF_REFUSALS_AND_OUTAGES):
            faults.append(message.text)

    with closing(browser.new_context(base_url=relay.url, timezone_id="Asia/Tokyo")) as context:
        context.add_init_script(NOTE_VIOLATIONS)
        page = context.new_page()
        page.on("console", on_console)
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda sent: sent.url.startswith((relay.url, issuer, "data:", "blob:")) or faults.append(sent.url),
        )
        yield page
        assert page.locator("main img, main b").count() == 0
        assert page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")
    assert faults == []


@pytest.fixture
def user(page):
    return User(page, "mouse")


@pytest.fixture(params=["mouse", "keyboard"])
def anyone(page, request):
    return User(page, request.param)
