"""A frame of readings as the cohort that a model is trained or scored on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from siglasso.clinical.channels import KNOWN_CHANNELS, Channel
from siglasso.clinical.names import known_name
from siglasso.clinical.screening import screen
from siglasso.errors import InvalidInputError
from siglasso.formats.numbering import hours_of, sorted_without_repeats
from siglasso.formats.options import ReaderOptions
from siglasso.frames.conversion import library_of, to_polars, to_series
from siglasso.frames.reading import READING_ADVICE, Source, read_source
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import TrainingSettings
from siglasso.notices import notice, values
from siglasso.notices.python_warnings import ReadingsWarning, warn_caller
from siglasso.quoting import quoted


class TrainingSet(NamedTuple):
    """What an estimator was given, ready to train on."""

    cohort: Cohort
    settings: TrainingSettings
    channels: dict[str, Channel]
    frame: pl.DataFrame | None = None
    """The cohort's readings, unless they came as a list."""
    source: Source | None = None
    """The form that those readings came in."""


def read_frames(
    source: object, results: Any, targets: list[str], options: ReaderOptions
) -> tuple[pl.DataFrame, dict[str, Channel], Source]:
    """Read and screen an estimator's `X` and `y`, and give the readings, their channels and the form they came in.

    `source` is `X`. `results` is `y`: None, a second frame, or the target's column of a wide frame. The two are merged
    without repeats, and are refused if one has hours and the other timestamps.
    """
    inputs = [source] if results is None else _with_results(source, results, targets)
    sources = [read_source(each, options, advice=READING_ADVICE) for each in inputs]
    parts = [each.readings for each in sources]
    if len({readings.time_kind for readings in parts}) > 1:
        raise InvalidInputError(
            notice("mixed_time_kinds", "Of X and y, one has hours and the other timestamps. Use one kind of time.")
        )
    channels = {name: channel for readings in parts for name, channel in readings.channels.items()}
    persons = {patient: person for readings in parts for patient, person in readings.persons.items()}
    return (
        sorted_without_repeats(pl.concat(readings.frame for readings in parts), persons),
        channels,
        replace(sources[0], library=library_of(source) or "polars"),
    )


def spans_by_person(frame: pl.DataFrame) -> dict[str, tuple[float, float]]:
    """Each person's first and last time, in hours."""
    person = "person_id" if "person_id" in frame.columns else "patient_id"
    spans = frame.group_by(person).agg(first=pl.min("time"), last=pl.max("time"))
    hours = zip(hours_of(spans["first"]).tolist(), hours_of(spans["last"]).tolist(), strict=True)
    return dict(zip(spans[person], hours, strict=True))


def as_stated(
    frame: pl.DataFrame, channels: Mapping[str, Channel], stated: Mapping[str, Channel]
) -> tuple[pl.DataFrame, dict[str, Channel]]:
    """Put the ranges, labels and thresholds that a user gave in place of the channels' built-in ones.

    Returns the frame and the channels. Readings outside a stated range are left out, with a warning. A stated channel
    that the frame lacks is ignored, and a stated unit that differs from the readings' is refused.
    """
    described = dict(channels)
    for written, given in stated.items():
        if (name := known_name(written, channels)) not in channels:
            continue
        unit = channels[name].unit
        if given.unit and unit and given.unit != unit:
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "{option:channels} has {channel} in {stated_unit}, but a frame's readings are converted to "
                    "{unit}. State the frame's unit in its own header or unit column, and not here.",
                    channel=values.channel(name),
                    stated_unit=quoted(given.unit),
                    unit=unit,
                )
            )
        described[name] = channels[name].model_copy(
            update={field: value for field, value in given if value not in (None, [])}
        )
        frame = _within_range(frame, name, described[name])
    return frame, described


def _with_results(source: object, results: Any, targets: list[str]) -> list[object]:
    """The tables to read for `X` and `y`: both if `y` is a table of results, or else `X` with `y` as a column.

    A frame of just one column counts as a column.
    """
    if library_of(results):
        table = to_polars(results)
        if table.width != 1 or table.is_empty():
            return [source, table]
        results = table.to_series()
    return [_with_column(source, results, targets)]


def _with_column(source: object, results: Any, targets: list[str]) -> pl.DataFrame:
    """A wide frame with `y` added as the column of the one target.

    The column keeps its own name if that names the target, since it may hold the unit. It is refused unless there is
    one target, and a value for each row.
    """
    cells = to_polars(source) if library_of(source) else None
    if cells is None or len(targets) != 1 or np.ndim(results) != 1 or len(results) != len(cells):
        raise InvalidInputError(
            "y is neither a frame of results, nor one target's value for each row of a wide frame. "
            "Leave y out if X holds the results."
        )
    # A name such as "Hb (g/L)" holds the unit.
    name = str(getattr(results, "name", None) or "")
    is_target = known_name(name, KNOWN_CHANNELS) == known_name(targets[0], KNOWN_CHANNELS)
    return cells.with_columns(to_series(results).alias(name if is_target else targets[0]))


def _within_range(frame: pl.DataFrame, name: str, channel: Channel) -> pl.DataFrame:
    """The frame without one channel's readings that are outside its range. It warns if there are any."""
    is_of_channel = (frame["channel"] == name).to_numpy()
    screened = screen(name, channel, frame["value"].to_numpy()[is_of_channel], channel.unit)
    if screened.reason is None:
        return frame
    count = int((~screened.usable).sum())
    left_out = notice("readings_left_out", "{count:,} left out: {reason}.", count=count, reason=screened.reason)
    warn_caller(ReadingsWarning(left_out))
    keep = ~is_of_channel
    keep[is_of_channel] = screened.usable
    return frame.filter(keep)
