from io import BytesIO

import numpy as np
import polars as pl

from app.datasets.service import create_dataset, load_dataset
from app.datasets.tables import DatasetRow
from siglasso.formats.options import ReaderOptions
from siglasso.formats.reader import read_file

CSV = b"""patient_id,time,channel,value,unit
b,0,heart_rate,80,
a,2,heart_rate,90,
a,1,haemoglobin,104,g/L
a,1,mean_bp,0,
b,3,insulin,7,mU/L
"""


def test_a_data_set_is_stored_summarised_listed_and_deleted(client, refused):
    answer = client.post("/v1/datasets", content=CSV)
    assert answer.status_code == 201
    dataset = answer.json()
    assert (dataset["patients"], dataset["readings"], dataset["time_kind"]) == (2, 4, "hours")
    counts = {name: (channel["readings"], channel["unit"]) for name, channel in dataset["channels"].items()}
    assert counts == {"haemoglobin": (1, "g/dL"), "heart_rate": (2, "/min"), "insulin": (1, "mU/L")}
    assert (dataset["skipped_total"], dataset["skipped"][0]["where"]) == (1, "row 5")

    newer = client.post("/v1/datasets", files={"file": ("ward.csv", CSV)}).json()
    assert client.get(f"/v1/datasets/{dataset['id']}").json() == dataset
    page = client.get("/v1/datasets", params={"limit": 1, "offset": 1}).json()
    assert page == {"items": [dataset], "total": 2, "limit": 1, "offset": 1}
    assert client.delete(f"/v1/datasets/{dataset['id']}").status_code == 204
    refused(client.get(f"/v1/datasets/{dataset['id']}"), 404, dataset["id"])
    assert client.get("/v1/datasets").json()["items"] == [newer]


def test_a_chosen_id_can_be_sent_again_but_not_overwritten(client, refused):
    first, again = (client.post("/v1/datasets?id=ward", content=CSV).json() for _ in range(2))
    assert first == again
    refused(client.post("/v1/datasets?id=ward", content=CSV.replace(b"90", b"91")), 409, "'ward'")
    assert client.get("/v1/datasets").json()["items"] == [first]


def test_a_file_with_nothing_usable_stores_nothing(client, refused):
    header = CSV.splitlines(keepends=True)[0]
    refused(client.post("/v1/datasets", content=header), 422, "no rows")
    refused(client.post("/v1/datasets", content=header + b"a,0,haemoglobin,104,"), 422, "row 2", "likely cause")
    assert client.get("/v1/datasets").json()["total"] == 0


def test_order_format_unit_and_repeats_change_neither_the_hash_nor_the_cohort(database):
    table, parquet = pl.read_csv(CSV.replace(b"104,g/L", b"10.4,")), BytesIO()
    pl.concat([table.reverse(), table.head(1)]).write_parquet(parquet)
    ids = [create_dataset(database, read_file(content, ReaderOptions())).id for content in (CSV, parquet.getvalue())]
    with database.read() as session:
        loaded = [load_dataset(session, dataset_id) for dataset_id in ids]
    assert loaded[0].dataset.content_hash == loaded[1].dataset.content_hash
    for stored in loaded:
        np.testing.assert_array_equal(stored.cohort.readings("heart_rate"), [[0, 1], [2, 0], [90, 80]])
        assert stored.channels["insulin"].unit == "mU/L"


def test_timestamps_are_loaded_as_hours_since_1970(database):
    dataset = create_dataset(
        database, read_file(b"patient_id,time,channel,value\na,1970-01-02T01:30Z,x,1", ReaderOptions())
    )
    with database.read() as session:
        assert load_dataset(session, dataset.id).cohort.time.tolist() == [25.5]


def test_a_summary_keeps_its_codes_and_lists_no_patients(client):
    client.post("/v1/datasets?id=ward", content=CSV + b"b,0,heart_rate,80,\ntwin,0,spo2,97,\nTWIN,0,spo2,97,")
    answer = client.get("/v1/datasets/ward")
    dataset = answer.json()
    assert [notice["code"] for notice in dataset["notices"]] == [
        "similar_patient_ids",
        "unit_in_doubt",
        "repeats_merged",
    ]
    (counted,) = dataset["skipped_counts"]
    assert counted["notice"]["code"] == dataset["skipped"][0]["notice"]["code"] == "skipped_implausible"
    assert dataset["skipped_by_reason"] == {counted["notice"]["message"]: 1}
    with client.app.state.database.read() as session:
        assert "twin" not in f"{session.get(DatasetRow, 'ward').summary} {answer.text}".lower()


def test_a_summary_that_an_earlier_release_stored_opens_with_the_same_words(client):
    words = {
        "skipped_total": 3,
        "skipped_by_reason": {"the unit '{x}' is not known": 2, "it has no time": 1},
        "skipped": [{"where": "row 5", "reason": "it has no time"}],
        "warnings": ["Times with no zone were taken as UTC.", "Exact repeats of a reading were merged: 1."],
    }
    new = client.post("/v1/datasets?id=ward", content=CSV).json()
    with client.app.state.database.write() as session:
        counts = {name: new[name] for name in ("patients", "readings", "time_kind", "channels")}
        session.get(DatasetRow, "ward").summary = counts | words
    dataset = client.get("/v1/datasets/ward").json()
    assert client.get("/v1/datasets").json()["items"] == [dataset]
    notices = [*dataset["notices"], dataset["skipped"][0].pop("notice")]
    notices += [counted["notice"] for counted in dataset["skipped_counts"]]
    assert {name: dataset[name] for name in words} == words
    assert [notice["code"] for notice in notices] == ["text_only"] * 5
