import re
from datetime import timedelta
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.web.user import DESKTOP, MARKUP

pytestmark = pytest.mark.browser

RETRY_MS = 2000
COUNT_TONES = (
    "() => { const start = OscillatorNode.prototype.start; window.tones = 0;"
    "OscillatorNode.prototype.start = function (at) { tones += 1; start.call(this, at); }; }"
)


def admit(ward, patient, unit, bed, **series):
    route = f"/v1/patients/{quote(patient, safe='')}"
    ward.client.post(f"{route}/admit", json={"ward": unit, "bed": str(bed), "time": ward.ago(48)}).raise_for_status()
    if series:
        ward.send(patient, **{"heart_rate": {0.1: 80}} | series)
    return route


def show_in_mmol(page, client):
    """Tell the page that its site shows haemoglobin in mmol/L."""
    display = client.get("/v1/site/display").json()
    display["channels"]["haemoglobin"] |= {"shown_unit": "mmol/L", "factor": 0.6206}
    page.route(re.compile("/v1/site/display"), lambda route: route.fulfill(json=display))


def shortened(patient):
    return f"{patient[:5]}…{patient[-7:]}"


def rows_of(page):
    return page.locator(".ward tbody tr:not(.details)")


def ids_of(page):
    return page.locator(".ward tbody th a")


def test_the_list_is_read_filtered_and_acknowledged(anyone, page, ward):
    pressure = {"systolic_bp": {0.2: 92}, "diastolic_bp": {0.2: 51}, "red_cells": {3: 300}}
    low = admit(ward, MARKUP, "ICU", 10, haemoglobin={8: 7.5, 0.5: 6.2}, **pressure)
    ward.client.patch(low, json={"name": MARKUP}).raise_for_status()
    admit(ward, "likely", "ICU", 9, haemoglobin={7: 8.3})
    admit(ward, "well", "HDU", 1, haemoglobin={9: 14})
    admit(ward, "quiet", "HDU", 2, haemoglobin={30: 13}, heart_rate={8: 70})
    admit(ward, "unread", "HDU", 3)
    anyone.sign_in()
    expect(ids_of(page)).to_have_text([shortened(MARKUP), "quiet", "likely", "unread", "well"])
    top, quiet, likely, unread, well = rows_of(page).all()
    anyone.sees(
        "ICU 10", "62 ↓13 30 min", "80 6 min", "92/51 12 min", "300 mL 3 h", "HighMeasured below 70", within=top
    )
    anyone.sees("No vitals 8 h +1", within=quiet)
    anyone.sees("Not watched", within=unread)
    anyone.sees("Low", "% chance below 80", within=likely)
    assert [row.locator(".leads").inner_text()[0] for row in (top, likely, well)] == ["6", "8", "≈"]
    looks = "(e) => [getComputedStyle(e).backgroundColor, getComputedStyle(e.firstChild).clipPath]"
    high, chance = (row.locator(".priority").evaluate(looks) for row in (top, likely))
    assert all(one != other for one, other in zip(high, chance, strict=True))
    expect(quiet.locator(".estimate")).to_have_css("text-decoration-line", "line-through")

    anyone.press(f"More about {MARKUP}")
    drawn = ward.began + timedelta(hours=9 - 0.5)
    anyone.sees(f"62 g/L, below 70 g/L. It was drawn at {drawn.day} {drawn:%b}", f"{drawn:%H:%M}", "oxygen saturation")
    assert not re.search(r"UTC|g/dL|spo2|_bp|red_cells", anyone.main.inner_text())
    anyone.looks()
    anyone.press("Acknowledge likely")
    anyone.sees("acknowledged", within=page.get_by_role("row", name="likely"))
    assert {alert["patient_id"] for alert in ward.alerts("acknowledged")} == {"likely"}

    anyone.press("By bed")
    expect(ids_of(page)).to_have_text(["well", "quiet", "unread", "likely", shortened(MARKUP)])
    anyone.choose("Care unit", "HDU")
    anyone.sees("2 who need attention are hidden by the filter")
    anyone.type("Search", "WEL")
    expect(ids_of(page)).to_have_text(["well"])
    anyone.sees("4 who need attention are hidden")


def test_the_order_holds_under_a_hand_and_a_new_alert_shows_and_sounds_on_any_page(anyone, page, ward):
    for bed, level in enumerate((10, 12, 14)):
        admit(ward, f"p{bed}", "ICU", bed, haemoglobin={3: level})
    anyone.sign_in()
    page.evaluate(COUNT_TONES)
    anyone.press("Sound off")
    anyone.press("More about p1")
    place = ids_of(page).nth(1).bounding_box()
    ward.discharge(0, "p0")
    ward.send("p2", haemoglobin={0.1: 6.5})
    anyone.sees("New result", "No longer in this list", "The order is held")
    expect(ids_of(page)).to_have_text(["p0", "p1", "p2"])
    assert ids_of(page).nth(1).bounding_box() == place
    expect(page).to_have_title("(1) HIGH ALERT · Ward · SigLasso")
    expect(page.locator(".changed .bed").last).to_have_css("box-shadow", re.compile(r"rgb\(179, 38, 30\)"))
    page.wait_for_function("() => tones === 1 + 5")

    anyone.press("By need")
    expect(ids_of(page)).to_have_text(["p2", "p1"])
    anyone.follow("Models")
    ward.send("p1", haemoglobin={0.1: 5})
    expect(page).to_have_title("(2) HIGH ALERT · Models · SigLasso")
    anyone.follow(re.compile("2 to acknowledge. ICU 1, p1"))
    expect(page.get_by_role("heading", level=1)).to_have_text("p1")


