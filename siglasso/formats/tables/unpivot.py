"""From a long or a wide table to one row per reading, ready for screening."""

import polars as pl

from siglasso.clinical.channels import AMOUNT_CHANNELS
from siglasso.clinical.names import BLOOD_PRESSURE, CONSTANTS, NEVER_NEGATIVE, name_key
from siglasso.errors import InvalidInputError
from siglasso.formats.tables.cells import (
    Numbers,
    as_text,
    per_distinct,
    split_measurements,
    tidy,
    tidy_or_missing,
    wrong_type,
)
from siglasso.formats.tables.clock import TimeColumn
from siglasso.formats.tables.ignored import check_unread, is_unit, own_comparators, unit_column, without_other_fluids
from siglasso.formats.tables.layout import find_layout
from siglasso.formats.tables.measurements import (
    read_values,
    split_pressures,
    with_comparators,
    with_statuses,
    with_unit,
)
from siglasso.formats.tables.missing import without_missing
from siglasso.formats.tables.patients import note_persons, read_patients
from siglasso.formats.tables.people import UNTIMED, with_births
from siglasso.formats.tables.rows import require_one_header, with_one_time, without_empty_rows, without_flagged_rows
from siglasso.formats.tables.table import FILE, Context, Faults, StayColumn, Table, require_within
from siglasso.formats.tables.vocabulary import CHOSEN, COMMON, UNKNOWN, VAGUE, HeaderMeaning, Vocabulary
from siglasso.formats.times import EXPECTED_TIME
from siglasso.notices import notice, values

_NOTHING = pl.lit(None, pl.String)
MAX_NAMES = 100_000
_SAMPLE = 1000
_NOT_JOINED = notice(
    "skipped_time", "the date and the time of day cannot be read together; {option:column} can ignore either"
)
_NOT_A_TIME = notice("skipped_time", "time is not {expected}", expected=EXPECTED_TIME)
_MINUS_ONE = notice("skipped_value", "-1 is a code for a missing value")


