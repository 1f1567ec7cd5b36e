"""The pages word a notice from its template and values, and never from its message."""

import re
from dataclasses import asdict

import pytest
from playwright.sync_api import expect

from siglasso.clinical.channels import KNOWN_CHANNELS, Channel
from siglasso.model.fitting.whole_model import train
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import TrainingSettings
from siglasso.model.stored.model_file import ModelFile, dumps
from siglasso.notices import notice, values
from siglasso.simulation.ward import simulate_ward
from tests.web.test_ward_page import show_in_mmol
from tests.web.user import MARKUP

pytestmark = pytest.mark.browser

WORDED = """async (notices) => (await import("./assets/shared/notices.js")).allWorded(notices)"""


def test_albumin_in_g_dl_is_not_converted_as_if_it_were_haemoglobin(user, page, site):
    patients = simulate_ward(30)
    for series in patients:
        times, rates = series["heart_rate"]
        series["albumin"] = times, rates / 25
    settings = TrainingSettings(targets=["haemoglobin"], features=["albumin"], depth=1)
    channels = KNOWN_CHANNELS | {"albumin": Channel(unit="g/dL")}
    model = train(Cohort.from_series(patients), settings, channels)
    site.http.post("/v1/models/with-albumin/versions", content=dumps(ModelFile(model=model))).raise_for_status()
    table = "patient_id,time,haemoglobin,albumin\nb,0,24,0.2\nb,3,24,0.2\n"
    (patient,) = site.http.post("/v1/models/with-albumin/predict", content=table).json()["patients"]
    ranges = {
        told["values"]["channel"]["name"]: [told["values"][end]["value"] for end in ("lowest", "highest")]
        for told in patient["notices"]
        if told["code"] == "outside_training_range"
    }
    show_in_mmol(page, site.http)
    user.sign_in("#/try?model=with-albumin")
    user.upload(table)
    user.sees(
        "Albumin is outside the range seen in training ({:g} to {:g} g/dL)".format(*ranges["albumin"]),
        "Haemoglobin is outside the range seen in training ({:.3g} to {:.3g} mmol/L)".format(
            *(0.6206 * level for level in ranges["haemoglobin"])
        ),
    )


def test_each_type_of_value_is_worded_and_a_users_text_stays_text(user, page):
    lookalike = f"{{level}} heart_rate 9 g/dL 2026-04-03T08:00:00Z {MARKUP}"
    shown_as = [
        (values.quantity("haemoglobin", 5, "g/dL", bound="<"), "<50 g/L"),
        (values.quantity("haemoglobin", 62, "g/L"), "62 g/L"),
        (values.quantity("haemoglobin", 4.3, "mmol/L"), "4.3 mmol/L"),
        (values.quantity("haemoglobin", 9, None), "9"),
        (values.quantity("haemoglobin", float("inf"), "g/dL"), "inf g/dL"),
        (values.quantity("albumin", 1.8, "g/dL"), "1.8 g/dL"),
        (values.channels(["spo2", "red_cells", "constructor"]), "oxygen saturation, red cells, 'constructor'"),
        (values.listed(map(values.text, "abc"), "; ", most=2), "a; b and 1 more"),
        (values.instant("2026-04-03T20:00:00Z"), "4 Apr 05:00"),
        (notice("inner", "{level}", level=values.quantity("haemoglobin", 7.2, "g/dL")), "72 g/L"),
        (values.header("spo2"), "'spo2'"),
        (values.text(lookalike), lookalike),
        ({"type": "of_a_later_release", "text": "its own text"}, "its own text"),
    ]
    user.sign_in()
    user.sees("No patients yet")
    notices = [asdict(notice("outer", "{{{value}}}", value=value)) for value, _ in shown_as]
    assert page.evaluate(WORDED, notices) == [f"{{{words}}}" for _, words in shown_as]


def test_a_files_headers_are_offered_as_names_and_only_an_offered_remedy_is_left_out(user, page):
    user.sign_in("#/try")
    user.upload("patient_id,Nurse's time,haemoglobin\na,03/04/2026 08:00,9\n")
    expect(page.locator("""#names option[value="Nurse's time"]""")).to_have_count(1)
    user.sees(re.compile("`column`|column="))
    user.upload("patient_id,time,haemoglobin\na,2026-04-03 08:00,9\n")
    user.sees("Times with no zone were taken as UTC.")
    expect(user.main).not_to_contain_text("timezone")
