"""What follows from a data set's readings: its summary and its hash."""

import hashlib
import json

import polars as pl

from app.datasets.schemas import ChannelSummary, DatasetSummary
from siglasso.formats.left_out import skipped_counts_of
from siglasso.formats.numbering import numbered
from siglasso.formats.readings import Readings
from siglasso.notices import notice


def summarise(frame: pl.DataFrame, readings: Readings) -> DatasetSummary:
    """Count what a data set holds and what was left out, with a notice if exact repeats were merged.

    `frame` is the frame of the `readings` after `sorted_without_repeats`.
    """
    counts = frame.group_by("channel").agg(pl.col("patient_id").n_unique(), pl.len()).sort("channel")
    notices = list(readings.notices)
    if repeats := len(readings.frame) - len(frame):
        notices.append(notice("repeats_merged", "Exact repeats of a reading were merged: {count:,}.", count=repeats))
    return DatasetSummary(
        patients=frame["patient_id"].n_unique(),
        readings=len(frame),
        time_kind=readings.time_kind,
        channels={
            name: ChannelSummary(**readings.channels[name].model_dump(), patients=patients, readings=count)
            for name, patients, count in counts.iter_rows()
        },
        skipped_total=sum(readings.skipped_by_reason.values()),
        skipped_counts=skipped_counts_of(readings.skipped_by_reason),
        skipped=readings.skipped,
        notices=notices,
    )


def content_hash(frame: pl.DataFrame, summary: DatasetSummary) -> str:
    """The SHA-256 of a data set's readings, with their units and kind of time, which `summary` gives.

    `frame` must come from `sorted_without_repeats`. Its Parquet bytes are not hashed, since they vary with the library.
    """
    arrays = numbered(frame)
    units = {name: channel.unit for name, channel in summary.channels.items()}
    digest = hashlib.sha256(json.dumps([summary.time_kind, arrays.patient_ids, units]).encode())
    for column in (arrays.patient, arrays.hours, arrays.channel, arrays.value):
        digest.update((column + 0.0).astype("<f8").tobytes())  # Adding 0 turns -0 into 0.
    return digest.hexdigest()
