"""Turns a frame of readings into the arrays that a model is trained on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from siglasso.arrays import Floats, Ints, floats
from siglasso.clinical.channels import Channel
from siglasso.clinical.own_channels import ChannelSource, channels_by_read_name
from siglasso.clinical.units import find_conversion
from siglasso.errors import InvalidInputError
from siglasso.formats.readings import with_persons
from siglasso.formats.times import MICROSECONDS_PER_HOUR
from siglasso.model.series.cohort import Cohort
from siglasso.notices import notice, values
from siglasso.quoting import quoted


class Numbered(NamedTuple):
    """Readings as arrays. Patients and channels are numbered by sorted name, so row order cannot change a model."""

    patient_ids: list[str]
    channels: list[str]
    patient: Ints
    hours: Floats
    channel: Ints
    value: Floats


def sorted_without_repeats(frame: pl.DataFrame, persons: Mapping[str, str] | None = None) -> pl.DataFrame:
    """Drop exact repeats from readings, and sort them by patient, channel, time and value.

    `persons` maps the id of a stay to its person. If it has any, the column `person_id` is added.
    """
    return with_persons(frame.unique().sort("patient_id", "channel", "time", "value"), persons or {})


def to_cohort(frame: pl.DataFrame) -> Cohort:
    """Turn a frame of readings into a `Cohort`, which knows each patient's person if the frame has `person_id`."""
    patient_ids, channels, patient, hours, channel, value = numbered(frame)
    cohort = Cohort.from_readings(patient, hours, channel, value, channels, len(patient_ids))
    if "person_id" not in frame.columns:
        return cohort
    person = np.empty(len(patient_ids), dtype=np.int64)
    person[patient] = _codes(frame["person_id"])[1]
    return replace(cohort, person=person)


def numbered(frame: pl.DataFrame) -> Numbered:
    """Turn a frame of readings into arrays, with a number for each patient and each channel."""
    patient_ids, patient = _codes(frame["patient_id"])
    channels, channel = _codes(frame["channel"])
    return Numbered(patient_ids, channels, patient, hours_of(frame["time"]), channel, floats(frame["value"].to_numpy()))


def hours_of(time: pl.Series) -> Floats:
    """Give a column of times as hours. Instants count from 1970."""
    return floats(
        time.to_numpy() if time.dtype.is_numeric() else time.dt.epoch("us").to_numpy() / MICROSECONDS_PER_HOUR
    )


def _codes(column: pl.Series) -> tuple[list[str], Ints]:
    """Give a column's different names in order, and for each row the index of its name."""
    names = column.unique().sort().to_list()
    return names, column.cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)


def in_model_units(frame: pl.DataFrame, channels: Mapping[str, Channel], model: Mapping[str, Channel]) -> pl.DataFrame:
    """Rename and convert a frame's readings to a model's own channels and units. `channels` describes the frame.

    The other channels stay as they are, since any reading shows that a stay goes on. It raises `InvalidInputError` if a
    channel's unit cannot be converted to the model's. Row order is not kept.
    """
    parts = [frame.filter(~pl.col("channel").is_in([*channels_by_read_name(model), *model]))]
    for name, source in channels_by_read_name(model).items():
        if name not in channels:
            continue
        expected = model[source.channel]
        conversion = find_conversion(name, expected, channels[name].unit) if name in model else source.conversion
        if conversion is None:
            raise InvalidInputError(
                notice(
                    "unit_mismatch",
                    "The data set has {channel} in {unit} and the model in {expected}. Convert it, and give it again.",
                    channel=values.channel(name),
                    unit=quoted(channels[name].unit or ""),
                    expected=quoted(expected.unit or ""),
                )
            )
        rows = frame.filter(channel=name)
        converted = pl.Series(ChannelSource(source.channel, conversion).converted(rows["value"].to_numpy()))
        parts.append(rows.with_columns(channel=pl.lit(source.channel), value=converted))
    return pl.concat(parts)
