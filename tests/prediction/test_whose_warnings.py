"""A patient's row holds that patient's warnings, and no one else's."""

import csv
import io
import json

import polars as pl
import pytest

from app.cli.main import run
from siglasso import load_model
from siglasso.prediction.schemas import Prediction

TABLE = """patient_id,time,channel,value,unit
well,2026-03-01 00:00,haemoglobin,13.2,
well,2026-03-01 01:00,heart_rate,70,
bounded,2026-03-01 00:00,haemoglobin,11.8,
bounded,2026-03-01 01:00,haemoglobin,<5,
bounded,2026-03-01 01:00,glucose,>400,
bounded,2026-03-01 02:00,heart_rate,124,
garbled,2026-03-01 00:00,heart_rate,999,
garbled,2026-03-01 01:00,haemoglobin,clotted,
garbled,2026-03-01 02:00,heart_rate,90,
garbled,2026-03-01 03:00,heart_rate,-999,
lost,2026-03-01 00:00,haemoglobin,0.07,g/mL
,2026-03-01 00:00,heart_rate,80,
"""
OWN = {
    "well": set(),
    "bounded": {"<5", ">400"},
    "garbled": {"'heart_rate' is outside its plausible", "of 'haemoglobin' left out: value is empty"},
    "lost": {"'g/mL'", "Send them in g/dL", "of 'haemoglobin' left out: the unit"},
}
COMMON = "About the file: Times with no zone were taken as UTC.", "1 left out: patient_id is empty"


def assert_each_has_their_own(rows):
    said = {}
    for patient, row in rows:
        said[patient] = said.get(patient, "") + str(row)
    marks = {"-999"}.union(*OWN.values())
    assert {patient: {mark for mark in marks if mark in text} for patient, text in said.items()} == OWN


def test_in_each_format_of_the_service(client, model_files):
    client.post("/v1/models/hb/versions", content=model_files[0])
    as_json, as_csv, as_fhir = (
        client.post("/v1/models/hb/predict", content=TABLE, headers={"Accept": form}).content.decode("utf-8-sig")
        for form in ("application/json", "text/csv", "application/fhir+json")
    )
    patients = {patient["id"]: patient for patient in json.loads(as_json)["patients"]}
    assert_each_has_their_own((name, " ".join(patient["warnings"])) for name, patient in patients.items())
    assert "of 'haemoglobin' left out" in patients["garbled"]["warnings"][0]
    assert patients["lost"]["time"] == []

    rows = list(csv.DictReader(io.StringIO(as_csv)))
    assert_each_has_their_own((row["patient_id"], " ".join(row.values())) for row in rows)
    assert all(words in rows[0]["warnings"] for words in COMMON)

    found = [entry["resource"] for entry in json.loads(as_fhir)["entry"][1:]]
    notes = [(one["subject"]["reference"], note["text"]) for one in found for note in one["note"]]
    assert_each_has_their_own((subject.removeprefix("Patient/"), text) for subject, text in notes)


@pytest.mark.filterwarnings("ignore::siglasso.EstimateWarning", "ignore::siglasso.ReadingsWarning")
def test_in_a_frame_and_in_the_command_lines_files(tmp_path):
    (source := tmp_path / "ward.csv").write_text(TABLE)
    frames = [load_model("haemoglobin").predict(source)]
    for name, read in (("out.csv", pl.read_csv), ("out.parquet", pl.read_parquet)):
        assert run(["predict", str(source), "--local", "--output", str(tmp_path / name)]) == 0
        frames.append(read(tmp_path / name))
        assert all(words in frames[-1]["warnings"][0] for words in COMMON)
    for frame in frames:
        assert_each_has_their_own(frame.select("patient_id", "warnings").iter_rows())


def test_notices_say_the_same_as_warnings_with_codes_and_typed_values(client):
    answer = client.post("/v1/models/haemoglobin/predict", content=TABLE).json()
    for part in (answer, *answer["patients"]):
        assert [notice["message"] for notice in part["notices"]] == part["warnings"]
    assert [notice["message"] for notice in answer["common_notices"]] == answer["common_warnings"]
    assert [notice["code"] for notice in answer["common_notices"]] == ["zone_assumed", "readings_left_out"]

    patients = {patient.id: patient for patient in Prediction.model_validate(answer).patients}
    bounds = [notice for notice in patients["bounded"].notices if notice.code == "result_is_bound"]
    levels = [level for notice in bounds for level in notice.values_of_type("quantity")]
    assert [(level["channel"], level["bound"], level["value"]) for level in levels] == [
        ("glucose", ">", 400),
        ("haemoglobin", "<", 5),
    ]
    assert [notice.values["time"]["time"] for notice in bounds] == ["2026-03-01T01:00:00Z"] * 2
    lost = patients["garbled"].notices[0]
    assert (lost.code, lost.values["reason"]["code"]) == ("readings_left_out", "skipped_value")
    assert patients["garbled"].lost_results == [lost.message]


def test_a_notice_about_some_patients_reaches_only_them_and_names_no_other(client):
    table = "patient_id,time,hr\ntwin,0,80\nTWIN,0,80\nbystander,0,80"
    answer = client.post("/v1/models/haemoglobin/predict", content=table).json()
    patients = {patient["id"]: patient for patient in answer["patients"]}
    codes = {name: [notice["code"] for notice in patient["notices"]] for name, patient in patients.items()}
    assert {name for name in patients if "similar_patient_ids" in codes[name]} == {"twin", "TWIN"}
    for name, patient in patients.items():
        assert [other for other in patients if other in json.dumps(patient)] == [name]
    assert "similar_patient_ids" not in [notice["code"] for notice in answer["common_notices"]]
    assert "twin" not in json.dumps(answer["notices"]).lower()


def test_an_earlier_releases_answer_keeps_its_words(client):
    answer = client.post("/v1/models/haemoglobin/predict", content=TABLE).json()
    del answer["common_notices"]
    for part in (answer, *answer["patients"]):
        del part["notices"]
    prediction = Prediction.model_validate(answer)
    assert (prediction.warnings, prediction.common_warnings) == (answer["warnings"], answer["common_warnings"])
    assert [patient.warnings for patient in prediction.patients] == [
        patient["warnings"] for patient in answer["patients"]
    ]