def test_thirty_patients_fit_a_screen_a_wall_and_a_sheet_of_paper(anyone, page, ward):
    patients = 30 if anyone.has_mouse else 3
    for bed in range(patients):
        admit(ward, f"H{4_000_000 + bed}", "ICU", bed)
    rows = [
        f"H{4_000_000 + bed},{ward.ago(hours)},{cells}"
        for bed in range(patients)
        for hours, cells in {9: "12,", 1: f"{6 + bed / 4},", 0.1: ",80"}.items()
    ]
    table = "\n".join(["patient_id,time,haemoglobin,heart_rate", *rows])
    ward.client.post("/v1/readings", content=table).raise_for_status()
    anyone.sign_in()
    page.set_viewport_size(DESKTOP)
    expect(rows_of(page)).to_have_count(patients)
    expect(rows_of(page).last).to_be_in_viewport(ratio=1)
    anyone.follow("Wall display")
    expect(page.get_by_role("navigation")).to_have_count(0)
    expect(rows_of(page)).to_have_count(patients)
    expect(rows_of(page).last).to_be_in_viewport(ratio=1)
    page.set_viewport_size({"width": 1440, "height": 180 if patients < 30 else 500})
    anyone.sees("do not fit")
    anyone.sees("H4000000", within=rows_of(page).first)
    anyone.looks()
    anyone.follow("Leave the wall display")
    anyone.follow("Handover")
    expect(page.locator(".toolbar")).to_contain_text(re.compile(rf"20\d\d, \d\d:\d\d{patients} patients"))
    anyone.looks()
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) == 1


def test_a_crowded_line_keeps_its_bed_and_flags_and_an_idle_list_sorts_itself(anyone, page, ward, clock):
    crowded = {"haemoglobin": {30: 11, 26: 97, 1: 98}, "haematocrit": {25: 22.5}, "red_cells": {26.5: 1200}}
    admit(ward, "3f2b8c1e-77aa-4c1d-9e0a-000000000001", "Surgical ICU North", "Bay 3 Bed 1", **crowded)
    ward.send("3f2b8c1e-77aa-4c1d-9e0a-000000000001", haemoglobin={0.3: 6.9, 0.1: 99}, heart_rate={0.05: 120})
    admit(ward, "3f2b8c1e-77aa-4c1d-9e0a-000000000002", "HDU", 2, haemoglobin={9: 12}, haematocrit={0.5: 34.5})
    anyone.sign_in()
    anyone.sees("Bay 3 Bed 1", "3f2b8…0000001", "High", "Unusable result", within=rows_of(page).first)
    anyone.sees("Hct 34.5% ↓1.5", within=rows_of(page).last)
    anyone.looks()
    anyone.press(re.compile("More about .*02"))
    ward.send("late", haemoglobin={0.1: 4})
    anyone.sees("The order is held")
    for _ in range(5):
        clock.fast_forward(10_000)
    expect(ids_of(page).first).to_have_text("late")


def test_a_lost_connection_is_told_from_a_stream_that_ends(user, page, ward, relay, clock):
    ward.send(haemoglobin={1: 12}, heart_rate={0: 70})
    user.sign_in()
    bar = page.get_by_role("region", name="Alerts")
    user.sees("● Live", within=bar)
    page.evaluate("""() => new MutationObserver(() => (window.alarmed = true))
        .observe(document.querySelector('.banner'), {childList: true})""")
    for _ in range(2):
        with page.expect_response(lambda response: "/v1/events" in response.url):
            relay.end_stream()
            for _ in range(8):  # In steps, so that the page has seen the end while it waits to connect again.
                clock.run_for(RETRY_MS // 8)
    assert not page.evaluate("() => window.alarmed")
    for state in ("cut", "silent"):
        relay.become(state)
        if state == "silent":
            clock.fast_forward(16_000)
        expect(page.get_by_role("alert")).to_contain_text("Connection lost. What you see is from")
        expect(page.locator(".estimate").first).to_have_css("text-decoration-line", "line-through")
        expect(page).to_have_title(re.compile("^NOT LIVE"))
        ward.send(state, haemoglobin={1: 12}, heart_rate={0: 70})
        relay.become("up")
        clock.fast_forward(RETRY_MS)
        expect(page.get_by_role("link", name=state)).to_be_visible()
        user.sees("● Live", within=bar)


def test_the_wall_counts_a_patient_once_whom_two_models_follow(user, ward, model_files):
    ward.client.post("/v1/models/second/versions", content=model_files[0]).raise_for_status()
    follow = [{"model": "haemoglobin"}, {"model": "second"}]
    ward.client.put("/v1/site/monitoring", json={"follow": follow}).raise_for_status()
    admit(ward, "7", "ICU", 4, haemoglobin={1: 12})
    user.sign_in("#/wall")
    expect(rows_of(user.page)).to_have_count(2)
    user.sees("1 patient, at")


def test_a_result_just_under_a_threshold_does_not_read_as_equal_to_it_in_mmol(user, page, ward):
    show_in_mmol(page, ward.client)
    admit(ward, "7", "ICU", 4, haemoglobin={1: 6.99})
    user.sign_in()
    expect(page.locator(".measured")).to_have_text("4.34")
    expect(page.locator(".headline")).to_have_text("Measured below 4.344")
