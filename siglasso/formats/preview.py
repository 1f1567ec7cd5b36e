"""What was understood of a file."""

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
_DISAGREEING = 1.1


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
    frame, table = readings.frame, long_frame(readings)
    page = table.head(len(frame)).slice(offset, limit)

    def rows(part: pl.DataFrame) -> list[dict[str, Any]]:
        found = part.with_columns(pl.col("time").to_physical()).to_dicts()
        return found if readings.time_kind == "hours" else [r | {"time": format_timestamp(r["time"])} for r in found]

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
    """Warnings of results of one patient and time that disagree."""
    results = readings.frame.filter(pl.col("channel").is_in(LABORATORY_CHANNELS)).with_columns(
        pl.col("time").to_physical()
    )
    found = results.group_by(COLUMNS[:3], maintain_order=True).agg(low=pl.min("value"), high=pl.max("value"))
    found, warnings = found.filter(pl.col("high") > pl.col("low") * _DISAGREEING), []
    for patient_id, time, channel, low, high in found.head(MAX_CONFLICTS_LISTED).iter_rows():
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
                channel=values.channel(channel, channel),
                when=when,
                used=used,
            )
        )
    if more := len(found) - len(warnings):
        warnings.append(notice("results_disagree", "There are {count:,} more such conflicts.", count=more))
    return warnings


def long_frame(readings: Readings) -> pl.DataFrame:
    both = pl.concat([readings.frame, readings.bounds], how="diagonal")
    units = {name: describe_channel(name).unit for name in readings.bounds["channel"]}
    units |= {name: channel.unit for name, channel in readings.channels.items()}
    unit = pl.col("channel").replace_strict(units, default=None, return_dtype=pl.String)
    return with_persons(both.select(*COLUMNS, unit=unit, comparator="bound"), readings.persons)
