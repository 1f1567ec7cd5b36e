from io import BytesIO

import numpy as np
import polars as pl

from app.datasets.service import create_dataset, load_dataset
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
    for one in loaded:
        np.testing.assert_array_equal(one.cohort.readings("heart_rate"), [[0, 1], [2, 0], [90, 80]])
        assert one.channels["insulin"].unit == "mU/L"


def test_timestamps_are_loaded_as_hours_since_1970(database):
    dataset = create_dataset(
        database, read_file(b"patient_id,time,channel,value\na,1970-01-02T01:30Z,x,1", ReaderOptions())
    )
    with database.read() as session:
        assert load_dataset(session, dataset.id).cohort.time.tolist() == [25.5]
