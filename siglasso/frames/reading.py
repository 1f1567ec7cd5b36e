"""A file or a data frame as screened readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Unpack

import polars as pl

from siglasso.client import types
from siglasso.clinical.codes import CodeMap
from siglasso.errors import InvalidInputError, as_data_errors
from siglasso.folders import read_path
from siglasso.formats.bytes.strict_json import validate_as
from siglasso.formats.options import ReaderOptions
from siglasso.formats.preview import long_frame
from siglasso.formats.profiles import choices_of
from siglasso.formats.reader import read_file
from siglasso.formats.readings import Readings
from siglasso.formats.tables.cells import as_text, per_distinct, tidy_or_missing
from siglasso.formats.tables.layout import surest_roles
from siglasso.formats.tables.reader import read_frame
from siglasso.formats.tables.table import with_plain_type
from siglasso.formats.tables.vocabulary import Vocabulary
from siglasso.formats.times import MICROSECONDS_PER_HOUR
from siglasso.frames.conversion import Frame, Library, from_polars, library_of, to_polars
from siglasso.notices import notice, values
from siglasso.notices.python_warnings import ReadingsWarning, warn_caller

MAX_PLACES_SHOWN = 3
READING_ADVICE = "Any reading option goes to `read_readings`, whose result can be given here."


@dataclass(frozen=True)
class Source:
    """Readings, with what it takes to answer in the form that they came in."""

    readings: Readings
    library: Library = "polars"
    ids: pl.Series | None = None
    """Each row's id, as it was given."""
    time_type: pl.DataType | None = None
    """The type of the column of times, as it was given."""

    def as_given(self, frame: pl.DataFrame) -> Frame:
        """Convert a frame of results to the user's library, so that it can be joined to the frame that they gave.

        Ids and times get back the types that they had, where that loses nothing.
        """
        # A layout may have made several patients of one, with new ids.
        ids = None if self.ids is None else self.ids.unique(maintain_order=True)
        if ids is not None and frame["patient_id"].is_in((texts := id_texts(ids)).implode()).all():
            is_first = texts.is_first_distinct() & texts.is_not_null()
            frame = frame.with_columns(
                ids.filter(is_first)
                .gather(frame["patient_id"].cast(pl.Enum(texts.filter(is_first))).to_physical())
                .alias("patient_id")
            )
        time = frame["time"]
        if isinstance(self.time_type, pl.Datetime) and isinstance(frame.schema["time"], pl.Datetime):
            zone = self.time_type.time_zone
            time = time.dt.cast_time_unit(self.time_type.time_unit)
            frame = frame.with_columns(time.dt.convert_time_zone(zone) if zone else time.dt.replace_time_zone(None))
        elif isinstance(self.time_type, pl.Duration):
            microseconds = (pl.col("time") * MICROSECONDS_PER_HOUR).round().cast(pl.Int64)
            frame = frame.with_columns(microseconds.cast(pl.Duration("us")).cast(self.time_type))
        elif self.time_type == pl.Float32 and time.dtype.is_numeric():
            frame = frame.cast({"time": pl.Float32})
        elif self.time_type and (
            self.time_type == pl.Date or (self.time_type.is_integer() and time.dtype.is_numeric())
        ):
            narrow = time.cast(self.time_type, strict=False)
            frame = frame.with_columns(narrow) if narrow.cast(time.dtype).equals(time) else frame
        return from_polars(frame, self.library)


def id_texts(ids: pl.Series) -> pl.Series:
    """Convert a column of patients' ids to the text that the table reader would make of them."""
    return per_distinct(as_text(with_plain_type(ids), "patient_id"), tidy_or_missing)


def read_readings(
    source: Frame | bytes | str | PathLike[str],
    *,
    library: Library | None = None,
    codes: Mapping[str, Any] | None = None,
    **options: Unpack[types.ReadOptions],
) -> Frame:
    """Read a table, FHIR or HL7 v2 file, a folder or a data frame, as a long frame in each channel's own unit.

    The columns are patient_id, time, channel, value, unit and comparator, which is "<" or ">" for a bound. If some
    patients are stays of one person, `person_id` says whose. The frame is of `library`; by default of the source's
    own, or Polars for a file. `codes` is a site's code map, and `options` are an upload's, with `profile`. What is
    left out or assumed comes as a `ReadingsWarning`.
    """
    with as_data_errors():
        if library not in (None, "polars", "pandas"):
            raise InvalidInputError(
                notice("invalid_option", '{option:library} is neither "polars" nor "pandas". Give one of them.')
            )
        read = read_source(source, ReaderOptions(choices_of(options), validate_as(CodeMap, codes or {})))
    # Instants stay in UTC, since without `timezone` a time with no zone could not be read back.
    return Source(read.readings, library or read.library, read.ids).as_given(long_frame(read.readings))


def read_source(source: object, options: ReaderOptions, *, advice: str = "") -> Source:
    """Read and screen a data frame, a file's bytes or a path, and refuse one with nothing usable.

    It warns of what was left out or assumed. `advice` is added to the last assumption.
    """
    if library := library_of(source):
        cells = to_polars(source)
        readings = read_frame(cells, options)
        roles = surest_roles(cells.columns, Vocabulary(options))
        ids = cells.to_series(roles["patient_id"]) if "patient_id" in roles else None
        time_column = roles.get("time", roles.get("date"))
        read = Source(readings, library, ids, None if time_column is None else cells.dtypes[time_column])
    elif isinstance(source, bytes | str | PathLike):
        read = Source(read_file(source if isinstance(source, bytes) else read_path(source), options))
    else:
        raise InvalidInputError(
            f"Readings cannot be taken from a {type(source).__name__}. Give a pandas or Polars frame, or a file's path."
        )
    readings = read.readings
    if readings.patients.is_empty():
        raise InvalidInputError(readings.why_empty())
    _warn_of(readings, advice)
    return read


def _warn_of(readings: Readings, advice: str) -> None:
    """Give a Python warning for each assumption, with `advice` after the last, and one for all that was left out."""
    for number, warning in enumerate(readings.notices, 1):
        if advice and number == len(readings.notices):
            advised = notice(warning.code, "{cause} {advice}", cause=warning, advice=advice)
            warn_caller(ReadingsWarning(advised, [warning]))
        else:
            warn_caller(ReadingsWarning(warning))
    if readings.skipped:
        counts = readings.left_out_notices()
        summary = notice(
            "readings_left_out",
            "{counts} See {places}, counting from 1.",
            counts=values.listed((count.as_value() for count in counts), " ", most=None),
            places="; ".join(skipped.where for skipped in readings.skipped[:MAX_PLACES_SHOWN]),
        )
        warn_caller(ReadingsWarning(summary, counts))
