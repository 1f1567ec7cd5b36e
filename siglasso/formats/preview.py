"""What was understood of a file."""

from typing import Any

import polars as pl
from pydantic import BaseModel, Field, SkipValidation

from siglasso.clinical.channels import LABORATORY_CHANNELS, WORSE_SIDE, describe_channel
from siglasso.errors import quoted
from siglasso.formats.candidates import COLUMNS
from siglasso.formats.options import options_named
from siglasso.formats.readings import MAX_SKIPPED_LISTED, Readings, Skipped, UnknownCode, with_persons
from siglasso.formats.times import format_timestamp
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


class LeftOut(BaseModel):
    skipped: list[Skipped] = Field(description=f"The first {MAX_SKIPPED_LISTED} readings left out.")
    skipped_total: int
    skipped_by_reason: SkipValidation[dict[str, int]]  # So that each reason keeps its cause.
    unknown_codes: list[UnknownCode] = Field(description="Map those that you need with PUT /v1/site/codes.")
    warnings: list[str]

    @staticmethod
    def of(readings: Readings) -> "LeftOut":
        return LeftOut(
            skipped=readings.skipped,
            skipped_total=sum(readings.skipped_by_reason.values()),
            skipped_by_reason=readings.skipped_by_reason,
            unknown_codes=readings.unknown_codes,
            warnings=readings.warnings,
        )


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
        **dict(LeftOut.of(readings)),
        readings=[ReadingOut(**row) for row in rows(page)],
        bounds=[BoundOut(**row) for row in rows(table.slice(len(frame), limit))],
        layout=readings.layout,
        options=options_named(*readings.warnings, *readings.skipped_by_reason),
        total=len(frame),
        patients=frame["patient_id"].n_unique(),
        channels=dict(frame.group_by("channel").len().sort("channel").iter_rows()),
    )
    preview.warnings += _conflicts(readings)
    if readings.unmatched:
        preview.warnings.append(
            f"Corrections and withdrawals that match no result in this file: {readings.unmatched:,}."
        )
    if len(page) < len(frame):
        preview.warnings.append(f"{len(page):,} of {len(frame):,} readings are shown. Page with `limit` and `offset`.")
    return preview


def _conflicts(readings: Readings) -> list[str]:
    results = readings.frame.filter(pl.col("channel").is_in(LABORATORY_CHANNELS)).with_columns(
        pl.col("time").to_physical()
    )
    found = results.group_by(COLUMNS[:3], maintain_order=True).agg(low=pl.min("value"), high=pl.max("value"))
    found, warnings = found.filter(pl.col("high") > pl.col("low") * _DISAGREEING), []
    for patient_id, time, channel, low, high in found.head(MAX_CONFLICTS_LISTED).iter_rows():
        when = f"time {time:g}" if readings.time_kind == "hours" else format_timestamp(time)
        used = {-1: "starts from the lower", 1: "starts from the higher"}.get(
            WORSE_SIDE.get(channel, 0), "uses their mean"
        )
        warnings.append(
            f"Patient {quoted(patient_id)} has the conflicting values {high:g} and {low:g} of {channel} at {when}. "
            f"An estimate {used}."
        )
    return warnings + [f"There are {len(found) - len(warnings):,} more such conflicts."] * (len(found) > len(warnings))


def long_frame(readings: Readings) -> pl.DataFrame:
    both = pl.concat([readings.frame, readings.bounds], how="diagonal")
    units = {name: describe_channel(name).unit for name in readings.bounds["channel"]}
    units |= {name: channel.unit for name, channel in readings.channels.items()}
    unit = pl.col("channel").replace_strict(units, default=None, return_dtype=pl.String)
    return with_persons(both.select(*COLUMNS, unit=unit, comparator="bound"), readings.persons)
