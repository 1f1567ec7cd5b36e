"""Reads the time of each row of a table, as hours or as an instant."""

import re

import numpy as np
import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.tables.cells import NumberReader, per_distinct, split_measurements, tidy_or_missing, wrong_type
from siglasso.formats.tables.dates import COMPACT, INSTANT, in_range, localised, read_timestamps
from siglasso.formats.tables.layout import TableLayout
from siglasso.formats.tables.table import Context, Table
from siglasso.formats.times import MAX_HOURS, MICROSECONDS_PER_HOUR, MIXED_KINDS_REMEDY
from siglasso.notices import notice, remedy, values
from siglasso.quoting import quoted

_UNITS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "hours"),
    **dict.fromkeys(("min", "mins", "minutes"), "minutes"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "seconds"),
    **dict.fromkeys(("d", "days"), "days"),
}
_PER_HOUR = {"hours": 1, "minutes": 60, "seconds": 3600, "days": 1 / 24}
_ELAPSED = r"^(?P<sign>-)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?$"
_NO_DATE = r"^(?:(?:1899-12-3[01]|19(?:00|04|70)-01-01)|(?:3[01][/.]12|12/3[01])[/.]1899|0?[01][/.]0?[01][/.]1900)[ T]"
"""What spreadsheets and databases put before a time of day that has no date."""
_SAYS_HOURS = re.compile(r"(?i)hour|(?<![a-z])hrs?(?![a-z])|(?<![a-z])h$")
_LONG_STAY_HOURS = 1000
_EXCEL_DAYS = (36_526, 55_153)
"""The years 2000 to 2050."""
_EXCEL_DAY_OF_1970 = 25_569
_READ_AS_EXCEL_DATES = notice(
    "time_unit_assumed", "Dates that are plain numbers were read as Excel's, in its 1900 date system."
)
_READ_AS_ELAPSED = notice(
    "time_unit_assumed", "Times such as 07:30 have no date, and were read as hours and minutes elapsed."
)


