import gzip

import pytest

from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.options import ReaderOptions
from siglasso.formats.reader import read_file
from tests.library.formats.tables.helpers import LONG, parquet, read, rows, tarred, workbook, zipped


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_each_file_is_a_patient_and_places_name_the_file(pack):
    files = {
        "set/02.psv": "HR|Hour\n81|0\n\n0|1",
        "set/01.psv": "HR|Hour\n80|0\n",
        "set/03.csv": "Hour,Pulse\n0,82\n",
        "__MACOSX/set/._01.psv": "\0",
        "set/.DS_Store": "\0",
        "README.txt": "About these files",
    }
    readings = read(pack(files))
    assert readings.frame.rows() == [(f"0{n + 1}", 0, "heart_rate", 80 + n) for n in range(3)]
    assert [skip.where for skip in readings.skipped] == ["'set/02.psv', row 4, column 'HR'"]
    assert "README.txt" in readings.warnings[0]


def test_a_row_of_units_holds_for_its_own_file_only():
    files = {"a.csv": "time,Hb\n,g/L\n0,104", "b.csv": "time,Hb\n0,9"}
    assert read(zipped(files)).frame["value"].to_list() == [10.4, 9]


def test_a_row_may_state_the_patient():
    record = "Time,Parameter,Value\n00:00,RecordID,41\n25:30,NIMAP,70\n"
    for content in (record, zipped({"a.txt": record})):
        assert rows(content, column=["NIMAP=mean_bp"]) == [("41", 25.5, "mean_bp", 70)]
    with pytest.raises(InvalidInputError, match="row 4, a second patient"):
        read(record + "00:00,RecordID,42\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a/obs.csv": "time,HR\n0,80", "b/obs.csv": "time,HR\n0,90"}), "one name"),
        (zipped({f"{n}.csv": "id,time,HR\n1,0,80\n2,1,80" for n in "ab"}), "may number rows"),
        (zipped({"a.csv": "time,HR\n0,80", "b.csv": "time,Hb\n2026-03-01,9"}), "one has hours"),
        (zipped({"a.csv": "time,HR\n0,80", "b.csv": "nothing"}), "'b.csv': The table lacks"),
        (zipped({}), "no table"),
        (zipped({"a.csv": "time,HR\n0,80"})[:-30], "cannot be unpacked"),
        (tarred({"a.csv": "time,HR\n0,80", "b.csv": "time,HR\n0,80"})[:1100], "cannot be unpacked"),
        (gzip.compress(LONG.encode())[:-5], "cannot be unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_archive_that_cannot_be_trusted_is_refused(content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(content)


PAST_LIMITS = {
    "gzip": gzip.compress(b"0" * 200_000),
    "zip": zipped({"a": "0" * 60_000, "b": "0" * 60_000}),
    "gzip in zip": zipped({"a.gz": gzip.compress(b"0" * 200_000)}),
    "rows": (LONG + "a,0,x,1,\n" * 101).encode(),
    "readings": ("id,time,x,y\n" + "a,0,1,1\n" * 51).encode(),
    "cells": ("time" + ",x" * 1000 + "\n" * 50).encode(),
    "columns": ("time" + ",x" * 3000).encode(),
    "far cell": workbook(s={0: ["time", "HR"], 1_000_000: [1] * 20}),
    "repeated text": workbook(s=[["x" * 30_000]] * 50),
    "parquet text": parquet(channel=["x" * 200_000]),
    "parquet rows": parquet(patient_id=["a"] * 101, time=range(101), channel=["x"] * 101, value=range(101)),
}


@pytest.mark.parametrize("kind", PAST_LIMITS)
def test_a_file_past_a_limit_is_refused(kind):
    with pytest.raises(TooLargeError, match="limit"):
        read_file(PAST_LIMITS[kind], ReaderOptions(max_rows=100, max_unpacked_bytes=100_000))
