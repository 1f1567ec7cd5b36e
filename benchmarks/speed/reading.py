"""A clean CSV into readings, against Polars reading it into a table."""

from collections.abc import Iterator
from io import BytesIO

import numpy as np
import polars as pl

from benchmarks.speed.measure import Row, medians, slower
from benchmarks.speed.update_cost import VITALS
from siglasso.formats.options import ReaderOptions
from siglasso.formats.reader import read_file


def clean_csv(rows: int, *, timestamps: bool) -> bytes:
    number = np.arange(rows)
    channel, minute = number % len(VITALS), number % 600 // len(VITALS) * 15 + number // 600 * 7
    table = pl.DataFrame(
        {
            "patient_id": "p" + pl.Series(number // 600).cast(pl.String),
            "time": pl.Series(minute * 60_000 + 1_770_000_000_000).cast(pl.Datetime("ms"))
            if timestamps
            else minute // 15 / 4,
            "channel": pl.Series(list(VITALS)).gather(channel),
            "value": np.array(list(VITALS.values()))[channel] + np.random.default_rng(0).integers(0, 50, rows) / 10,
        }
    )
    table.write_csv(file := BytesIO(), datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return file.getvalue()


def compare(content: bytes, kind: str) -> Row:
    ours, peer = medians(lambda: read_file(content, ReaderOptions()), lambda: pl.read_csv(content), repeats=5)
    return slower(f"Reading a {len(content) / 1e6:.0f} MB CSV with {kind}", ours, peer, "3x at most")


def rows() -> Iterator[Row]:
    yield compare(clean_csv(3_400_000, timestamps=False), "hours")
    yield compare(clean_csv(2_350_000, timestamps=True), "timestamps")
