"""Between a user's data frame and Polars, column by column, so that pandas needs no PyArrow."""

from collections import Counter
from datetime import UTC, datetime
from typing import Any, Literal

import narwhals as nw
import numpy as np
import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.options import ReaderOptions
from siglasso.formats.tables.vocabulary import UNKNOWN, Vocabulary
from siglasso.notices import notice
from siglasso.notices.values import headers

Frame = Any
"""A pandas or Polars data frame. pandas is optional, so it cannot be named here."""
Library = Literal["polars", "pandas"]
_VOCABULARY = Vocabulary(ReaderOptions())


def library_of(value: object) -> Library | None:
    """Which library a data frame is of, or None if the value is not a data frame."""
    if isinstance(value, pl.DataFrame | pl.LazyFrame):
        return "polars"
    return "pandas" if nw.dependencies.is_pandas_dataframe(value) else None


def to_polars(frame: Frame) -> pl.DataFrame:
    """Convert a pandas, Polars or lazy frame to a Polars frame.

    A pandas index counts as columns if it holds times, or has names and does more than number the rows. A pandas frame
    with two columns of one name is refused.
    """
    if library_of(frame) == "polars":
        collected: pl.DataFrame = frame.lazy().collect()
        return collected
    names = [str(name) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InvalidInputError(
            notice(
                "duplicate_columns",
                "The frame has more than one column named {columns}. Rename or drop one.",
                columns=headers(repeated),
            )
        )
    columns = {name: frame.iloc[:, place] for place, name in enumerate(names)}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        only_numbers_rows = (
            values.dtype.kind in "iu" and values.is_unique and _VOCABULARY.header(str(name)).rank == UNKNOWN
        )
        if (name is not None and not only_numbers_rows) or values.dtype.kind in "mM":
            columns.setdefault("time" if name is None else str(name), values.to_series())
    return pl.DataFrame([_from_pandas(column).alias(name) for name, column in columns.items()])


def to_series(values: Any) -> pl.Series:
    """Convert a Polars or pandas series, an array or a list to a Polars series."""
    if isinstance(values, pl.Series):
        return values
    if nw.dependencies.is_pandas_index(values):
        return _from_pandas(values.to_series())
    if nw.dependencies.is_pandas_series(values):
        return _from_pandas(values)
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        return _from_array(values)
    return _from_objects(list(values))


def from_polars(frame: pl.DataFrame, library: Library) -> Frame:
    """Convert a Polars frame to one of this library, keeping the zones of its times."""
    if library == "polars":
        return frame
    columns = {column.name: column.to_list() if column.dtype == pl.Date else column.to_numpy() for column in frame}
    converted = nw.from_dict(columns, backend="pandas")
    zones = {name: kind.time_zone for name, kind in frame.schema.items() if isinstance(kind, pl.Datetime)}
    return converted.with_columns(
        nw.col(name).dt.replace_time_zone("UTC").dt.convert_time_zone(zone) for name, zone in zones.items() if zone
    ).to_native()


def _from_pandas(column: Any) -> pl.Series:
    """Convert one pandas column, with null for whatever pandas counts as missing."""
    if column.dtype.name == "category":
        return _from_pandas(column.astype(object))
    kind = column.dtype.kind
    zone = column.dt.tz if kind == "M" else None
    if zone is not None:
        instants = _from_array(column.dt.tz_convert("UTC").dt.tz_localize(None).to_numpy()).dt.replace_time_zone("UTC")
        return instants.dt.convert_time_zone(zone.key) if getattr(zone, "key", None) else instants
    if kind in "mM" or (kind in "iufb" and (isinstance(column.dtype, np.dtype) or not column.hasnans)):
        return _from_array(column.to_numpy())
    return _from_objects(column.astype(object).where(column.notna(), None).tolist())


def _from_array(values: np.ndarray[Any, Any]) -> pl.Series:
    """Convert a NumPy array, with null for NaN, and with times and durations in microseconds."""
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]")
    return pl.Series(values, nan_to_null=True)


def _from_objects(values: list[Any]) -> pl.Series:
    """Convert Python objects to a series. Mixed kinds, such as 9.1 and "<5", become text, to be read as in a CSV."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds and all(issubclass(kind, datetime) for kind in kinds):
        zoned = {value.tzinfo is not None for value in values if value is not None}
        if len(zoned) == 1:
            return pl.Series([value.astimezone(UTC) if value and value.tzinfo else value for value in values])
    try:
        if len(kinds) == 1 and (typed := pl.Series(values)).dtype != pl.Object:
            return typed
    except (TypeError, OverflowError, ValueError):
        pass
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
