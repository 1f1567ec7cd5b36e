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
from siglasso.formats.tables.table import simplified
from siglasso.formats.tables.vocabulary import Vocabulary
from siglasso.formats.times import MICROSECONDS_PER_HOUR
from siglasso.frames.conversion import Frame, Library, from_polars, library_of, to_polars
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

    def as_given(self, frame: pl.DataFrame) -> Frame:
        """With ids and times of the types that they had where that loses nothing, so that the frames can be joined."""
        # A layout may have made several patients of one, with new ids.
        ids = None if self.ids is None else self.ids.unique(maintain_order=True)
        if ids is not None and frame["patient_id"].is_in((read := id_texts(ids)).implode()).all():
            once = read.is_first_distinct() & read.is_not_null()
            frame = frame.with_columns(
                ids.filter(once)
                .gather(frame["patient_id"].cast(pl.Enum(read.filter(once))).to_physical())
                .alias("patient_id")
            )
        time = frame["time"]
        if isinstance(self.time_type, pl.Datetime) and isinstance(frame.schema["time"], pl.Datetime):
            zone, time = self.time_type.time_zone, time.dt.cast_time_unit(self.time_type.time_unit)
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
    """Ids as the reader has them."""
    return per_distinct(as_text(simplified(ids), "patient_id"), tidy_or_missing)


def read_readings(
    source: Frame | bytes | str | PathLike[str],
    *,
    library: Library | None = None,
    codes: Mapping[str, Any] | None = None,
    **options: Unpack[types.ReadOptions],
) -> Frame:
    """A table, FHIR or HL7 v2 file, a folder or a data frame, as a long frame in each channel's own unit.

    The columns are patient_id, time, channel, value, unit and comparator, which is "<" or ">" for a bound. If some
    patients are stays of one person, `person_id` says whose. The frame is of `library`; by default of the source's
    own, or Polars for a file. `codes` is a site's code map, and `options` are an upload's, with `profile`. What is
    left out or assumed comes as a `ReadingsWarning`.
    """
    with as_data_errors():
        if library not in (None, "polars", "pandas"):
            raise InvalidInputError('`library` is neither "polars" nor "pandas". Give one of them.')
        found = read_source(source, ReaderOptions(choices_of(options), validate_as(CodeMap, codes or {})))
    # Instants stay in UTC, since without `timezone` a time with no zone could not be read back.
    return Source(found.readings, library or found.library, found.ids).as_given(long_frame(found.readings))


def read_source(source: object, options: ReaderOptions, *, advice: str = "") -> Source:
    """It warns of what was left out or assumed, and refuses a source with nothing usable."""
    if library := library_of(source):
        cells = to_polars(source)
        readings = read_frame(cells, options)
        roles = surest_roles(cells.columns, Vocabulary(options))
        ids = cells.to_series(roles["patient_id"]) if "patient_id" in roles else None
        clock = roles.get("time", roles.get("date"))
        found = Source(readings, library, ids, None if clock is None else cells.dtypes[clock])
    elif isinstance(source, bytes | str | PathLike):
        found = Source(read_file(source if isinstance(source, bytes) else read_path(source), options))
    else:
        raise InvalidInputError(
            f"Readings cannot be taken from a {type(source).__name__}. Give a pandas or Polars frame, or a file's path."
        )
    readings = found.readings
    if readings.patients.is_empty():
        raise InvalidInputError(readings.why_empty())
    for place, warning in enumerate(readings.warnings, 1):
        warn_caller(f"{warning} {advice * (place == len(readings.warnings))}".rstrip(), ReadingsWarning)
    if readings.skipped:
        places = "; ".join(skipped.where for skipped in readings.skipped[:MAX_PLACES_SHOWN])
        warn_caller(" ".join([*readings.left_out_in_words(), f"See {places}, counting from 1."]), ReadingsWarning)
    return found
