"""One server, one browser and two tabs for all the pages' tests. The server is reached under a path prefix."""

import json
import time
from contextlib import closing
from functools import cache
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
        settings = {"HAEMOGLOBIN_UNIT": "g/L", "STORE_NAMES": "true"}
        settings |= {"OIDC_ISSUER": issuer, "OIDC_CLIENT_ID": "pages", "OIDC_CLIENT_SECRET": "a secret"}
        settings |= {"OIDC_SCOPES": json.dumps(SCOPES), "WEBHOOK_HOSTS": server.unanswered}
        server.environment |= {f"SIGLASSO_{name}": value for name, value in settings.items()}
        server.start("--root-path", PREFIX)
        yield server


@pytest.fixture(scope="package")
def browser():
    expect.set_options(timeout=20_000)
    options = {"executable_path": CHROMIUM, "args": ["--disable-gpu"]}  # Or it would emulate a graphics card.
    with sync_playwright() as playwright, closing(playwright.chromium.launch(**options)) as browser:
        yield browser


@pytest.fixture(scope="package")
def relay(site):
    with closing(Relay(site.port)) as relay:
        yield relay


@pytest.fixture(scope="package")
def shared_tab(browser, relay):
    """A clock cannot be taken out of a tab again, so the tests that have one share another."""

    @cache
    def shared_tab(has_clock):
        context = browser.new_context(base_url=relay.url, timezone_id="Asia/Tokyo")
        context.add_init_script(NOTE_VIOLATIONS)
        if has_clock:
            context.clock.install()
        return context.new_page()

    return shared_tab


@pytest.fixture
def tab(request, shared_tab, relay):
    """Blank, and signed out."""
    tab = shared_tab("clock" in request.fixturenames)
    yield tab
    tab.unroute_all(behavior="ignoreErrors")
    tab.mouse.move(0, 0)
    tab.goto("about:blank")
    tab.context.clear_cookies()
    relay.become("up")


@pytest.fixture
def ward(site):
    yield Ward(site.http)
    for patient in site.http.get("/v1/patients").json()["items"]:
        site.http.delete(f"/v1/patients/{quote(patient['id'], safe='')}").raise_for_status()
    site.http.put("/v1/site/monitoring", json={}).raise_for_status()


@pytest.fixture
def page(ward, tab, relay, issuer):  # In this order, the page is left before its patients are erased.
    """The test fails on a script error, a CSP violation, injected markup or a request elsewhere."""
    faults = []

    def on_console(message):
        if message.type == "error" and not any(words in message.text for words in EXPECTED_OF_REFUSALS_AND_OUTAGES):
            faults.append(message.text)

    def on_request(sent):
        if not sent.url.startswith((relay.url, issuer, "data:", "blob:")):
            faults.append(sent.url)

    listeners = {"console": on_console, "request": on_request, "pageerror": lambda error: faults.append(error)}
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield tab
    injected = tab.locator("main img, main b").count()
    fits = tab.evaluate("() => document.documentElement.scrollWidth <= innerWidth")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert (injected, fits, faults) == (0, True, [])


@pytest.fixture
def clock(page):
    page.clock.set_system_time(time.time())
    return page.clock


@pytest.fixture
def user(page):
    return User(page, "mouse")


@pytest.fixture(params=["mouse", "keyboard"])
def anyone(page, request):
    return User(page, request.param)
