import csv
import gzip
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from siglasso.formats.bytes.archives import decompress
from siglasso.formats.reader import read_file
from tests.training.steps import eventually

PREDICT = "/v1/models/haemoglobin/predict"
HEADER = "patient_id,time,channel,value,unit\n"


def table(*rows):
    return HEADER + "\n".join(rows) + "\n"


def test_a_preview_converts_units_and_says_what_it_left_out(client):
    sent = table("7,2026-07-01T08:30:00,haemoglobin,104,g/L", "7,2026-07-01T09:00:00,haemoglobin,12.5,g/mL")
    answer = client.post("/v1/readings/preview?timezone=Europe/London", content=sent).json()
    assert answer["readings"] == [
        {"patient_id": "7", "time": "2026-07-01T07:30:00Z", "channel": "haemoglobin", "value": 10.4, "unit": "g/dL"}
    ]
    assert [reading.pop("notice")["code"] for reading in answer["skipped"]] == ["skipped_unit"]
    assert answer["skipped"] == [{"where": "row 3", "reason": "the unit 'g/mL' is not known for 'haemoglobin'"}]
    assert any("Europe/London" in warning for warning in answer["warnings"])
    assert client.get("/v1/datasets").json()["total"] == 0


def test_the_sites_zone_applies_to_json_too_and_a_repeated_hour_is_not_guessed(start_app, refused):
    body = {"patients": [{"id": "a", "series": {"heart_rate": {"time": ["2026-10-25T01:30:00"], "value": [80]}}}]}
    with start_app(timezone="Europe/London") as client:
        refused(client.post(PREDICT, json=body), 422, "happened twice", "repeated_hour")
        refused(client.post(f"{PREDICT}?timezone=Mars", json=body), 422, "not a time zone")
        patient = client.post(f"{PREDICT}?repeated_hour=first", json=body).json()["patients"][0]
    assert patient["time"] == ["2026-10-25T00:30:00Z"]
    assert any("Europe/London" in warning for warning in patient["warnings"])


def test_a_stored_map_gives_local_codes_and_default_units(client, refused):
    message = (
        "MSH|^~\\&|LAB|H|||20260301080000+0000||ORU^R01|1|P|2.5\rPID|1||7^^^H^MR\rOBR|1||9|FBC|||20260301073000\r"
        "OBX|1|NM|X-77^Local||104||||||F\r"
    )
    before = client.post("/v1/readings/preview", content=message).json()
    assert (before["readings"], before["unknown_codes"][0]["code"]) == ([], "X-77")
    codes = {"codes": [{"code": "x-77", "channel": "haemoglobin"}], "default_units": {"haemoglobin": "g/L"}}
    client.put("/v1/site/codes", json=codes).raise_for_status()
    refused(client.put("/v1/site/codes", json={"default_units": {"haemoglobin": "g/mL"}}), 422, "g/mL")
    refused(client.put("/v1/site/codes", json={"codes": codes["codes"] * 2}), 422, "twice")
    assert client.post("/v1/readings/preview", content=message).json()["readings"][0]["value"] == 10.4
    assert client.post("/v1/datasets", content=message).json()["channels"]["haemoglobin"]["readings"] == 1


@pytest.mark.parametrize("times", [[0.5, 2.0, 4.0], [f"2026-03-01T0{hour}:10:00.000001Z" for hour in (1, 3, 5)]])
def test_a_file_gives_the_trajectory_that_json_does(client, times):
    series = {"haemoglobin": {"time": times[:1], "value": [9.5]}, "heart_rate": {"time": times, "value": [80, 99, 120]}}
    rows = [
        f"{who},{t},{name},{v}," for who in "ba" for name, s in series.items() for t, v in zip(*s.values(), strict=True)
    ]
    expected = client.post(PREDICT, json={"patients": [{"id": who, "series": series} for who in "ba"]}).json()
    assert client.post(PREDICT, content=table(*rows)).json()["patients"] == expected["patients"]
    assert client.post(PREDICT, files={"file": table(*rows)}).json()["patients"] == expected["patients"]


