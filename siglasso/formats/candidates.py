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
    status: Stated = "final"
    issued: int = 0
    source: str = ""
    alias: str = ""
    code: str = ""
    reason: Notice | None = None
    """Why it is left out."""

    @property
    def statement(self) -> Statement:
        return Statement(self.time, self.value, self.status, self.issued, self.source, self.alias, self.code)


@dataclass(frozen=True)
class Candidates:
    """Some screened readings. They are made into a data frame only if one is asked for, since that is slow."""

    rows: Sequence[Candidate]
    time_kind: TimeKind
    columns: Sequence[str] = COLUMNS
    """Those of `frame`."""
    bulk: pl.DataFrame | None = None
    """The ordinary rows of a table, which are too many to hold one by one."""
    reasons: Mapping[str, Notice] = field(default_factory=dict)
    """By its message, each reason that `bulk` gives, since a column holds only words."""

    def __len__(self) -> int:
        return len(self.rows) + (0 if self.bulk is None else len(self.bulk))

    def __iter__(self) -> Iterator[Candidate]:
        return chain(() if self.bulk is None else rows_of(self.bulk, self.reasons), self.rows)

    def of_channels(self, names: Collection[str]) -> "Candidates":
        bulk = None if self.bulk is None else self.bulk.filter(pl.col("channel").is_in(list(names)))
        return replace(self, rows=[row for row in self.rows if row.channel in names], bulk=bulk)

    @cached_property
    def frame(self) -> pl.DataFrame:
        """In the order in which they were sent."""
        if self.bulk is not None and not self.rows:
            return self.bulk.select(self.columns)
        frame = pl.DataFrame([self._column(name) for name in ("place", *self.columns)])
        if self.bulk is not None:
            frame = self.bulk.select(frame.columns).merge_sorted(frame, "place")
        return frame.drop("place")

    def _column(self, name: str) -> pl.Series:
        index = Candidate._fields.index(name)
        cells = [row.reason and row.reason.message if name == "reason" else row[index] for row in self.rows]
        if name == "time" and self.time_kind == "timestamp":
            return pl.Series(name, cells, pl.Int64).cast(pl.Datetime("us", "UTC"))
        return pl.Series(name, cells, _NUMBERS.get(name, pl.String))


def rows_of(table: pl.DataFrame, reasons: Mapping[str, Notice]) -> Iterator[Candidate]:
    """A table's rows. A field that it has no column for takes its default. `reasons` are by their messages."""
    columns = [
        table[name].to_physical().to_list() if name in table.columns else repeat(Candidate._field_defaults[name])
        for name in Candidate._fields
    ]
    if "reason" in table.columns:
        columns[-1] = [message and reason_for(message, reasons) for message in columns[-1]]
    return map(Candidate._make, zip(*columns, strict=False))


def reason_for(message: str, reasons: Mapping[str, Notice]) -> Notice:
    """The reason behind a message in a table's column. One that quotes a cell is made in the column alone."""
    return reasons.get(message) or as_notice("skipped_other", message)
