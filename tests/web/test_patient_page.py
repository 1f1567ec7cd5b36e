import re

import pytest
from playwright.sync_api import expect

from tests.access.provider import NURSE
from tests.web.test_ward_page import admit
from tests.web.user import MARKUP

pytestmark = pytest.mark.browser


def test_the_plot_is_read_and_an_alert_acknowledged_with_a_note(anyone, page, ward):
    rates = {step / 20: 80 + step % 30 for step in range(2100)}
    others = {"red_cells": {8: 300}, "fluids": {7: 500}, "lactate": {2: 3.1}}
    admit(ward, MARKUP, "ICU", 4, haemoglobin={60: 13, 12: 11, 3: 7.6}, heart_rate=rates, **others)
    anyone.sign_in()
    anyone.follow(MARKUP)
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.locator(".timeline .result-label")).to_have_text(["110", "76"])
    expect(page.locator(".timeline .estimate-line")).to_have_count(3)
    expect(page.locator(".threshold-label")).to_have_text(["Threshold 70", "Threshold 80"])
    expect(page.locator(".timeline .transfusion")).to_have_count(1)
    expect(page.locator(".vital-title")).to_contain_text(["300 mL", "Fluids given500 mL", "Heart rate", "Lactate3.1"])
    expect(page.locator(".sums")).to_contain_text("Last haemoglobin result76")
    assert not re.search(r"UTC|g/dL|spo2|_bp|red_cells|heart_rate", anyone.main.inner_text())
    anyone.looks()

    plot, readout = page.locator(".timeline"), page.locator(".readout")
    expect(readout).to_contain_text("Result 76")
    plot.press("Home")
    expect(readout).not_to_contain_text("Result")
    expect(plot).to_be_focused()
    page.locator(".timeline .result").first.hover()
    expect(readout).to_contain_text("Result 110 g/L")
    expect(page.get_by_text("ICU 4", exact=True)).to_be_in_viewport()

    anyone.press("Whole stay")
    expect(page.locator(".timeline .estimate-line")).to_have_count(4)
    anyone.sees("the newest 2,000 of 2,100 readings are drawn")

    anyone.type("Note (optional)", MARKUP)
    anyone.press("Acknowledge")
    anyone.sees(f"by key:first-admin. Note: {MARKUP}")
    assert {alert["note"] for alert in ward.alerts("acknowledged")} == {MARKUP}
    assert ward.alerts("active") == []


def test_a_nurse_signs_in_through_the_provider_and_enters_corrects_and_withdraws(anyone, page, ward, issuer):
    def standing():
        items = ward.client.get("/v1/patients/7/readings?charted=true").json()["items"]
        return sorted((item["value"], item["author"]) for item in items if item["stands"])

    def only_the_form(route):
        """The provider's page would fetch a style sheet from another host."""
        answer = route.fetch(max_redirects=0)
        route.fulfill(response=answer, body=re.sub(r"(?s)<link[^>]*>|<script.*?</script>", "", answer.text()))

    page.route(f"{issuer}/**", only_the_form)
    admit(ward, "7", "ICU", 4, haemoglobin={5: 9})
    page.goto("./#/patient?id=7")
    expect(page.get_by_role("button", name="hospital account")).to_be_visible()
    anyone.looks()
    anyone.press("Sign in with your hospital account")
    page.get_by_role("button", name="u-1").wait_for()
    page.unroute_all()  # While there is a route, the browser keeps no file.
    anyone.press("u-1")
    anyone.sees(NURSE, within=page.locator("header"))
    assert "code=" not in page.url
    author = f"{NURSE} (oidc:u-1)"

    anyone.press("Enter a result")
    expect(page.get_by_role("button", name="Discharge")).to_have_count(0)
    anyone.type("Value", "68")
    anyone.choose("Unit", "g/dL")
    anyone.looks()
    anyone.press("Continue")
    anyone.sees("ICU 4 · 7", "Haemoglobin 68 g/dL", NURSE, within=anyone.dialog)
    anyone.press("Record for this patient")
    anyone.sees("Nothing was stored", within=anyone.dialog)
    anyone.press("Back")
    anyone.choose("Unit", "g/L")
    anyone.press("Continue")
    assert standing() == [(9, None)]
    anyone.confirm("Record for this patient")
    anyone.press("Acknowledge")
    anyone.sees(f"by {author}")

    anyone.press(re.compile("Correct haemoglobin 68 "))
    anyone.type("Value", "86")
    anyone.press("Continue")
    anyone.confirm("Record for this patient")
    anyone.press("Enter a transfusion or fluid")
    anyone.type("Amount", "280")
    anyone.press("Continue")
    anyone.confirm("Record for this patient")
    anyone.press(re.compile("Withdraw haemoglobin 90 "))
    anyone.confirm("Withdraw")
    anyone.sees("Withdrawal")
    assert standing() == [(8.6, author), (280, author)]


def test_limits_discharge_and_merging_and_their_undoing(anyone, page, ward):
    admit(ward, "7", "ICU", 4, haemoglobin={1: 8.9})
    ward.send("8", haemoglobin={5: 9.5})
    anyone.sign_in("#/patient?id=7")
    anyone.press("Own limits")
    anyone.type("Threshold of measured-below-8", "90")
    anyone.looks()
    anyone.confirm("Save for this patient")
    anyone.sees("89 g/L, below 90 g/L", "their own limits")
    (own,) = ward.client.get("/v1/patients/7").json()["monitoring"]["rules"]["haemoglobin"]
    assert own["below"] == 9

    anyone.press("Discharge")
    anyone.confirm("Discharge")
    anyone.sees("Discharged", "Not watched")
    assert [entry["patient_id"] for entry in ward.entries()] == ["8"]
    anyone.press("Undo the discharge")
    anyone.confirm("Undo the discharge")
    anyone.sees("ICU 4")

    anyone.press("Merge")
    anyone.type("Id of the record to keep", "8")
    anyone.press("Find")
    anyone.confirm("Merge the records")
    expect(page.get_by_role("heading", level=1)).to_have_text("8")
    expect(page.locator(".result-label").last).to_have_text("89")
    anyone.press("Unmerge 7")
    anyone.confirm("Unmerge 7")
    assert sorted(entry["patient_id"] for entry in ward.entries()) == ["7", "8"]


def test_a_patient_timed_in_hours_is_plotted_but_not_passed_off_as_present(user, page, ward):
    ward.client.post("/v1/readings", content="patient_id,time,haemoglobin,heart_rate\nold,0,9,80\nold,5,8.5,99\n")
    user.sign_in("#/patient?id=old")
    expect(page.locator(".timeline .result-label")).to_have_text(["90", "85"])
    user.sees("Nothing here is of the present")
