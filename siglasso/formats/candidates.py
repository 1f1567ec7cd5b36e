"""The one row type of a reading, from the reader that finds it, through the screen, to whoever uses it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any, NamedTuple

import polars as pl

from siglasso.formats.amendments.statements import Stated, Statement
from siglasso.formats.times import TimeKind
from siglasso.notices import Notice, as_notice

COLUMNS = ("patient_id", "time", "channel", "value")
_NUMBERS = {"place": pl.UInt32, "time": pl.Float64, "value": pl.Float64}


class Candidate(NamedTuple):
    """A reading as a reader found it. Until it has been screened, it may lack a patient, time, channel or value."""

    place: int
    """Its number in what was sent, which a reader can put into words."""
    patient_id: Any
    time: Any
    """Microseconds since 1970, or hours."""
    channel: Any
    value: Any
    """As it was sent. Once it has passed the screen, in the channel's own unit."""
    unit: str | None = None
    """As it was sent."""
    bound: str | None = None
    """The sign, < or >, if the true value is only known to be past `value`."""
    status: Stated = "final"
    issued: int = 0
    source: str = ""
    alias: str = ""
    code: str = ""
    reason: Notice | None = None
    """Why it is left out."""

    @property
    def statement(self) -> Statement:
        """This row as a `Statement`, the form in which corrections and withdrawals are matched to results."""
        return Statement(self.time, self.value, self.status, self.issued, self.source, self.alias, self.code)


@dataclass(frozen=True)
class Candidates:
    """A collection of screened readings. It is made into a data frame only if one is asked for, since that is slow."""

    rows: Sequence[Candidate]
    time_kind: TimeKind
    columns: Sequence[str] = COLUMNS
    """The columns that `frame` has."""
    bulk: pl.DataFrame | None = None
    """The ordinary rows of a table, which are too many to hold one by one."""
    reasons: Mapping[str, Notice] = field(default_factory=dict)
    """By its message, each reason that `bulk` gives, since a column holds only words."""

    def __len__(self) -> int:
        return len(self.rows) + (0 if self.bulk is None else len(self.bulk))

    def __iter__(self) -> Iterator[Candidate]:
        return chain(() if self.bulk is None else rows_of(self.bulk, self.reasons), self.rows)

    def of_channels(self, names: Collection[str]) -> "Candidates":
        """A copy with only the readings of these channels."""
        bulk = None if self.bulk is None else self.bulk.filter(pl.col("channel").is_in(list(names)))
        return replace(self, rows=[row for row in self.rows if row.channel in names], bulk=bulk)

    @cached_property
    def frame(self) -> pl.DataFrame:
        """The readings as a data frame, in the order in which they were sent."""
        if self.bulk is not None and not self.rows:
            return self.bulk.select(self.columns)
        frame = pl.DataFrame([self._column(name) for name in ("place", *self.columns)])
        if self.bulk is not None:
            frame = self.bulk.select(frame.columns).merge_sorted(frame, "place")
        return frame.drop("place")

    def _column(self, name: str) -> pl.Series:
        """Make a column of one field of `rows`."""
        index = Candidate._fields.index(name)
        cells: list[Any] = [row[index] for row in self.rows]
        if name == "reason":
            cells = [reason.message if reason else None for reason in cells]
        if name == "time" and self.time_kind == "timestamp":
            return pl.Series(name, cells, pl.Int64).cast(pl.Datetime("us", "UTC"))
        return pl.Series(name, cells, _NUMBERS.get(name, pl.String))


def rows_of(table: pl.DataFrame, reasons: Mapping[str, Notice]) -> Iterator[Candidate]:
    """Turn a table's rows into candidates. A field with no column takes its default. `reasons` are by message."""
    columns = [
        table[name].to_physical().to_list() if name in table.columns else repeat(Candidate._field_defaults[name])
        for name in Candidate._fields
    ]
    if "reason" in table.columns:
        columns[-1] = [reason_for(message, reasons) if message else None for message in columns[-1]]
    return map(Candidate._make, zip(*columns, strict=False))


def reason_for(message: str, reasons: Mapping[str, Notice]) -> Notice:
    """Find the reason behind a message in a table's column. One that is not in `reasons` is `skipped_other`."""
    return reasons.get(message) or as_notice("skipped_other", message)