class TableReader:
    def __init__(self, table: Table, context: Context, vocabulary: Vocabulary) -> None:
        self._context, self._vocabulary = context, vocabulary
        table = with_one_time(without_flagged_rows(without_empty_rows(table), vocabulary, context), vocabulary)
        self._table, self._layout = table, (layout := find_layout(table.headers, vocabulary, context))
        if layout.is_long and "unit" not in layout.roles and (index := unit_column(table, layout)) is not None:
            layout.roles["unit"] = layout.unread.pop(layout.unread.index(index))
        context.headers.update(dict.fromkeys((table.places // FILE).unique(), table.headers) if layout.channels else {})
        self._channels = [i for i in layout.channels if layout.terms[i].rank != UNKNOWN or self._holds_numbers(i)]
        signs = {} if layout.is_long else own_comparators(table, layout, self._channels)
        for owner, sign in signs.items():
            layout.companions.setdefault(owner, {}).setdefault("comparator", sign)
        stays = {i for i in layout.unread if layout.terms[i][:2] == ("stay", CHOSEN)}
        self._unread = sorted({*layout.unread, *layout.channels} - {*self._channels, *stays, *signs.values()})
        numeric = [*self._channels, *(layout.roles[role] for role in ("value", "time") if role in layout.roles)]
        self._numbers = Numbers([table.columns[i] for i in numeric], table.origin, context)
        self.is_timed = layout.is_timed
        self.renamed: dict[str, str] = {}

    def candidates(self) -> list[pl.DataFrame]:
        """Those that hold for the whole stay, and have no time, have the column `UNTIMED`."""
        layout, table, faults, shared = self._layout, self._table, Faults(), {}
        with faults.noted():
            shared = self._shared_roles()
        may_be_long = not layout.is_long and all(layout.terms[i].rank == UNKNOWN for i in self._channels)
        check_unread(
            table, layout, self._unread, self._context, faults, may_be_long=may_be_long and not layout.has_unwanted
        )
        with faults.noted():
            self._check_twins()
        names, terms = self._channel_names() if layout.is_long else (None, {})
        rows, frames = self._rows(names, terms, faults), []
        if self._context.stays or self._context.admissions:
            self._context.patients.append(rows.drop_nulls("time").select("place", "patient_id", "time"))
        with faults.noted():
            frames += [] if names is None else [self._long(rows, names, terms)]
            frames += [self._wide(rows, i, shared | layout.companions.get(i, {})) for i in self._channels]
            frames = with_births(frames, table, layout, rows, self._context)
        faults.refuse()
        if not rows["time"].has_nulls():
            return frames
        is_constant = pl.col("channel").is_in(CONSTANTS) & pl.col("value").is_not_null() | (not self.is_timed)
        is_untimed = pl.col("time").is_null() & is_constant
        return [
            frame if UNTIMED in frame.columns else frame.with_columns(is_untimed.alias(UNTIMED)) for frame in frames
        ]

    def events(self) -> pl.DataFrame:
        """Each row's place, patient and time, for a table that holds no readings."""
        rows = self._rows(None, {}, faults := Faults())
        faults.refuse()
        return rows.drop("reason")

    def _rows(self, names: pl.Series | None, terms: dict[str, HeaderMeaning], faults: Faults) -> pl.DataFrame:
        """Each row's place, patient and time. After a fault they are null, so that other faults can be found."""
        layout, table, context = self._layout, self._table, self._context
        stated = [name for name, term in terms.items() if term.role == "patient_id"]
        id_rows = names.is_in(stated) if names is not None and stated else None
        patients, times = (pl.Series(dtype=kind).clear(len(table.places)) for kind in (pl.String, pl.Float64))
        with faults.noted():
            patients = read_patients(table, layout, id_rows, context)
        with faults.noted():
            series = [patients, *([] if names is None else [names])]
            times = TimeColumn(table, layout, self._numbers, context).read(series) if self.is_timed else times
        rows = pl.DataFrame({"place": table.places, "patient_id": patients, "time": times})
        rows = rows.with_columns(reason=_NOTHING)
        for index in (i for i in layout.unread if layout.terms[i].role == "stay" and self.is_timed):
            splits = layout.terms[index].rank == CHOSEN
            context.stays.append(StayColumn(table.headers[index], table.places, self._text(index), splits))
        if "person_id" in layout.roles:
            note_persons(rows["patient_id"], table, layout.roles["person_id"], context)
        if self.is_timed and times.has_nulls():
            with faults.noted():
                require_one_header(table, times.is_null(), self._vocabulary, context)
            joined = {"date", "time"} <= layout.roles.keys()
            rows = context.rule_out(rows, times.is_null(), _NOT_JOINED if joined else _NOT_A_TIME)
        return rows

    def _channel_names(self) -> tuple[pl.Series, dict[str, HeaderMeaning]]:
        names = self._text(self._layout.roles["channel"])
        distinct = names.unique().drop_nulls()
        require_within(len(distinct), MAX_NAMES, "different channels")
        terms = {}
        for written, name in zip(distinct, per_distinct(distinct, tidy), strict=True):
            as_header = self._vocabulary.header(name or "")
            names_patient = as_header.role == "patient_id" and as_header.rank > VAGUE
            term = as_header if names_patient else self._vocabulary.channel(name or "")
            is_unwanted = term.role == "reading" and not self._context.options.keeps(term.channel)
            terms[written] = HeaderMeaning("ignore", CHOSEN) if is_unwanted else term
        return names, terms

    def _long(self, rows: pl.DataFrame, names: pl.Series, terms: dict[str, HeaderMeaning]) -> pl.DataFrame:
        def field(name: str) -> pl.Series:
            found = {written: getattr(term, name) or None for written, term in terms.items()}
            if all(written == value for written, value in found.items()):
                return names
            if not any(found.values()):
                return names.clear(len(names))
            return names.replace_strict(found, default=None, return_dtype=pl.String)

        frame = rows.with_columns(
            channel=field("channel"), unit=field("unit"), cell=self._cells(self._layout.roles["value"])
        )
        frame = without_other_fluids(
            self._qualified(frame, self._layout.roles, None), self._table, self._unread, self._context
        )
        if any(term.default_unit for term in terms.values()):
            frame = frame.with_columns(default_unit=field("default_unit"))
        if others := [written for written, term in terms.items() if term.role != "reading"]:
            frame = frame.filter(~names.is_in(others).fill_null(False))
        return self._finished(frame, terms)

    def _wide(self, rows: pl.DataFrame, index: int, roles: dict[str, int]) -> pl.DataFrame:
        term, cells = self._layout.terms[index], self._cells(index)
        # Most cells of a wide table are empty, and so they are dropped before anything else is done.
        filled = cells.is_not_null() & cells.cast(pl.Float64, strict=False).is_not_nan().fill_null(True)
        kept, cells = filled.arg_true(), cells.filter(filled)
        if cells.cast(pl.Float64, strict=False).has_nulls():
            filled = per_distinct(cells, tidy_or_missing).is_not_null()
            kept, cells = kept.filter(filled), cells.filter(filled)
        frame = rows[kept].with_columns(
            pl.col("place") + index + 1, channel=pl.lit(term.channel), unit=pl.lit(term.unit, pl.String), cell=cells
        )
        frame = self._qualified(
            frame, self._layout.companions.get(index, {}) if term.channel in CONSTANTS else roles, kept
        )
        if self.is_timed and term.channel != "sex" and frame["time"].has_nulls() and cells.dtype == pl.String:
            frame = _with_unit_rows(frame, term.channel, self._context)
        if term.default_unit:
            frame = frame.with_columns(default_unit=pl.lit(term.default_unit))
        frame = self._finished(frame, {self._table.headers[index]: term})
        if term.channel not in CONSTANTS:
            return frame
        # A constant is repeated in every row, but read once.
        once = frame.sort("time", nulls_last=True, maintain_order=True)
        return once.unique([name for name in frame.columns if name not in ("place", "time")], keep="first")

    def _qualified(self, frame: pl.DataFrame, roles: dict[str, int], rows: pl.Series | None) -> pl.DataFrame:
        """Apply the unit, status and comparator columns."""
        columns = {role: self._text(roles[role]) for role in ("unit", "status", "comparator") if role in roles}
        columns = {role: column if rows is None else column.gather(rows) for role, column in columns.items()}
        if "unit" in columns:
            units = per_distinct(columns["unit"], tidy_or_missing)
            is_stated = frame["unit"].null_count() < len(frame)
            frame = with_unit(frame, units, self._context) if is_stated else frame.with_columns(unit=units)
        if "status" in columns:
            frame = with_statuses(frame, columns["status"], self._context)
        if "comparator" in columns and columns["comparator"].null_count() < len(frame):
            frame = with_comparators(frame, columns["comparator"], self._context)
        return frame

    def _finished(self, frame: pl.DataFrame, terms: dict[str, HeaderMeaning]) -> pl.DataFrame:
        channels = {term.channel for term in terms.values()}
        for name, term in terms.items():
            # On a laboratory's report, "Red cells" is a count, so that reading of it is never silent.
            in_doubt = term.channel == "red_cells" and name != term.channel and not term.unit
            if term.rank == COMMON and term.channel and (in_doubt or name_key(term.channel) not in name_key(name)):
                self.renamed[name] = term.channel
        if BLOOD_PRESSURE in channels:
            frame = split_pressures(without_missing(frame, self._vocabulary, self._context), self._context)
        frame = read_values(without_missing(frame, self._vocabulary, self._context), self._numbers, self._context)
        if "default_unit" in frame.columns:
            frame = frame.with_columns(unit=pl.coalesce("unit", "default_unit")).drop("default_unit")
        if sizes := [channel for channel in channels if name_key(channel) in NEVER_NEGATIVE]:
            is_code = pl.col("channel").is_in(sizes) & (pl.col("value") == -1)
            frame = self._context.rule_out(frame, is_code, _MINUS_ONE)
        return frame

    def _shared_roles(self) -> dict[str, int]:
        """The roles that hold for every channel's column. In a wide table, "Unit" is as often the ward."""
        roles = {} if self._layout.is_long else dict(self._layout.roles)
        if self.is_timed and not (self._layout.is_long or self._channels or self._layout.has_unwanted):
            raise InvalidInputError(
                notice(
                    "missing_column",
                    "The table lacks readings: of {columns}, none is a channel's column of numbers. "
                    "Name the channel and value columns with {option:column}, as in {example}.",
                    columns=values.headers(self._table.headers),
                    example=values.option("column", "Test=channel"),
                )
            )
        measured = [i for i in self._channels if self._layout.terms[i].channel not in CONSTANTS]
        if "unit" in roles and len(measured) > 1 and self._layout.terms[roles["unit"]].rank != CHOSEN:
            index = roles.pop("unit")
            if is_unit(self._text(index).unique(), (self._layout.terms[i].channel for i in measured)).any():
                raise InvalidInputError(
                    notice(
                        "ambiguous_column",
                        "The column {column} does not say which channel its units are of. "
                        'Put each in its channel\'s header, as in "Hb (g/L)", '
                        "and ignore this one with {option:column}.",
                        column=values.header(self._table.headers[index]),
                    )
                )
            self._unread.append(index)
        return roles

    def _check_twins(self) -> None:
        """Two columns for one channel, such as `hr` for the hour beside `heart_rate`."""
        terms, table, first = self._layout.terms, self._table, dict[str, int]()
        for index in (i for i in self._channels if terms[i].channel not in AMOUNT_CHANNELS):
            other = first.setdefault(terms[index].channel, index)
            if other == index or terms[index].rank == terms[other].rank == CHOSEN:
                continue
            columns = values.headers(table.headers[i] for i in (other, index))
            channel = values.channel(terms[index].channel)
            one, two = (self._numbers.plain(self._cells(i)) for i in (other, index))
            apart = ((one - two).abs() > (one + two).abs() / 4).drop_nulls()
            is_comparable = terms[index].unit == terms[other].unit and not self._layout.companions
            if is_comparable and 2 * apart.sum() > len(apart):
                raise InvalidInputError(
                    notice(
                        "duplicate_columns",
                        "The columns {columns} are both read as {channel}, but are far apart. "
                        "Map the wrong one with {option:column}, such as to ignore.",
                        columns=columns,
                        channel=channel,
                    )
                )
            self._context.warn(
                notice(
                    "duplicate_columns",
                    "The columns {columns} are both read as {channel}. "
                    "Map one with {option:column} if it is something else.",
                    columns=columns,
                    channel=channel,
                )
            )

    def _holds_numbers(self, index: int) -> bool:
        column = self._table.columns[index]
        if column.dtype != pl.String:
            return column.dtype.is_numeric()
        if not column.drop_nulls().cast(pl.Float64, strict=False).has_nulls():
            return True
        filled = per_distinct(column, tidy_or_missing).drop_nulls()
        parts = split_measurements(filled.gather_every(len(filled) // _SAMPLE + 1))
        return 2 * len(parts.filter(pl.col("number").is_not_null() & pl.col("unit").is_null())) >= len(parts)

    def _text(self, index: int) -> pl.Series:
        return as_text(self._table.columns[index], self._table.headers[index])

    def _cells(self, index: int) -> pl.Series:
        column = self._table.columns[index]
        if column.dtype != pl.String and not column.dtype.is_numeric():
            raise wrong_type(column, self._table.headers[index], "numbers")
        return column


def _with_unit_rows(frame: pl.DataFrame, channel: str, context: Context) -> pl.DataFrame:
    """A unit in a row with no time, as under the header, holds for the rest of its column and file."""
    text = frame["cell"].str.strip_chars().str.replace(r"^[(\[](.*)[)\]]$", "${1}")
    states_unit = frame["time"].is_null() & (is_unit(text, [channel]) | text.is_in(["C", "F", "L"])).fill_null(False)
    stated = frame.select(file=pl.col("place") // FILE, unit=pl.when(states_unit).then(text))
    units = stated.select(pl.col("unit").forward_fill().over("file")).to_series()
    return with_unit(frame, units, context).filter(~states_unit)
