"""Reads dates and times of day as people write them."""

import polars as pl
from polars.exceptions import PolarsError

from siglasso.errors import InvalidInputError
from siglasso.formats.tables.table import Context
from siglasso.notices import notice, remedy
from siglasso.quoting import quoted

INSTANT = pl.Datetime("us", "UTC")
COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[t ]?(\d\d):?(\d\d):?(\d\d)?(z|[+-]\d{4})?)?$"

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {form: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for form in (name, name[:3])} | {"sept": 9}
_WRITTEN = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<gap>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ]+(?P<c>\d{4}|\d{1,2})"
    r"(?:(?:[t:_]|,? )(?P<hour>\d{1,2})[:.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d)(?:[.,](?P<part>\d{1,9}))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-][01]\d(?::?[0-5]\d)?)?)?$"
)
"""A date, and perhaps a time and a zone. `a`, `b` and `c` are the date's three parts, in the order written."""
_ISO_FORMS = {"%Y-%m-%dT%H:%M:%SZ": 20, "%Y-%m-%dT%H:%M:%S": 19, "%Y-%m-%d %H:%M:%S": 19}
"""The forms that are read the fast way, each with its length."""


def read_timestamps(text: pl.Series, places: pl.Series, context: Context, *, in_utc: bool) -> pl.Series:
    """Read a column of timestamps as instants in UTC, with null where one cannot be read.

    `in_utc` is for a header which says that times with no zone are in UTC. `places` name a row in a message. Other
    times with no zone are in the chosen zone, and a bare date is midnight. It refuses dates whose order is ambiguous,
    and a mix of times with and without a zone unless `timezone` is set.
    """
    for form, length in _ISO_FORMS.items():
        if text.head(1).str.to_datetime(form, strict=False).has_nulls() or (text.str.len_bytes() != length).any():
            continue
        local = text.str.to_datetime(form, time_unit="us", strict=False, cache=False)
        if local.null_count() == text.null_count():
            return local.cast(INSTANT) if in_utc or form.endswith("Z") else localised(local, places, context)
    distinct = pl.DataFrame({"text": text, "place": places}).drop_nulls().unique("text", keep="first").sort("place")
    parsed = _parse(distinct, context)
    if in_utc:
        parsed = parsed.with_columns(pl.col("offset").fill_null(0))
    zoned, naive = parsed.drop_nulls("offset"), parsed.filter(pl.col("offset").is_null())
    if len(zoned) and len(naive) and not context.options.choices.timezone:
        raise InvalidInputError(
            notice(
                "mixed_zones",
                "The timestamp in {zoned} has a zone and the one in {naive} has none. "
                "Give every timestamp a zone, or set {option:timezone}.",
                zoned=context.where(zoned["place"][0]),
                naive=context.where(naive["place"][0]),
            )
        )
    shifted = zoned.select((pl.col("local") - pl.duration(minutes="offset")).cast(INSTANT)).to_series()
    instants = pl.concat([shifted, localised(naive["local"], naive["place"], context)])
    lookup = pl.DataFrame({"text": pl.concat([zoned["text"], naive["text"]]), "instant": instants})
    return text.to_frame("text").join(lookup, on="text", how="left", maintain_order="left")["instant"]


def localised(local: pl.Series, places: pl.Series, context: Context) -> pl.Series:
    """Turn times with no zone into instants, taking them to be in the request's or the site's zone, and warn so.

    With no zone chosen it is UTC. A placeholder year becomes null. A time that the clocks skipped is refused, and so is
    one that they repeated unless `repeated_hour` says which.
    """
    options = context.options
    local = in_range(local)
    if local.null_count() < len(local):
        context.warn(options.zone_warning)
    if not options.choices.timezone:
        return local.cast(INSTANT)
    try:
        zoned = local.dt.replace_time_zone(options.choices.timezone, ambiguous="null", non_existent="null")
        instants = zoned.dt.convert_time_zone("UTC")
    except PolarsError:  # A zone that only Python knows.
        instants = pl.repeat(None, len(local), dtype=INSTANT, eager=True)
    unsettled = (instants.is_null() & local.is_not_null()).arg_true()
    if unsettled.is_empty():
        return instants
    settled = [
        options.instant(time, context.where_in_words(place))
        for time, place in zip(local[unsettled], places[unsettled], strict=True)
    ]
    return instants.scatter(unsettled, pl.Series(settled, dtype=INSTANT))


def in_range(moments: pl.Series) -> pl.Series:
    """Cast moments to microseconds, with null outside the years 1000 to 9998, where placeholders for "unknown" lie."""
    moments = moments.dt.cast_time_unit("us")
    within = moments.to_physical().is_between(-30_610_224_000 * 10**6, 253_370_764_800 * 10**6)
    return moments if within.all() else pl.select(pl.when(within).then(moments)).to_series()


