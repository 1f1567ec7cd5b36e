"""The preview of a file: what was understood of it, and what was left out."""

from typing import Any

import polars as pl
from pydantic import BaseModel, Field

from siglasso.clinical.channels import LABORATORY_CHANNELS, WORSE_SIDE, describe_channel
from siglasso.formats.candidates import COLUMNS
from siglasso.formats.left_out import LeftOut
from siglasso.formats.options import reading_options_in
from siglasso.formats.readings import Readings, with_persons
from siglasso.formats.times import format_timestamp
from siglasso.notices import Notice, notice, values
from siglasso.records import added

MAX_CONFLICTS_LISTED = 5
_CONFLICT_RATIO = 1.1


class ReadingOut(BaseModel):
    patient_id: str
    time: float | str = Field(description="Of the kind that was sent; timestamps are in UTC.")
    channel: str
    value: float
    unit: str | None
    person_id: str | None = added(None, "Whose stay the patient is, if some patients are stays of one person.")


class BoundOut(ReadingOut):
    comparator: str = Field(description='"<" or ">": the true value is only known to be past `value`.')


class Preview(LeftOut):
    readings: list[ReadingOut] = Field(description="A page of them, in each channel's own unit.")
    bounds: list[BoundOut] = Field(description="Results such as <5, up to the size of a page.")
    total: int = Field(description="The number of readings understood.")
    patients: int
    layout: str | None = Field(None, description="The known layout that the file was read as.")
    channels: dict[str, int] = Field(description="The number of readings of each.")
    options: list[str] = Field([], description="The reading options that the warnings and reasons offer as a remedy.")


def preview_of(readings: Readings, limit: int, offset: int) -> Preview:
    """Make the preview of a file's readings, showing at most `limit` of them from `offset` on.

    Bounds such as <5 are listed apart, the first `limit` whatever the `offset`. It adds warnings of conflicting
    results, of amendments that match nothing, and of a page that is not the whole.
    """
    frame, table = readings.frame, long_frame(readings)
    page = table.head(len(frame)).slice(offset, limit)

    def rows(part: pl.DataFrame) -> list[dict[str, Any]]:
        records = part.with_columns(pl.col("time").to_physical()).to_dicts()
        if readings.time_kind == "hours":
            return records
        return [record | {"time": format_timestamp(record["time"])} for record in records]

    preview = Preview(
        **vars(LeftOut.of(readings)),
        readings=[ReadingOut(**row) for row in rows(page)],
        bounds=[BoundOut(**row) for row in rows(table.slice(len(frame), limit))],
        layout=readings.layout,
        options=reading_options_in([*readings.notices, *readings.skipped_by_reason]),
        total=len(frame),
        patients=frame["patient_id"].n_unique(),
        channels=dict(frame.group_by("channel").len().sort("channel").iter_rows()),
    )
    preview.notices += _conflicts(readings)
    if readings.unmatched:
        preview.notices.append(
            notice(
                "unmatched_amendments",
                "Corrections and withdrawals that match no result in this file: {count:,}.",
                count=readings.unmatched,
            )
        )
    if len(page) < len(frame):
        preview.notices.append(
            notice(
                "partial_page",
                "{shown:,} of {total:,} readings are shown. Page with {option:limit} and {option:offset}.",
                shown=len(page),
                total=len(frame),
            )
        )
    return preview


def _conflicts(readings: Readings) -> list[Notice]:
    """Make warnings of laboratory results of one patient, time and channel that differ by more than a tenth.

    Those past the first `MAX_CONFLICTS_LISTED` are only counted.
    """
    results = readings.frame.filter(pl.col("channel").is_in(LABORATORY_CHANNELS)).with_columns(
        pl.col("time").to_physical()
    )
    conflicts = results.group_by(COLUMNS[:3], maintain_order=True).agg(low=pl.min("value"), high=pl.max("value"))
    conflicts = conflicts.filter(pl.col("high") > pl.col("low") * _CONFLICT_RATIO)
    warnings = []
    for patient_id, time, channel, low, high in conflicts.head(MAX_CONFLICTS_LISTED).iter_rows():
        when = (
            values.number(time, "g") | {"text": f"time {time:g}"}
            if readings.time_kind == "hours"
            else values.instant(format_timestamp(time))
        )
        used = {-1: "starts from the lower", 1: "starts from the higher"}.get(
            WORSE_SIDE.get(channel, 0), "uses their mean"
        )
        warnings.append(
            notice(
                "results_disagree",
                "Patient {patient} has the conflicting values {high:g} and {low:g} of {channel} at {when}. "
                "An estimate {used}.",
                patient=values.patient(patient_id),
                high=high,
                low=low,
                channel=values.unquoted_channel(channel),
                when=when,
                used=used,
            )
        )
    if more := len(conflicts) - len(warnings):
        warnings.append(notice("results_disagree", "There are {count:,} more such conflicts.", count=more))
    return warnings


def long_frame(readings: Readings) -> pl.DataFrame:
    """Put the numbers and then the bounds in one frame, with the columns `unit` and `comparator`.

    It has `person_id` too if any patient is one stay of a person.
    """
    both = pl.concat([readings.frame, readings.bounds], how="diagonal")
    units = {name: describe_channel(name).unit for name in readings.bounds["channel"]}
    units |= {name: channel.unit for name, channel in readings.channels.items()}
    unit = pl.col("channel").replace_strict(units, default=None, return_dtype=pl.String)
    return with_persons(both.select(*COLUMNS, unit=unit, comparator="bound"), readings.persons)