def test_a_bound_on_the_target_leads_the_patients_warnings(client):
    answer = client.post(PREDICT, content=table("7,0,haemoglobin,9,", "7,1,haemoglobin,<50,g/L", "7,2,heart_rate,99,"))
    assert "'haemoglobin' was reported as <5 g/dL" in answer.json()["patients"][0]["warnings"][0]
    assert answer.json()["patients"][0]["targets"]["haemoglobin"]["estimate"][0] <= 5
    assert "In row 3" in answer.json()["warnings"][0]


def test_csv_answers_hold_the_numbers_and_no_formula(client):
    series = {"heart_rate": {"time": [-1, 2], "value": [80, 90]}}
    body = {"patients": [{"id": '=HYPERLINK("x"),\n1', "series": series}, {"id": "empty", "series": {}}]}
    expected = client.post(f"{PREDICT}?below=8", json=body).json()["patients"][0]["targets"]["haemoglobin"]
    answer = client.post(f"{PREDICT}?below=8", json=body, headers={"Accept": "application/json;q=0.5, text/csv"})
    first, second, empty = csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"), newline=""))
    assert (first["patient_id"], first["time"]) == ('\'=HYPERLINK("x"),\n1', "-1.0")
    assert float(second["estimate"]) == expected["estimate"][1]
    assert float(second["probability_below_8"]) == expected["probabilities"][0]["probability"][1]
    assert "no time to estimate" in empty["warnings"]
    again = client.post("/v1/readings/preview", content=answer.content).json()
    assert "haemoglobin" not in again.get("channels", {})


def test_common_names_mean_in_json_what_they_do_in_a_table(client):
    series = {"Hb": {"time": [0], "value": [9.5]}, "HR": {"time": [3], "value": [110]}}
    body = {"patients": [{"id": "7", "series": series}]}
    expected = client.post(PREDICT, content=table("7,0,haemoglobin,9.5,", "7,3,heart_rate,110,")).json()["patients"]
    assert client.post(PREDICT, json=body).json()["patients"] == expected
    assert client.post("/v1/readings/preview", json=body).json()["channels"] == {"haemoglobin": 1, "heart_rate": 1}


def test_a_short_compressed_body_holds_up_no_live_reading(client, monkeypatch):
    def slowly(content, limit):
        if content == packed:
            reading.set()
            assert go_on.wait(30)
        return decompress(content, limit)

    table, reading, go_on = b"patient_id,time,spo2\na,1,97", threading.Event(), threading.Event()
    packed = gzip.compress(table)
    monkeypatch.setattr("siglasso.formats.reader.decompress", slowly)
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(client.post, "/v1/readings", content=packed)
        assert reading.wait(30)
        assert client.post("/v1/readings", content=table).json()["stored"] == 1
        go_on.set()
        assert slow.result().json()["repeated"] == 1


def test_large_files_take_turns_and_hold_up_no_live_reading(start_app, monkeypatch):
    def slowly(*arguments):
        reading.append(True)
        go_on.wait(30)
        return read_file(*arguments)

    reading, go_on = [], threading.Event()
    monkeypatch.setattr("app.uploads.receiving.read_file", slowly)
    monkeypatch.setattr("app.http.bodies.LARGE_BYTES", 100)
    table = b"patient_id,time,spo2\n" + b"".join(b"a,%d,97\n" % hour for hour in range(50))
    bodies = [{"content": table}, {"files": {"file": table}}, {"content": gzip.compress(table[:28])}]
    with start_app(large_uploads_at_once=1) as client, ThreadPoolExecutor(3) as pool:
        answers = [pool.submit(client.post, "/v1/readings/preview", **body) for body in bodies]
        eventually(lambda: reading)
        assert client.post("/v1/readings", content=table[:28]).json()["stored"] == 1
        assert len(reading) == 1
        go_on.set()
        assert [answer.result().json()["total"] for answer in answers] == [50, 50, 1]


def test_a_refusal_and_a_preview_name_the_options_that_would_mend_them_but_not_from_the_files_own_text(client):
    table = "patient_id,time,heart_rate,`sheet`\np,03/04/2026 07:30,80,x\n"
    assert client.post("/v1/readings/preview", content=table).json()["options"] == ["date_order"]
    preview = client.post("/v1/readings/preview?date_order=dmy", content=table).json()
    assert preview["options"] == ["column", "timezone", "where"]
    assert "options" not in client.get("/v1/models/absent").json()