def _parse(distinct: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Parse the column `text` into `local`, a time with no zone, and `offset` in minutes. Drop what is unreadable.

    A bare date is midnight, with a warning, and `offset` is null where the text gives no zone.
    """
    text = pl.col("text").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars()
    text = text.str.replace(COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}${7}").str.replace(r" ::$|:$", "")
    text = text.str.replace(r":([z+-])", "${1}").str.replace(r"^(\d{1,2})([a-z]{3})(\d{4})", "${1}-${2}-${3}")
    parts = distinct.with_columns(parts=text.str.extract_groups(_WRITTEN)).unnest("parts").drop_nulls("a")
    year, month, day = _date_parts(parts, context)
    hour, half = _integer("hour").fill_null(0), pl.col("half")
    afternoon = pl.when(half == "p").then(12).otherwise(0)
    hour = pl.when(half.is_null()).then(hour).when(hour.is_between(1, 12)).then(hour % 12 + afternoon)
    seconds = hour * 3600 + _integer("minute").fill_null(0) * 60 + _integer("second").fill_null(0)
    microseconds = pl.col("part").str.pad_end(6, "0").str.slice(0, 6).cast(pl.Int64, strict=False).fill_null(0)
    midnight = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False).cast(pl.Datetime("us"))
    zone = pl.col("zone")
    digits = zone.str.replace_all(r"\D", "").str.pad_end(4, "0").cast(pl.Int64, strict=False)
    parts = parts.with_columns(
        local=pl.when((seconds <= 86_400) & year.is_between(1000, 9998)).then(
            midnight + pl.duration(seconds=seconds, microseconds=microseconds)
        ),
        offset=(digits // 100 * 60 + digits % 100) * pl.when(zone.str.contains("-")).then(-1).otherwise(1),
    ).drop_nulls("local")
    if len(dates := parts.filter(pl.col("hour").is_null())):
        context.warn(
            notice(
                "midnight_assumed",
                "A date with no time of day, as in {where}, was taken as midnight.",
                where=context.where(dates["place"][0]),
            )
        )
    return parts


def _integer(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _date_parts(parts: pl.DataFrame, context: Context) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """Make the expressions that take the year, the month and the day from a date's parts `a`, `b` and `c`.

    The order is the option `date_order`, or else is inferred, which may refuse. A two-digit year is in 1970 to 2069.
    """
    a, b, c = _integer("a"), _integer("b"), _integer("c")
    a_name, b_name = (pl.col(name).replace_strict(_MONTHS, default=None, return_dtype=pl.Int64) for name in "ab")
    a_length, c_length = pl.col("a").str.len_bytes(), pl.col("c").str.len_bytes()
    in_figures = a.is_not_null() & b.is_not_null() & (a_length <= 2) & (c_length > 1)
    order = context.options.choices.date_order or _infer_order(parts.filter(in_figures), context)
    _warn_of_swaps(parts, in_figures, context)
    year_first = a.is_not_null() & ((a_length == 4) | ((c_length == 2) & (order == "ymd")))
    month_first = a_name.is_not_null() | (in_figures & (order == "mdy"))
    year = pl.when(year_first).then(a).when((c_length > 1) & ~(in_figures & (order == "ymd"))).then(c)
    is_short = pl.when(year_first).then(a_length).otherwise(c_length) == 2
    return (
        pl.when(is_short).then((year + 30) % 100 + 1970).otherwise(year),
        pl.when(month_first).then(pl.coalesce(a_name, a)).otherwise(pl.coalesce(b_name, b)),
        pl.when(year_first).then(c).when(month_first).then(b).otherwise(a),
    )


def _infer_order(dates: pl.DataFrame, context: Context) -> str:
    """Tell "dmy" or "mdy" from dates in figures that do not start with a four-digit year, or refuse them.

    A part over 12 decides, and failing that dates with dots are "dmy". It refuses dates that show both orders, those
    such as 26-03-01, and undecided ones that could be read either way.
    """
    a, b = _integer("a"), _integer("b")
    day_first = dates.filter(a.is_between(13, 31) & (b <= 12))
    month_first = dates.filter(b.is_between(13, 31) & (a <= 12))
    if len(day_first) and len(month_first):
        raise InvalidInputError(
            notice(
                "ambiguous_date",
                "The day comes first in {day_first} and the month in {month_first}. "
                "Write all dates one way, or set {option:date_order}.",
                day_first=context.where(day_first["place"][0]),
                month_first=context.where(month_first["place"][0]),
            )
        )
    # The year may be first in 26-03-01. No country that writes dots puts the month first.
    doubtful = dates.filter((pl.col("c").str.len_bytes() == 2) & (pl.col("gap") == "-"))
    swappable = dates.filter((a != b) & (a <= 12) & (b <= 12))
    if doubtful.is_empty() and day_first.is_empty() and month_first.is_empty():
        doubtful = swappable.filter(pl.col("gap") != ".")
    if len(doubtful):
        raise InvalidInputError(
            notice(
                "ambiguous_date",
                "In {where}, the date {date} is ambiguous: the day, month and year could be in another order. {remedy}",
                where=context.where(doubtful["place"][0]),
                date=quoted(doubtful["text"][0]),
                remedy=remedy("date_order", "to dmy, mdy or ymd"),
            )
        )
    order = "mdy" if len(month_first) else "dmy"
    if len(swappable) or (dates["c"].str.len_bytes() == 2).any():
        context.warn(
            notice(
                "date_order_assumed",
                "Dates were read in the order {order}. {remedy}",
                order=order,
                remedy=remedy("date_order", "if that is wrong"),
            )
        )
    return order


def _warn_of_swaps(parts: pl.DataFrame, in_figures: pl.Expr, context: Context) -> None:
    """Warn if Excel may have swapped the day and the month of some dates.

    It converts the dates that it can read in its own order, and leaves the others as text.
    """
    texts, real = parts.filter(in_figures), parts.filter(pl.col("a").str.len_bytes() == 4)
    if texts.is_empty() or real.is_empty() or len(real.filter(_integer("c") > 12)):
        return
    swappable = real.filter(_integer("b") != _integer("c"))
    if len(swappable) and len(texts.filter((_integer("a") > 12) | (_integer("b") > 12))):
        context.warn(
            notice(
                "dates_may_be_swapped",
                "Real dates whose day is 12 or less, as in {real}, are mixed with dates as text, as in {text}. "
                "Excel may have swapped the day and month of the real ones. Check them against the source.",
                real=context.where(swappable["place"][0]),
                text=context.where(texts["place"][0]),
            )
        )
