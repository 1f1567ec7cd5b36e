"""Gives a time to what holds for a whole stay, such as an age from a table of patients, or an outcome."""

from dataclasses import replace
from datetime import UTC, datetime

import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.people import DAYS_PER_YEAR
from siglasso.formats.tables.dates import in_range, read_timestamps
from siglasso.formats.tables.layout import TableLayout
from siglasso.formats.tables.rows import words_of
from siglasso.formats.tables.table import Context, Table
from siglasso.formats.times import MICROSECONDS_PER_HOUR
from siglasso.notices import about_patients, notice, values

UNTIMED = "is_untimed"
"""The column that marks candidates which hold for a whole stay, and have no time yet."""
PERSON = "person"
"""The column that says whose stay a candidate is of, where each stay is read as a patient."""
_BORN, _BIRTH_YEAR = "born", "birth_year"
_HIDDEN_BEYOND = 150
"""An age above this comes from a birth date that was moved back to hide it."""


def with_births(
    frames: list[pl.DataFrame], table: Table, layout: TableLayout, rows: pl.DataFrame, context: Context
) -> list[pl.DataFrame]:
    """Add a frame of ages for the rows that have a date or a year of birth.

    Their values are worked out by `with_times_for_all`, once each patient's first reading is known.
    """
    roles = layout.roles
    births = {}
    if "birth_date" in roles:
        births[_BORN] = _birth_dates(table.columns[roles["birth_date"]], table.places, context)
    if "birth_year" in roles:
        births[_BIRTH_YEAR] = words_of(table.columns[roles["birth_year"]]).cast(pl.Float64, strict=False)
    ages = [i for i in layout.channels if layout.meanings[i].channel == "age"]
    if "age_year" in roles and ages:
        year, age = (words_of(table.columns[i]).cast(pl.Float64, strict=False) for i in (roles["age_year"], ages[0]))
        births[_BIRTH_YEAR] = year - age
    if not births or not context.options.keeps("age"):
        return frames
    age_rows = rows.with_columns(
        pl.lit(True).alias(UNTIMED),
        pl.lit(None, rows["time"].dtype).alias("time"),
        pl.lit(None, pl.String).alias("reason"),
        channel=pl.lit("age"),
        unit=pl.lit(None, pl.String),
        value=pl.lit(None, pl.Float64),
        **births,
    )
    is_stated = pl.any_horizontal(pl.col(*births).is_not_null())
    return [*frames, age_rows.filter(is_stated).unique(["patient_id", *births], keep="first", maintain_order=True)]


def with_times_for_all(candidates: pl.DataFrame, context: Context, hidden_age: float | None) -> pl.DataFrame:
    """Put each untimed candidate, such as an age or a sex, at its patient's first usable reading.

    It is dropped if the patient has no readings, or has a timed reading of that channel. `hidden_age` is the age to
    give those whose birth date was moved back to hide it. What is stated for a person goes to each of their stays. Ages
    are worked out from births here, and values that disagree are all kept, with a warning.
    """
    if UNTIMED not in candidates.columns:
        return candidates
    is_untimed = pl.col(UNTIMED).fill_null(False)
    key = ["patient_id", "channel"]
    candidates = candidates if PERSON in candidates.columns else candidates.with_columns(person="patient_id")
    timed, untimed = candidates.filter(~is_untimed), candidates.filter(is_untimed)
    usable = timed.filter(pl.col("reason").is_null(), pl.col("time").is_not_null(), pl.col("value").is_not_null())
    starts = usable.group_by(PERSON, "patient_id").agg(pl.col("time").min())
    placed = untimed.rename({"patient_id": "stated_for"}).drop("time").join(starts, on=PERSON)
    is_theirs = (pl.col("stated_for") == pl.col(PERSON)) | (pl.col("stated_for") == pl.col("patient_id"))
    placed = placed.filter(is_theirs).drop("stated_for").join(usable.select(key), on=key, how="anti")
    placed = _with_ages(placed.with_columns(reason=pl.lit(None, pl.String)), context, hidden_age)
    placed = placed.sort("place").unique([*key, "value", "unit"], keep="first")
    if len(conflicting := placed.filter(pl.col("value").is_not_null(), pl.struct(key).is_duplicated())):
        warning = notice(
            "patient_facts_disagree",
            "Some patients are listed with more than one {channels}.",
            channels=values.channels(conflicting["channel"].unique().sort()),
        )
        context.warn(about_patients(warning, conflicting["patient_id"]))
    without_readings = untimed.join(starts, on=PERSON, how="anti")
    if count := without_readings.filter(pl.col("reason").is_null())[PERSON].n_unique():
        context.warn(
            notice(
                "patients_without_readings",
                "Patients who are listed but have no readings were left out: {count:,}.",
                count=count,
            )
        )
    everything = pl.concat([timed, placed, without_readings.filter(pl.col("reason").is_not_null())], how="diagonal")
    return everything.drop(UNTIMED, PERSON, _BORN, _BIRTH_YEAR, strict=False).sort("place", "patient_id")


