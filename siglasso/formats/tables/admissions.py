"""Tells which stay a reading is of from its time, in an export that records admissions as events."""

from datetime import datetime, timedelta

import polars as pl

from siglasso.formats.times import MICROSECONDS_PER_HOUR

NEAR_HOURS = 24
"""A reading that names no stay, as from the emergency department, is of one that it comes this near to."""
_NEAR = timedelta(hours=NEAR_HOURS)
_TRANSFER = timedelta(hours=6)
"""An admission this soon after a discharge continues the stay."""


def with_admitted_stays(rows: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Fill in each row's `stay` where it has none. A row that is of no admission is left without.

    `events` has patient_id, time, `is_admission` (else it is a discharge), and `stay`, which may be null. A stay
    reaches up to `NEAR_HOURS` before its admission and after its discharge. An admission with no id gets a number, but
    is not used for a patient whose rows state stays themselves. `rows` needs the column `row`.
    """
    events = _as_instants(events)
    # Stays that are numbered here would not match the ids that a patient's other readings state.
    states_stays = pl.col("patient_id").is_in(rows.drop_nulls("stay")["patient_id"].unique().implode())
    spans = _spans(events).filter(pl.col("is_named") | ~states_stays).sort("opens")
    timed = _as_instants(rows.select("row", "patient_id", "time")).drop_nulls().unique("row").sort("time")
    matched = timed.join_asof(spans, left_on="time", right_on="opens", by="patient_id", check_sortedness=False)
    matched = matched.filter(pl.col("closes").is_null() | (pl.col("time") <= pl.col("closes")))
    joined = rows.join(matched.select("row", admitted="stay"), "row", "left", maintain_order="left")
    return joined.with_columns(stay=pl.coalesce("stay", "admitted")).drop("admitted")


def _as_instants(table: pl.DataFrame) -> pl.DataFrame:
    """Turn any times in hours into instants counted from 1970, so that both kinds of time are compared alike."""
    if not table["time"].dtype.is_numeric():
        return table
    microseconds = (pl.col("time") * MICROSECONDS_PER_HOUR).cast(pl.Int64)
    return table.with_columns(microseconds.cast(pl.Datetime("us", "UTC")))


def _spans(events: pl.DataFrame) -> pl.DataFrame:
    """Turn admissions and discharges into a row for each stay, whose readings lie between `opens` and `closes`.

    `stay` is its id, or else its number among the patient's stays. `closes` is null if there was no discharge. Each
    reaches up to `NEAR_HOURS` past its events. An admission with no id within six hours of the last event continues the
    stay. `is_named` marks the stays that have an id.
    """
    time, is_admission = pl.col("time"), pl.col("is_admission")
    events = events.drop_nulls(["patient_id", "time"]).sort("patient_id", "time", "is_admission", "stay")
    events = events.unique(["patient_id", "time", "is_admission"], keep="last", maintain_order=True)
    previous = time.shift().over("patient_id")
    follows_discharge = ~is_admission.shift().over("patient_id")
    is_transfer = (pl.col("stay").is_null() & (time - previous <= _TRANSFER)).fill_null(False)
    earliest = (
        pl.when(follows_discharge).then(previous + datetime.resolution).otherwise(previous + (time - previous) / 2)
    )
    events = events.with_columns(starts=is_admission & ~is_transfer, opens=pl.max_horizontal(time - _NEAR, earliest))
    events = events.with_columns(number=pl.col("starts").cum_sum().over("patient_id")).filter(pl.col("number") > 0)
    spans = events.group_by("patient_id", "number").agg(
        pl.first("opens", "stay"), closes=pl.when(~is_admission.last()).then(time.last() + _NEAR)
    )
    return spans.with_columns(
        is_named=pl.col("stay").is_not_null(), stay=pl.coalesce("stay", pl.col("number").cast(pl.String))
    )
