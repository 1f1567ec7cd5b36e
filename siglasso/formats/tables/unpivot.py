"""Turns a long or a wide table into one row per reading, ready for screening."""

import polars as pl

from siglasso.clinical.channels import AMOUNT_CHANNELS
from siglasso.clinical.names import BLOOD_PRESSURE, CONSTANTS, NEVER_NEGATIVE, name_key
from siglasso.errors import InvalidInputError
from siglasso.formats.tables.cells import (
    NumberReader,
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

_NO_REASON = pl.lit(None, pl.String)
MAX_NAMES = 100_000
_SAMPLE = 1000
_NOT_JOINED = notice(
    "skipped_time", "the date and the time of day cannot be read together; {option:column} can ignore either"
)
_NOT_A_TIME = notice("skipped_time", "time is not {expected}", expected=EXPECTED_TIME)
_MINUS_ONE = notice("skipped_value", "-1 is a code for a missing value")


class TableReader:
    """Reads one table into candidates: rows of place, patient, time, channel, value and unit, not yet screened.

    Making one drops empty rows and those flagged as errors, and refuses headers that are lacking or ambiguous.
    """

    def __init__(self, table: Table, context: Context, vocabulary: Vocabulary) -> None:
        self._context, self._vocabulary = context, vocabulary
        table = with_one_time(without_flagged_rows(without_empty_rows(table), vocabulary, context), vocabulary)
        layout = find_layout(table.headers, vocabulary, context)
        self._table, self._layout = table, layout
        if layout.is_long and "unit" not in layout.roles and (index := unit_column(table, layout)) is not None:
            layout.roles["unit"] = layout.unread.pop(layout.unread.index(index))
        if layout.channels:
            context.headers.update(dict.fromkeys((table.places // FILE).unique(), table.headers))
        self._channels = [i for i in layout.channels if layout.meanings[i].rank != UNKNOWN or self._holds_numbers(i)]
        signs = {} if layout.is_long else own_comparators(table, layout, self._channels)
        for owner, sign in signs.items():
            layout.companions.setdefault(owner, {}).setdefault("comparator", sign)
        stays = {i for i in layout.unread if layout.meanings[i][:2] == ("stay", CHOSEN)}
        self._unread = sorted({*layout.unread, *layout.channels} - {*self._channels, *stays, *signs.values()})
        numeric = [*self._channels, *(layout.roles[role] for role in ("value", "time") if role in layout.roles)]
        self._numbers = NumberReader([table.columns[i] for i in numeric], table.origin, context)
        self.is_timed = layout.is_timed
        self.renamed: dict[str, str] = {}
        """By each common name that is worth a warning, the channel that it was read as."""

    def candidates(self) -> list[pl.DataFrame]:
        """Read the table into frames of candidates: one for a long table's rows, and one for each channel's column.

        Those that hold for the whole stay, and have no time, are marked in the column `UNTIMED`. The table's faults are
        gathered into one refusal.
        """
        layout, table = self._layout, self._table
        faults = Faults()
        shared = {}
        with faults.noted():
            shared = self._shared_roles()
        may_be_long = not layout.is_long and all(layout.meanings[i].rank == UNKNOWN for i in self._channels)
        check_unread(
            table, layout, self._unread, self._context, faults, may_be_long=may_be_long and not layout.has_unwanted
        )
        with faults.noted():
            self._check_duplicate_channels()
        names, meanings = self._channel_names() if layout.is_long else (None, {})
        rows = self._rows(names, meanings, faults)
        frames = []
        if self._context.stays or self._context.admissions:
            self._context.patients.append(rows.drop_nulls("time").select("place", "patient_id", "time"))
        with faults.noted():
            if names is not None:
                frames.append(self._long_candidates(rows, names, meanings))
            frames += [self._wide_candidates(rows, i, shared | layout.companions.get(i, {})) for i in self._channels]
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
        """Read each row's place, patient and time, for a table that holds no readings."""
        faults = Faults()
        rows = self._rows(None, {}, faults)
        faults.refuse()
        return rows.drop("reason")

    def _rows(self, names: pl.Series | None, meanings: dict[str, HeaderMeaning], faults: Faults) -> pl.DataFrame:
        """Read each row's place, patient and time, and record any stay or person columns in the context.

        After a fault the patients or times are null, so that other faults can be found. `names` and `meanings` are what
        `_channel_names` gives for a long table. A row whose time is unreadable gets a reason.
        """
        layout, table, context = self._layout, self._table, self._context
        id_names = [name for name, meaning in meanings.items() if meaning.role == "patient_id"]
        id_rows = names.is_in(id_names) if names is not None and id_names else None
        patients, times = (pl.Series(dtype=kind).clear(len(table.places)) for kind in (pl.String, pl.Float64))
        with faults.noted():
            patients = read_patients(table, layout, id_rows, context)
        with faults.noted():
            if self.is_timed:
                series_keys = [patients] if names is None else [patients, names]
                times = TimeColumn(table, layout, self._numbers, context).read(series_keys)
        rows = pl.DataFrame({"place": table.places, "patient_id": patients, "time": times})
        rows = rows.with_columns(reason=_NO_REASON)
        for index in (i for i in layout.unread if layout.meanings[i].role == "stay" and self.is_timed):
            splits = layout.meanings[index].rank == CHOSEN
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
        """Give a long table's channel column as text, and what each different name in it means.

        A name such as RecordID states the patient, and a channel that `keep` rules out means "ignore".
        """
        names = self._text(self._layout.roles["channel"])
        distinct = names.unique().drop_nulls()
        require_within(len(distinct), MAX_NAMES, "different channels")
        meanings = {}
        for written, name in zip(distinct, per_distinct(distinct, tidy), strict=True):
            as_header = self._vocabulary.header(name or "")
            names_patient = as_header.role == "patient_id" and as_header.rank > VAGUE
            meaning = as_header if names_patient else self._vocabulary.channel(name or "")
            is_unwanted = meaning.role == "reading" and not self._context.options.keeps(meaning.channel)
            meanings[written] = HeaderMeaning("ignore", CHOSEN) if is_unwanted else meaning
        return names, meanings

    def _long_candidates(
        self, rows: pl.DataFrame, names: pl.Series, meanings: dict[str, HeaderMeaning]
    ) -> pl.DataFrame:
        """Make the candidates of a long table, one for each row that names a wanted channel."""

        def column_of(attribute: str) -> pl.Series:
            by_name = {written: getattr(meaning, attribute) or None for written, meaning in meanings.items()}
            if all(written == value for written, value in by_name.items()):
                return names
            if not any(by_name.values()):
                return names.clear(len(names))
            return names.replace_strict(by_name, default=None, return_dtype=pl.String)

        frame = rows.with_columns(
            channel=column_of("channel"), unit=column_of("unit"), cell=self._cells(self._layout.roles["value"])
        )
        frame = without_other_fluids(
            self._with_qualifiers(frame, self._layout.roles, None), self._table, self._unread, self._context
        )
        if any(meaning.default_unit for meaning in meanings.values()):
            frame = frame.with_columns(default_unit=column_of("default_unit"))
        if others := [written for written, meaning in meanings.items() if meaning.role != "reading"]:
            frame = frame.filter(~names.is_in(others).fill_null(False))
        return self._with_values(frame, meanings)

    def _wide_candidates(self, rows: pl.DataFrame, index: int, roles: dict[str, int]) -> pl.DataFrame:
        """Make the candidates of one channel's column, one for each filled cell.

        `roles` gives the columns that hold its unit, status and comparator. An age or a sex that is repeated in many
        rows is read once, at its earliest time.
        """
        meaning, cells = self._layout.meanings[index], self._cells(index)
        # Most cells of a wide table are empty, and so they are dropped before anything else is done.
        filled = cells.is_not_null() & cells.cast(pl.Float64, strict=False).is_not_nan().fill_null(True)
        kept, cells = filled.arg_true(), cells.filter(filled)
        if cells.cast(pl.Float64, strict=False).has_nulls():
            filled = per_distinct(cells, tidy_or_missing).is_not_null()
            kept, cells = kept.filter(filled), cells.filter(filled)
        frame = rows[kept].with_columns(
            pl.col("place") + index + 1,
            channel=pl.lit(meaning.channel),
            unit=pl.lit(meaning.unit, pl.String),
            cell=cells,
        )
        frame = self._with_qualifiers(
            frame, self._layout.companions.get(index, {}) if meaning.channel in CONSTANTS else roles, kept
        )
        if self.is_timed and meaning.channel != "sex" and frame["time"].has_nulls() and cells.dtype == pl.String:
            frame = _with_unit_rows(frame, meaning.channel, self._context)
        if meaning.default_unit:
            frame = frame.with_columns(default_unit=pl.lit(meaning.default_unit))
        frame = self._with_values(frame, {self._table.headers[index]: meaning})
        if meaning.channel not in CONSTANTS:
            return frame
        # A constant is repeated in every row, but read once.
        once = frame.sort("time", nulls_last=True, maintain_order=True)
        return once.unique([name for name in frame.columns if name not in ("place", "time")], keep="first")

    def _with_qualifiers(self, frame: pl.DataFrame, roles: dict[str, int], rows: pl.Series | None) -> pl.DataFrame:
        """Apply the unit, status and comparator columns. `rows` are the table's rows in the frame, or None for all."""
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

    def _with_values(self, frame: pl.DataFrame, meanings: dict[str, HeaderMeaning]) -> pl.DataFrame:
        """Turn the frame's cells into values with their units, and record which common names were read.

        It also drops what the option `missing` names, splits blood pressures, and rules out a height, weight or BMI of
        -1.
        """
        channels = {meaning.channel for meaning in meanings.values()}
        for name, meaning in meanings.items():
            # On a laboratory's report, "Red cells" is a count, so that reading of it is never silent.
            in_doubt = meaning.channel == "red_cells" and name != meaning.channel and not meaning.unit
            if (
                meaning.rank == COMMON
                and meaning.channel
                and (in_doubt or name_key(meaning.channel) not in name_key(name))
            ):
                self.renamed[name] = meaning.channel
        if BLOOD_PRESSURE in channels:
            frame = split_pressures(without_missing(frame, self._vocabulary, self._context), self._context)
        frame = read_values(without_missing(frame, self._vocabulary, self._context), self._numbers, self._context)
        if "default_unit" in frame.columns:
            frame = frame.with_columns(unit=pl.coalesce("unit", "default_unit")).drop("default_unit")
        if never_negative := [channel for channel in channels if name_key(channel) in NEVER_NEGATIVE]:
            is_code = pl.col("channel").is_in(never_negative) & (pl.col("value") == -1)
            frame = self._context.rule_out(frame, is_code, _MINUS_ONE)
        return frame

    def _shared_roles(self) -> dict[str, int]:
        """Find the roles that hold for every channel's column, and refuse a timed table that has no readings.

        In a wide table "Unit" is as often the ward. Beside several channels it is ignored, or refused if it holds
        units.
        """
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
        measured = [i for i in self._channels if self._layout.meanings[i].channel not in CONSTANTS]
        if "unit" in roles and len(measured) > 1 and self._layout.meanings[roles["unit"]].rank != CHOSEN:
            index = roles.pop("unit")
            if is_unit(self._text(index).unique(), (self._layout.meanings[i].channel for i in measured)).any():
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

    def _check_duplicate_channels(self) -> None:
        """Warn of two columns that are read as one channel, and refuse them if their values are mostly far apart.

        That catches `hr` for the hour beside `heart_rate`. Amounts are exempt, and so are two columns that the option
        `column` both maps.
        """
        meanings, table = self._layout.meanings, self._table
        first_column: dict[str, int] = {}
        for index in (i for i in self._channels if meanings[i].channel not in AMOUNT_CHANNELS):
            other = first_column.setdefault(meanings[index].channel, index)
            if other == index or meanings[index].rank == meanings[other].rank == CHOSEN:
                continue
            columns = values.headers(table.headers[i] for i in (other, index))
            channel = values.channel(meanings[index].channel)
            earlier, later = (self._numbers.plain(self._cells(i)) for i in (other, index))
            apart = ((earlier - later).abs() > (earlier + later).abs() / 4).drop_nulls()
            is_comparable = meanings[index].unit == meanings[other].unit and not self._layout.companions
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
        """Whether at least half of a column's filled cells are numbers with no unit, judged from a sample."""
        column = self._table.columns[index]
        if column.dtype != pl.String:
            return column.dtype.is_numeric()
        if not column.drop_nulls().cast(pl.Float64, strict=False).has_nulls():
            return True
        filled = per_distinct(column, tidy_or_missing).drop_nulls()
        parts = split_measurements(filled.gather_every(len(filled) // _SAMPLE + 1))
        return 2 * len(parts.filter(pl.col("number").is_not_null() & pl.col("unit").is_null())) >= len(parts)

    def _text(self, index: int) -> pl.Series:
        """Give the column at this index as text, and refuse one that is neither text nor whole numbers."""
        return as_text(self._table.columns[index], self._table.headers[index])

    def _cells(self, index: int) -> pl.Series:
        """Give a column of values as it is, and refuse one that is neither text nor numbers."""
        column = self._table.columns[index]
        if column.dtype != pl.String and not column.dtype.is_numeric():
            raise wrong_type(column, self._table.headers[index], "numbers")
        return column


def _with_unit_rows(frame: pl.DataFrame, channel: str, context: Context) -> pl.DataFrame:
    """Apply a unit in a row with no time, as under the header, to the rest of its column and file. Drop that row."""
    text = frame["cell"].str.strip_chars().str.replace(r"^[(\[](.*)[)\]]$", "${1}")
    states_unit = frame["time"].is_null() & (is_unit(text, [channel]) | text.is_in(["C", "F", "L"])).fill_null(False)
    stated = frame.select(file=pl.col("place") // FILE, unit=pl.when(states_unit).then(text))
    units = stated.select(pl.col("unit").forward_fill().over("file")).to_series()
    return with_unit(frame, units, context).filter(~states_unit)