def with_outcomes_last(candidates: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Move each value of the channels in the option `at_end` to its patient's last reading.

    A merge of tables repeats such a value in every row, and it is read once. It refuses a channel of which the file has
    no value, or a patient has different ones.
    """
    options = context.options
    for written in options.choices.at_end:
        is_outcome = pl.col("channel").is_in(options.channels_named(written)).fill_null(False)
        is_usable = pl.col("reason").is_null() & pl.col("value").is_not_null()
        outcomes = candidates.filter(is_outcome, is_usable).unique(
            ["patient_id", "value"], keep="first", maintain_order=True
        )
        if outcomes.is_empty():
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "{option:at_end} names {channel}, which the file has no value of. Correct it.",
                    channel=values.header(written),
                )
            )
        if len(several := outcomes.filter(pl.col("patient_id").is_duplicated())):
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "{option:at_end} names {channel}, but a patient has several values of it, as in {where}. "
                    "Give each its own time.",
                    channel=values.header(written),
                    where=context.where(several["place"][1]),
                )
            )
        ends = candidates.filter(~is_outcome, is_usable).group_by("patient_id").agg(end=pl.max("time"))
        outcomes = outcomes.join(ends, "patient_id", "left").with_columns(time=pl.coalesce("end", "time")).drop("end")
        candidates = pl.concat([candidates.filter(~is_outcome | ~is_usable), outcomes]).sort(
            "place", maintain_order=True
        )
    return candidates


def _with_ages(placed: pl.DataFrame, context: Context, hidden_age: float | None) -> pl.DataFrame:
    """Work out ages from births, at the time of each row.

    An age from a birth date holds in every stay, and so takes the place of one that is stated. If the times are hours,
    births are dropped with a warning. `hidden_age`, if given, replaces an age over 150.
    """
    if not (births := [name for name in (_BORN, _BIRTH_YEAR) if name in placed.columns]):
        return placed
    has_birth = pl.any_horizontal(pl.col(*births).is_not_null())
    time = pl.col("time")
    if placed["time"].dtype.is_numeric():
        if len(placed.filter(has_birth)):
            context.warn(
                notice("birth_date_unused", "A birth date gives no age when the times are hours. Send the age itself.")
            )
        return placed.filter(~has_birth)
    ages = {
        _BORN: ((time.to_physical() - pl.col(_BORN)) / (MICROSECONDS_PER_HOUR * 24 * DAYS_PER_YEAR)).round(2),
        _BIRTH_YEAR: time.dt.year() - pl.col(_BIRTH_YEAR),
    }
    age = pl.coalesce(ages[name] for name in births)
    age = age if hidden_age is None else pl.when(age > _HIDDEN_BEYOND).then(hidden_age).otherwise(age)
    placed = placed.filter(has_birth | ~has_birth.any().over("patient_id", "channel"))
    return placed.with_columns(value=pl.coalesce(age, "value"))


def _birth_dates(column: pl.Series, places: pl.Series, context: Context) -> pl.Series:
    """Read birth dates as microseconds since 1970. The hour and the zone are of no account, so nothing is warned of.

    A two-digit year that would lie in the future is put a century back.
    """
    if isinstance(column.dtype, pl.Datetime):
        return in_range(column).to_physical()
    text = words_of(column)
    dates = read_timestamps(text, places, replace(context, notices={}), in_utc=True)
    is_ahead = ~text.str.contains(r"\d{4}") & (dates > datetime.now(UTC))  # Born in '55 is not born in 2055.
    return pl.select(pl.when(is_ahead).then(dates.dt.offset_by("-100y")).otherwise(dates)).to_series().to_physical()