class TimeColumn:
    """Reads a table's time column, together with its date column if it has one."""

    def __init__(self, table: Table, layout: TableLayout, numbers: NumberReader, context: Context) -> None:
        self._table, self._layout, self._numbers, self._context = table, layout, numbers, context
        self._index = layout.roles.get("time", layout.roles.get("date", 0))
        # What the header adds in brackets or as a suffix: a unit of time, or a zone.
        self._header_note = (layout.meanings[self._index].unit or "").casefold()
        self._unit = context.options.choices.time_unit or _UNITS.get(self._header_note) or context.time_unit
        self._in_utc = self._header_note in ("utc", "gmt", "z")

    def read(self, series_keys: list[pl.Series]) -> pl.Series:
        """Give each row's time, as hours or as an instant in UTC, and null where it cannot be read.

        `series_keys` are the columns that tell the rows of one patient and channel from the others. It refuses a column
        of the wrong type, of mixed kinds of time, or whose unit or order of dates is ambiguous.
        """
        column, places = self._table.columns[self._index], self._table.places
        has_date = {"date", "time"} <= self._layout.roles.keys()
        if isinstance(column.dtype, pl.Datetime) and has_date:
            column = self._without_placeholder_dates(column)
        if isinstance(column.dtype, pl.Datetime):
            if column.dtype.time_zone or self._in_utc:
                return in_range(column).cast(INSTANT)
            return localised(column, places, self._context)
        if isinstance(column.dtype, pl.Duration):
            return self._within_limit(column.dt.total_microseconds() / MICROSECONDS_PER_HOUR)
        if column.dtype != pl.String and not column.dtype.is_numeric():
            raise wrong_type(column, self._table.headers[self._index], "numbers of hours or timestamps")
        if has_date:
            return self._timestamps(self._with_dates(column))
        if column.dtype == pl.String and column.head(1).str.contains(r"^\d{4}-").any():
            if not (instants := self._timestamps(column)).has_nulls():
                return instants
        elif (numbers := self._numbers.plain(column)).null_count() == column.null_count():
            return self._from_numbers(numbers, column)
        return self._read_mixed(per_distinct(column, tidy_or_missing), series_keys)

    def _read_mixed(self, text: pl.Series, series_keys: list[pl.Series]) -> pl.Series:
        """Read text that may be numbers, times with no date, or timestamps. Refuse a column of more than one kind."""
        places, where = self._table.places, self._context.where
        parts = split_measurements(text)
        bare = parts.select(pl.when(pl.col("bound").is_null() & pl.col("unit").is_null()).then("number")).to_series()
        numbers = self._numbers.plain(text).fill_null(self._numbers.careful(bare, places)).fill_nan(None)
        if self._unit is None:
            numbers = _null_where(text.str.contains(COMPACT), numbers)
        elapsed = self._elapsed(text, series_keys)
        instants = self._timestamps(_null_where(numbers.is_not_null(), text))
        kinds = {"a number": numbers, "a time with no date": elapsed, "a timestamp": instants}
        places_by_kind = {kind: places.filter(times.is_not_null()) for kind, times in kinds.items()}
        examples = [
            values.listed([where(rows[0]), values.text(kind)], " has ")
            for kind, rows in places_by_kind.items()
            if len(rows)
        ]
        if len(examples) > 1:
            raise InvalidInputError(
                notice(
                    "mixed_time_kinds",
                    "The kinds of time are mixed: {examples}. {advice}",
                    examples=values.listed(examples, " and "),
                    advice=MIXED_KINDS_REMEDY,
                )
            )
        if len(places_by_kind["a number"]):
            return self._from_numbers(numbers, text)
        return instants if len(places_by_kind["a timestamp"]) else elapsed

    def _timestamps(self, text: pl.Series) -> pl.Series:
        """Read text as instants in UTC, heeding a header which says that the times are in UTC."""
        return read_timestamps(text, self._table.places, self._context, in_utc=self._in_utc)

    def _without_placeholder_dates(self, moments: pl.Series) -> pl.Series:
        """Turn moments into text if any has a placeholder date, so that the date column can take its place.

        Otherwise they are returned as they are, with a warning if the date column disagrees with them.
        """
        text = moments.dt.to_string("%Y-%m-%d %H:%M:%S%.f")
        if text.str.contains(_NO_DATE).any():
            return text
        self._warn_of_two_dates(self._dates(), text)
        return moments

    def _dates(self) -> pl.Series:
        """The date column as text."""
        index = self._layout.roles["date"]
        date = self._table.columns[index]
        if date.dtype.is_nested() or date.dtype in (pl.Binary, pl.Duration):
            raise wrong_type(date, self._table.headers[index], "dates")
        date = in_range(date).dt.date() if isinstance(date.dtype, pl.Datetime) else date
        return per_distinct(date.cast(pl.String), tidy_or_missing)

    def _warn_of_two_dates(self, date: pl.Series, time: pl.Series) -> None:
        """Warn if the time column holds dates that differ from those in the date column.

        Dates are compared by their sorted figures, which are the same whatever order they are written in.
        """
        figures = pl.all().str.extract(r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})").str.extract_all(r"\d+")
        pairs = pl.DataFrame({"date": date, "time": time.str.head(10)}).unique().select(figures).drop_nulls()
        pairs = pairs.select(pl.all().list.eval(pl.element().cast(pl.Int64, strict=False) % 100).list.sort())
        if (pairs["date"] != pairs["time"]).any():
            dates, times = (values.header(self._table.headers[self._layout.roles[role]]) for role in ("date", "time"))
            self._context.warn(
                notice(
                    "dates_disagree",
                    "The columns {dates} and {times} give different dates, and those of {times} were used. "
                    "If that is wrong, send only the time of day in it.",
                    dates=dates,
                    times=times,
                )
            )

    def _with_dates(self, time: pl.Series) -> pl.Series:
        """Join the date column and the times of day into one text a row. A time that has its own date keeps it.

        Excel's numbers for days and times are understood, and so is 0730. A row with no usable time of day is null.
        """
        date = self._dates()
        time = per_distinct(time.cast(pl.String), lambda text: tidy_or_missing(text).str.replace(_NO_DATE, ""))
        self._warn_of_two_dates(date, time)
        day, clock = pl.col("date"), pl.col("time")
        serial, fraction = (part.str.replace(",", ".").cast(pl.Float64, strict=False) for part in (day, clock))
        is_serial = serial.is_between(*_EXCEL_DAYS) & (serial == serial.floor())
        day = pl.coalesce(_from_excel(pl.when(is_serial).then(serial)).dt.to_string("%Y-%m-%d"), day)
        as_clock = _from_excel(pl.when(is_serial & fraction.is_between(0, 1, "left")).then(fraction))
        clock = pl.coalesce(as_clock.dt.to_string("%H:%M:%S"), clock.str.replace(r"^(\d\d)(\d\d)$", "${1}:${2}"))
        joined = (
            pl.when(clock.str.contains(r"^\d{1,4}[-/.]\w+[-/.]\d+[ T]"))
            .then(clock)
            .when(clock.str.contains(":"))  # 7.50 could be ten to eight or half past seven.
            .then(day.str.replace(r"[ T]0?0:00(:00(\.0+)?)?$", "") + " " + clock)
        )
        return pl.DataFrame({"date": date, "time": time}).select(joined).to_series()

    def _from_numbers(self, numbers: pl.Series, written: pl.Series) -> pl.Series:
        """Turn times that are plain numbers into hours or instants, by their unit.

        With no unit they are hours, unless they look like dates: those are read as such if that is sure, and else
        refused. `written` is the column as it was sent. The unit is the option `time_unit`, or else the header's, or
        else the known layout's.
        """
        unit = self._unit
        finite = numbers.filter(numbers.is_finite())
        if unit is None and len(finite):
            sample = written.filter(numbers.is_finite()).head(1000).cast(pl.String)
            if sample.str.contains(COMPACT).all():
                return self._timestamps(written.cast(pl.String))
            is_date = "time" not in self._layout.roles
            like_excel = finite.is_between(*_EXCEL_DAYS).all()
            if like_excel and (is_date or re.search("(?i)date|stamp", self._table.headers[self._index])):
                unit = "excel"
                self._context.warn(_READ_AS_EXCEL_DATES)
            elif (
                is_date
                or like_excel
                or self._header_note
                or (finite > MAX_HOURS).all()
                or sample.str.contains(r"^0\d{3}$").any()
            ):
                raise InvalidInputError(
                    notice(
                        "ambiguous_time_unit",
                        "The column {column} has numbers such as {number}, which may not be hours. {remedy}",
                        column=values.header(self._table.headers[self._index]),
                        number=quoted(sample[0]),
                        remedy=remedy(
                            "time_unit",
                            "to hours, minutes, seconds, days, excel (Excel's dates) or unix (seconds since 1970)",
                        ),
                    )
                )
        if unit is None and len(finite):
            self._warn_of_hours(finite)
        if unit == "excel":
            local = numbers.to_frame("days").select(_from_excel(pl.col("days"))).to_series()
            return (
                in_range(local).cast(INSTANT) if self._in_utc else localised(local, self._table.places, self._context)
            )
        if unit == "unix":
            return in_range((numbers * 1e6).round().cast(pl.Int64, strict=False).cast(INSTANT))
        if unit in (None, "hours"):
            return self._within_limit(numbers)
        return self._within_limit(pl.Series(numbers.to_numpy() / _PER_HOUR[unit]))

    def _warn_of_hours(self, hours: pl.Series) -> None:
        """Warn that numbers were taken as hours, unless the header says so.

        The header `time` is the service's own, in which numbers are hours, so it is warned of only if they are large.
        """
        header = self._table.headers[self._index]
        if not _SAYS_HOURS.search(header) and (header != "time" or (hours > _LONG_STAY_HOURS).any()):
            self._context.warn(
                notice(
                    "time_unit_assumed",
                    "The numbers in {column} were taken as hours. {remedy}",
                    column=values.header(header),
                    remedy=remedy("time_unit", "if they are not"),
                )
            )

    def _elapsed(self, text: pl.Series, series_keys: list[pl.Series]) -> pl.Series:
        """Read HH:MM with no date as hours elapsed, with a warning. Any other text is null.

        If none is past 24:00, it refuses times that go back within one series of `series_keys`, as times of day do at
        midnight. With hours as the stated unit, it neither warns nor refuses.
        """
        parts = text.str.extract_groups(_ELAPSED).struct.unnest()
        whole, minutes, seconds = (
            parts[name].cast(pl.Float64, strict=False) for name in ("hours", "minutes", "seconds")
        )
        size = whole.to_numpy() + minutes.to_numpy() / 60 + seconds.fill_null(0).to_numpy() / 3600
        hours = pl.Series(np.where(parts["sign"].is_not_null().to_numpy(), -size, size), nan_to_null=True)
        if self._unit == "hours" or hours.null_count() == len(hours):
            return hours
        rows = pl.DataFrame(
            {"hours": hours, "place": self._table.places} | {str(i): key for i, key in enumerate(series_keys)}
        )
        going_back = rows.drop_nulls("hours").filter(pl.col("hours").diff().over(rows.columns[2:]) < 0)
        if len(going_back) and (hours <= 24).all():
            raise InvalidInputError(
                notice(
                    "ambiguous_time_unit",
                    "In {where}, a time with no date goes back, as if midnight had passed. Add a date column, "
                    "or set {option:time_unit} to hours if these are hours and minutes elapsed.",
                    where=self._context.where(going_back["place"][0]),
                )
            )
        self._context.warn(_READ_AS_ELAPSED)
        return hours

    @staticmethod
    def _within_limit(hours: pl.Series) -> pl.Series:
        """Make null the hours that are too large to be a time."""
        within = hours.abs() <= MAX_HOURS
        return hours if within.all() else _null_where(~within, hours)


def _null_where(excluded: pl.Series, column: pl.Series) -> pl.Series:
    return pl.select(pl.when(~excluded).then(column)).to_series()


def _from_excel(days: pl.Expr) -> pl.Expr:
    """Turn Excel's numbers of days into moments, to the second, since a saved number has too few digits for more."""
    microseconds = ((days - _EXCEL_DAY_OF_1970) * 86_400).round() * 1e6
    return microseconds.cast(pl.Int64, strict=False).cast(pl.Datetime("us"))
