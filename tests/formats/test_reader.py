import gzip
import random
from contextlib import suppress
from datetime import UTC, datetime
from io import BytesIO

import polars as pl
import pytest

from app.errors import InvalidInputError, ServiceError, TooLargeError, UnsupportedFormatError
from app.formats.reader import read_file

HEADER = "patient_id,time,channel,value,unit\n"
MORNING = datetime(2026, 3, 1, 7, 30, tzinfo=UTC)


def csv(*rows):
    return (HEADER + "\n".join(rows)).encode()


def parquet(**columns):
    file = BytesIO()
    pl.DataFrame({"patient_id": ["a"], "time": [0.0], "channel": ["x"], "value": [1.0]} | columns).write_parquet(file)
    return file.getvalue()


def read(content):
    return read_file(content, max_rows=20)


def test_every_row_is_either_read_or_reported_with_its_place():
    readings = read(
        b"\xef\xbb\xbf"
        + csv(
            "007,0.5,haemoglobin,104,g/L",
            "007,1,mean_bp,0,",
            "",
            "007,2,haemoglobin,12.5,g/mL",
            "007,3,haemoglobin,<5,",
            "007,4,x,NaN,",
            "007,yesterday,x,1,",
            "007,1772350200,x,1,",
            ",5,x,1,",
            "007,6",
        )
    )
    assert readings.frame.rows() == [("007", 0.5, "haemoglobin", 10.4)]
    causes = {
        3: "plausible",
        5: "g/mL",
        6: "not a number",
        7: "NaN",
        8: "time",
        9: "time",
        10: "patient",
        11: "channel",
    }
    assert [skip.where for skip in readings.skipped] == [f"row {row}" for row in causes]
    assert all(cause in skip.reason for skip, cause in zip(readings.skipped, causes.values(), strict=True))
    assert sum(readings.skipped_by_reason.values()) == len(causes)


@pytest.mark.parametrize(
    ("content", "warns"),
    [
        (csv("a,2026-03-01T08:30:00+01:00,x,1,"), False),
        (csv("a,2026-03-01 07:30,x,1,"), True),
        (parquet(time=pl.Series([MORNING]).dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ns")), False),
        (parquet(time=[MORNING.replace(tzinfo=None)], patient_id=[7], unit=[None]), True),
    ],
    ids=["offset", "no zone", "parquet zone", "parquet no zone"],
)
def test_timestamps_become_utc_and_a_missing_zone_is_reported(content, warns):
    readings = read(content)
    assert (readings.time_kind, readings.frame["time"].to_list()) == ("timestamp", [MORNING])
    assert any("taken as UTC" in warning for warning in readings.warnings) == warns


def test_a_column_that_is_not_read_is_reported():
    assert "'units'" in read(parquet(units=["g/L"])).warnings[0]


@pytest.mark.parametrize(
    ("content", "error", "cause"),
    [
        (b"", InvalidInputError, "empty"),
        (b"patient_id,time,hr\na,0,80", InvalidInputError, "lacks the columns 'channel', 'value'"),
        (b"patient_id,time,channel,value,value\n", InvalidInputError, "more than one column"),
        (b"patient_id,time,channel,value\na,0,x,1\na,1,x,10,4\n", InvalidInputError, "row 3, it has 5 fields"),
        (csv("a,0,x,1,", '"b,0,x,1,', "c,0,x,1,"), InvalidInputError, "row 3.*close every quote"),
        (csv("a,0,x,1,").replace(b"\n", b"\r"), UnsupportedFormatError, "CR alone"),
        (csv("a,0,x,1,", "a,2026-03-01T07:30Z,x,1,"), InvalidInputError, "row 2 has a number.*row 3 a timestamp"),
        (csv("a,2026-03-01T07:30,x,1,", "a,2026-03-01T07:30Z,x,1,"), InvalidInputError, "row 3 has a zone"),
        (csv("a,0,x,1,mg", "a,1,x,1,g"), InvalidInputError, "units 'g', 'mg'"),
        (csv(*["a,0,x,1,"] * 30), TooLargeError, "limit is 20"),
        (parquet(patient_id=["a"] * 21, time=range(21), channel=["x"] * 21, value=range(21)), TooLargeError, "21 rows"),
        (parquet()[:-20], InvalidInputError, "cannot be read as Parquet"),
        (parquet(value=[[1.0]]), InvalidInputError, "column value has the type"),
        (parquet(patient_id=[1.5]), InvalidInputError, "column patient_id has the type"),
        (gzip.compress(csv("a,0,x,1,")), UnsupportedFormatError, "uncompressed"),
        (HEADER.encode() + b"\xe9,0,x,1,", UnsupportedFormatError, "UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_trusted_is_refused(content, error, cause):
    with pytest.raises(error, match=cause):
        read(content)


def test_damage_gives_finite_readings_or_a_refusal():
    original = csv('a,2026-03-01T07:30Z,haemoglobin,104,"g/L"', "b,2026-03-01T08:30Z,x,1,")
    generator = random.Random(0)
    for _ in range(200):
        content = bytearray(original)
        for _ in range(3):
            content[generator.randrange(len(HEADER) - 6, len(content))] = generator.choice(b'",\n\r 09e-:')
        with suppress(ServiceError):
            assert read(bytes(content)).frame["value"].is_finite().all()
