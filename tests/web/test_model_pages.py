import csv
import re

import pytest
from playwright.sync_api import expect

from tests.web.user import MARKUP

pytestmark = pytest.mark.browser


def test_an_empty_ward_offers_a_simulated_patient_and_stores_nothing(anyone, page, site):
    anyone.sign_in()
    anyone.follow("Show a simulated patient")
    anyone.sees("Simulated patient. Made-up numbers")
    expect(page.locator(".timeline .result")).to_have_count(5)
    expect(page.get_by_text("Not a medical device")).to_be_visible()
    expect(page.get_by_text("How to read this file")).to_have_count(0)
    anyone.looks()
    with page.expect_download() as download:
        anyone.press("Download CSV")
    *_, last = csv.DictReader(download.value.path().read_text().splitlines())
    expect(page.locator(".readout")).to_contain_text(f"Estimate {10 * float(last['estimate']):.0f} g/L")
    assert site.http.get("/v1/patients").json()["total"] == 0


def test_a_file_is_asked_only_the_questions_that_it_raises(anyone, page):
    anyone.sign_in("#/try")
    anyone.upload("patient_id,Gezogen,haemoglobin,heart_rate\na,03/04/2026 08:00,9,80\na,03/04/2026 11:00,8,90\n")
    anyone.sees("lacks a header with a time column")
    expect(page.get_by_label("Dates are written")).to_have_count(0)
    anyone.type("The column", "Gezogen")
    anyone.choose("Holds", "The time")
    anyone.press("Read it so")
    anyone.sees("is ambiguous")
    expect(anyone.main).not_to_contain_text("date_order")
    anyone.looks()
    anyone.choose("Dates are written", "Day first")
    expect(page.locator(".readout")).to_contain_text("3 Apr")
    expect(page.get_by_label("The decimal mark is")).to_have_count(0)
    expect(page.get_by_role("combobox", name="Times are in the zone")).to_be_visible()


def test_another_file_is_asked_afresh_and_a_models_range_is_in_the_sites_unit(user, page, site, model_files):
    site.http.post("/v1/models/narrow/versions", content=model_files[0]).raise_for_status()
    user.sign_in("#/try?model=narrow")
    user.upload("patient_id,time,haemoglobin\na,03/04/2026 08:00,9\n")
    user.sees("Dates are written")
    user.upload("patient_id,time,haemoglobin,heart_rate\nb,0,24,80\nb,3,24,90\n")
    user.sees(re.compile(r"Haemoglobin is outside the range seen in training \([\d.]+ to 1\d\d(\.\d+)? g/L\)"))
    expect(page.get_by_label("Dates are written")).to_have_count(0)


def test_a_file_is_trained_on_and_listed(user, page, ward_csv):
    user.sign_in("#/train")
    kept = [row for row in ward_csv.splitlines() if re.search("channel|haemoglobin|heart_rate", row)]
    user.upload("\n".join([*kept, "simulated-0001,1,heart_rate,9000"]))
    user.sees(f"Readings: {len(kept) - 1} · patients: 30 · skipped: 1", f"row {len(kept) + 1}")
    expect(user.main).not_to_contain_text("offset")
    user.type("Description", MARKUP)
    user.type("Model name", MARKUP)
    user.press("Train")
    user.sees(f"“{MARKUP}” did not start")
    user.type("Model name", "local")
    page.keyboard.press("Enter")
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("button", name="Train on it").first).to_be_visible()
    user.looks()
    page.get_by_role("link", name="See the report of version 1").click(timeout=180_000)
    expect(page.get_by_text(MARKUP)).to_be_visible()
    expect(page.locator(".plot > svg")).to_have_count(2)
    expect(page.locator(".groups").first).to_contain_text(re.compile(r"\d\d to under \d\d"))
    user.sees("Any RMSE in these notes is in g/dL")


def test_versions_are_compared_recalibrated_promoted_and_put_on_the_ward(anyone, page, ward, model_files, ward_csv):
    name = f"site-{int(anyone.has_mouse)}"
    for file in model_files:
        ward.client.post(f"/v1/models/{name}/versions", content=file).raise_for_status()
    ward.client.post(f"/v1/datasets?id={name}", content=ward_csv).raise_for_status()
    anyone.sign_in(f"#/models?name={name}")
    anyone.choose("Shadow", "Version 2")
    anyone.press(f"Follow the ward with {name}")
    anyone.sees(f"followed by {name} (production, with version 2 as its shadow).")
    ward.send(haemoglobin={9: 12, 5: 11, 1: 10}, heart_rate={8: 80})
    page.reload()
    expect(page.get_by_role("row", name="2, shadow")).to_have_count(2)

    anyone.choose("Beside", f"{name}, version 2")
    anyone.press("Evaluate")
    evaluate = f"/v1/models/{name}/versions/{{}}/evaluate"
    reports = (ward.client.post(evaluate.format(n), json={"dataset_id": name}).json()["report"] for n in (1, 2))
    expected = [f"{10 * report['targets']['haemoglobin']['anchored']['model']['rmse']:.3g}" for report in reports]
    expect(page.locator(".side-by-side tbody tr").nth(1).locator("td")).to_have_text(["RMSE", *expected])
    anyone.looks()
    anyone.press("Recalibrate")
    anyone.sees("Version 3 has the same estimates", "Version 1, recalibrated")

    for verb, version in (("Promote", 3), ("Roll back", 1)):
        anyone.press(verb)
        anyone.confirm(verb)
        expect(page.get_by_role("row", name=re.compile(f"Version {version} .*production"))).to_be_visible()
        assert ward.client.get(f"/v1/models/{name}").json()["aliases"] == {"production": version}


def test_the_trainings_are_not_asked_for_again_while_an_answer_is_awaited(user, page, clock):
    asked = []

    def fail_then_hold(route):
        asked.append(route)
        if len(asked) == 1:
            route.abort()

    user.sign_in()
    page.route("**/v1/trainings?*", fail_then_hold)
    user.follow("Train")
    user.sees("cannot be reached")
    with page.expect_request("**/v1/trainings?*"):
        clock.run_for(1000)
    for _ in range(3):
        clock.run_for(1000)
    _, slow = asked
    slow.fulfill(json={"items": []})
    expect(user.main).not_to_contain_text("cannot be reached")
