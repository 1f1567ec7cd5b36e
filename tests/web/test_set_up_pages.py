import re

import pytest
from playwright.sync_api import expect

from tests.web.user import MARKUP

pytestmark = pytest.mark.browser


def test_a_feeds_unknown_code_is_mapped_and_its_result_read_again(anyone, page, ward):
    code, sent = f"HB{int(anyone.has_mouse)}", f"{ward.began:%Y%m%d%H%M}+0000"
    segments = [f"MSH|^~\\&|<b>LAB</b>||||{sent}||ORU^R01|1|P|2.5", "PID|||7", f"OBR|1||||||{sent}"]
    ward.client.post("/v1/readings", content="\r".join([*segments, f"OBX|1|NM|{code}^Hemoglobin^L||6.5|g/dL|||||F"]))
    anyone.sign_in("#/setup")
    anyone.sees("key:first-admin, <b>LAB</b>", f"the code '{code}' is not known")
    anyone.looks()
    anyone.press("Show")
    anyone.sees(f"OBX|1|NM|{code}", within=anyone.dialog)
    anyone.confirm("Close")
    anyone.follow("Codes")
    anyone.sees("Hemoglobin")
    anyone.looks()
    anyone.press(f"Map {code}")
    anyone.sees(f"{code} now means haemoglobin", "1 reading stored")
    assert "measured-below-7" in ward.open_rules()


def test_rules_are_tried_on_the_stored_stays_before_they_are_saved(anyone, page, ward):
    def saved():
        return ward.client.get("/v1/site/monitoring").json()["follow"][0]["rules"]

    ward.send(haemoglobin={49: 9.5, 25: 8.5, 1: 9.5}, heart_rate=dict.fromkeys(range(1, 50, 3), 80))
    anyone.sign_in("#/setup?tab=rules")
    first = page.locator("tbody tr").first
    anyone.sees("0 a patient-day (0 alerts)", within=first)
    anyone.looks()
    anyone.type("Threshold of measured-below-8", "90")
    anyone.sees("Not tried yet", within=first)
    anyone.press("Try on the stored stays")
    anyone.sees("0.5 a patient-day (1 alert)", within=first)
    assert saved() is None
    anyone.press("Use measured-below-7", role="checkbox")
    anyone.press("Remove measured-below-8")
    anyone.press("Save for the whole site")
    anyone.sees("a haemoglobin under 70 g/L raises no alert")
    assert (saved()[0]["name"], saved()[0]["enabled"]) == ("measured-below-7", False)
    anyone.press("Use the built-in rules")
    anyone.confirm("Use the built-in rules")
    assert saved() is None


def test_keys_destinations_and_the_audit_trail(anyone, page, site):
    name = f"engine-{int(anyone.has_mouse)}"
    anyone.sign_in("#/setup?tab=keys")
    anyone.type("Name", name)
    anyone.press(re.compile("as a feed"), role="checkbox")
    anyone.press("Make the key")
    key = {"Authorization": f"Bearer {page.locator('code').inner_text()}"}
    assert site.http.get("/v1/me", headers=key).json()["scopes"] == ["ingest"]
    anyone.looks()
    anyone.press(f"Revoke {name}")
    anyone.confirm("Revoke")
    assert site.http.get("/v1/me", headers=key).status_code == 401

    anyone.follow("Destinations")
    anyone.type("Address", f"http://{site.unanswered}/alerts")
    anyone.type("Description", MARKUP)
    anyone.press("Add the destination")
    anyone.press("Send a test")
    anyone.sees(MARKUP, "1 given up", "Could not connect")
    anyone.looks()
    with page.expect_request(re.compile("/deliveries"), timeout=5000):  # Sooner than it would be by itself.
        anyone.press("Send again what was given up")
    anyone.press("Remove")
    anyone.confirm("Remove")
    anyone.sees("Alerts are sent nowhere")

    anyone.follow("Audit trail")
    anyone.type("Who", f"key:{name}")
    anyone.press("Search")
    expect(page.locator("tbody tr")).to_contain_text(["Refused (401)"])
    expect(page.locator("tbody tr")).to_have_count(1)
    anyone.looks()


def test_a_keys_last_day_is_judged_by_the_services_clock(user, page, ward):
    key = {"name": "for-a-day", "scopes": ["predict"], "expires_at": ward.ago(-24)}
    ward.client.post("/v1/keys", json=key).raise_for_status()
    user.sign_in("#/setup?tab=rules")
    page.evaluate("() => { const now = Date.now; Date.now = () => now() + 48 * 3600e3; }")
    user.follow("Keys")
    user.sees("Until", within=page.get_by_role("row", name="for-a-day"))


def test_a_key_sees_what_its_scopes_allow_until_it_is_revoked(user, page, site):
    key = site.http.post("/v1/keys", json={"name": "nurse", "scopes": ["read_patients"]}).json()["key"]
    user.sign_in(key="wrong ✕")
    expect(page.get_by_role("alert")).to_contain_text("The API key is wrong")
    user.sign_in("#/train", key)
    user.sees("You need the scope train")
    expect(page.locator("header nav a")).to_have_text(["Ward", "Models", "API"])
    assert page.evaluate("() => [document.cookie, localStorage.length, sessionStorage.length]") == ["", 0, 0]
    user.follow("Models")
    user.sees("need the scope manage_models")
    user.press("Sign out")
    expect(page.get_by_label("API key")).to_be_visible()
    assert page.context.cookies() == []

    user.sign_in("#/ward", key)
    expect(page.get_by_text("● Live")).to_be_visible()
    site.http.delete("/v1/keys/nurse").raise_for_status()
    user.sees("Signed out: nothing is updating. The API key has been revoked")


def test_the_api_reference_works_when_signed_in_with_nothing_from_elsewhere(user, page):
    user.sign_in()
    user.follow("API")
    expect(page.get_by_text("not a medical device").first).to_be_visible()
    page.get_by_text("/v1/me", exact=True).click()
    user.press("Try it out")
    user.press("Execute")
    expect(page.locator(".live-responses-table .response .response-col_status")).to_have_text("200")
