"""The ward page in Chromium with 1,000 patients, against 30."""

import statistics
import time
from collections.abc import Iterator
from datetime import timedelta

from playwright.sync_api import sync_playwright

from app.db.base import now
from benchmarks.speed.measure import Row, slower
from benchmarks.speed.serving import service
from tests.conftest import API_KEY, CHROMIUM

FEW, MANY = 30, 1000
SORT = """async (order) => {
    const began = performance.now();
    [...document.querySelectorAll("button")].find((one) => one.textContent === order).click();
    await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
    return (performance.now() - began) / 1000;
}"""


def readings(patients: range) -> str:
    stamps = [(now() - timedelta(hours=hours)).isoformat() for hours in (9, 1)]
    lines = (f"p{patient},{stamp},{9 + patient * 7 % 50 / 10},80,120" for patient in patients for stamp in stamps)
    return "\n".join(["patient_id,time,haemoglobin,heart_rate,systolic_bp", *lines])


def rows() -> Iterator[Row]:
    seconds = []
    with service(None) as (server, _), sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(viewport={"width": 1440, "height": 900})
        page.goto(str(server.http.base_url))
        page.get_by_label("API key").fill(API_KEY)
        page.keyboard.press("Enter")
        for patients in (range(FEW), range(FEW, MANY)):
            server.http.post("/v1/readings", content=readings(patients)).raise_for_status()
            page.get_by_text(f"{patients.stop:,} of {patients.stop:,}").wait_for(timeout=120_000)
            time.sleep(20)  # Until their results have been scored too.
            seconds.append(statistics.median(page.evaluate(SORT, order) for order in ["By bed", "By need"] * 5))
    yield slower(f"Sorting the ward page with {MANY:,} patients, against {FEW}", seconds[1], seconds[0], "under 0.2 s")
