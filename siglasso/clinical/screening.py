"""Converting values and leaving out the implausible: the one rule for files and for requests."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from siglasso.arrays import MAX_MAGNITUDE, Flags, Floats, all_within, floats
from siglasso.clinical.channels import CODED_CHANNELS, KNOWN_CHANNELS, Channel
from siglasso.clinical.units import RED_CELL_UNIT, SAME, find_conversion
from siglasso.notices import Notice, notice
from siglasso.notices import values as typed
from siglasso.notices.reasons import MISSING_CODE
from siglasso.quoting import quoted

MISSING_CODES = (-999.0, -9999.0)
_OFTEN_MISTAKEN = ("red_cells", "calcium")
_SMALLEST_BARE_TRANSFUSION = 20
"""In mL. A smaller number with no unit is a number of bags, or a cell count."""
_IONISED_CALCIUM_BELOW = 5.6
"""In mg/dL: most ionised results are lower, and very few total ones."""
_RED_CELLS = typed.channel("red_cells")
_LIKE_A_CELL_COUNT = notice(
    "skipped_unit", "{channel} in units has fractions such as 4.2, like a cell count", channel=_RED_CELLS
)
_TOO_SMALL_FOR_ML = notice(
    "skipped_unit",
    "{channel} is under {limit} with no unit, so it may be units or a cell count",
    channel=_RED_CELLS,
    limit=_SMALLEST_BARE_TRANSFUSION,
)
_MAY_BE_IONISED = notice(
    "calcium_may_be_ionised",
    "Most readings of {channel} are under {limit}, and were taken as total calcium. "
    "If they are ionised calcium, give them another name.",
    channel=typed.channel("calcium"),
    limit=typed.quantity("calcium", _IONISED_CALCIUM_BELOW, "mg/dL"),
)


class Screened(NamedTuple):
    """Values of one channel after screening: converted, and each marked as usable or not."""

    values: Floats
    """The values in the channel's own unit, where they are usable."""
    usable: NDArray[np.bool_]
    reason: Notice | None = None
    """Why those that are not usable are left out; None if all are usable."""
    warning: Notice | None = None
    """Set when the unit or the meaning is in doubt, which is a fault of the sender and not of one reading."""


def screen(name: str, channel: Channel, values: Floats, unit: str | None, is_below: Flags | bool = False) -> Screened:
    """Convert values that were sent in `unit` to the unit of `channel`, and mark those that cannot be used.

    Those are the implausible, codes such as -999, red cells that may be a count, and all of them if the unit is not
    known. No unit means the channel's own. Calcium that may be ionised only gets a warning.

    `is_below` marks bounds such as <0.3, which may lie under the plausible range and be true. Any other bound outside
    that range, such as a haemoglobin of >200, is in the wrong unit just as a number would be.
    """
    if (limits := plain_range(name, channel, unit)) and all_within(floats(values), *limits):
        return Screened(values, np.ones(len(values), dtype=np.bool_))
    screened = _screen_range(name, channel, values, unit, is_below)
    # A stored model may have a channel of its own under one of these names.
    if name in _OFTEN_MISTAKEN and channel.unit == KNOWN_CHANNELS[name].unit:
        return _screen_red_cells(screened, values, unit) if name == "red_cells" else _doubt_calcium(screened)
    return screened


def plain_range(name: str, channel: Channel, unit: str | None) -> tuple[float, float] | None:
    """The limits within which `screen` passes values in this unit just as they are.

    It is None if the unit is not the channel's own, or the channel has checks of its own: sex, red cells and calcium.
    """
    if name in CODED_CHANNELS or name in _OFTEN_MISTAKEN or find_conversion(name, channel, unit) != SAME:
        return None
    low, high = _limits(channel)
    return max(float(low), max(MISSING_CODES) + 1), float(high)


def _limits(channel: Channel) -> tuple[float, float]:
    """The ends of a channel's plausible range, with the largest usable magnitude for an end that it lacks."""
    return (
        -MAX_MAGNITUDE if channel.low is None else channel.low,
        MAX_MAGNITUDE if channel.high is None else channel.high,
    )


def _screen_red_cells(screened: Screened, sent: Floats, unit: str | None) -> Screened:
    """Leave out, with a warning, amounts of red cells that may be a cell count or a number of bags.

    Those are amounts under 20 with no unit, and amounts over 1 in units that are not whole quarters. If most in units
    are like that, all above 0 go, since a false transfusion raises the estimate. `sent` are the values before they were
    converted.
    """
    conversion = find_conversion("red_cells", KNOWN_CHANNELS["red_cells"], unit)
    if conversion is None:
        assert screened.reason
        return screened._replace(warning=_red_cells_warning(screened.reason))
    is_given = screened.usable & (sent > 0)
    if conversion == RED_CELL_UNIT:
        # As when a site's default unit meets a column of counts, some of which are round by chance.
        doubtful = is_given & (sent > 1) & (np.where(is_given, sent, 0) % 0.25 != 0)
        if 2 * doubtful.sum() > is_given.sum():
            doubtful = is_given
        reason = _LIKE_A_CELL_COUNT
    elif unit and unit.strip():
        return screened
    else:
        doubtful = is_given & (sent < _SMALLEST_BARE_TRANSFUSION)
        reason = _TOO_SMALL_FOR_ML
    if not doubtful.any():
        return screened
    warning = _red_cells_warning(reason)
    if screened.reason:
        reason = notice("skipped_unit", "{first}; or {second}", first=reason, second=screened.reason)
    return Screened(screened.values, screened.usable & ~doubtful, reason, warning)


def _red_cells_warning(reason: Notice) -> Notice:
    """The warning that amounts of red cells were left out, with advice on how to send them."""
    return notice(
        "red_cells_in_doubt",
        "Readings were left out because {reason}. {channel} is what was transfused: state its unit, mL or units. "
        "A red cell count is not a transfusion, and needs another name, such as RBC.",
        reason=reason,
        channel=_RED_CELLS,
    )


def _doubt_calcium(screened: Screened) -> Screened:
    """Add a warning if most of the calcium results are low enough to be ionised calcium.

    They are kept, since a very ill patient's total calcium can be as low as a healthy one's ionised.
    """
    kept = screened.values[screened.usable]
    if screened.warning or 2 * (kept < _IONISED_CALCIUM_BELOW).sum() <= len(kept):
        return screened
    return screened._replace(warning=_MAY_BE_IONISED)


def _screen_range(name: str, channel: Channel, values: Floats, unit: str | None, is_below: Flags | bool) -> Screened:
    """Convert values to the channel's unit, and rule out codes for a missing value and the implausible.

    An unknown unit rules out every value. It warns of that, and of the unit if most values are implausible.
    """
    conversion = find_conversion(name, channel, unit)
    channel_unit = channel.unit or "no unit"
    if conversion is None:
        reason = notice(
            "skipped_unit",
            "the unit {unit} is not known for {channel}",
            unit=quoted(unit or ""),
            channel=typed.channel(name),
        )
        warning = notice(
            "unknown_unit",
            "Readings were left out because {reason}. Send them in {unit}.",
            reason=reason,
            unit=channel_unit,
        )
        return Screened(values, np.zeros(len(values), dtype=np.bool_), reason, warning)
    low, high = _limits(channel)
    is_missing = (values == MISSING_CODES[0]) | (values == MISSING_CODES[1])
    if conversion != SAME:
        with np.errstate(over="ignore"):  # Rounded, so that 104 g/L is exactly the reading 10.4 g/dL.
            values = np.round((values - conversion.zero) * conversion.factor, 10)

    usable = ((low <= values) | (is_below & (values > 0))) & (values <= high) & ~is_missing
    if name in CODED_CHANNELS:
        usable &= values == np.floor(values)
    if usable.all():
        return Screened(values, usable)

    if (usable | is_missing).all():
        return Screened(values, usable, MISSING_CODE)
    reason = _implausible(name, low, high, channel.unit)
    if name in CODED_CHANNELS or channel.unit is None or 2 * usable.sum() >= (~is_missing).sum():
        return Screened(values, usable, reason)
    warning = notice(
        "unit_in_doubt",
        "Most readings of {channel} are implausible in {unit}, so the unit is the likely cause. "
        "Check it, and state it in `unit`.",
        channel=typed.channel(name),
        unit=quoted(unit or channel_unit),
    )
    return Screened(values, usable, reason, warning)


def _implausible(name: str, low: float, high: float, unit: str | None) -> Notice:
    """The reason for leaving out a value that is outside a channel's range, or is not one of its codes."""
    channel = typed.channel(name)
    # The unit is written once, after the range, but a page that converts must know it for both ends.
    lowest = typed.bare_quantity(name, low, unit)
    highest = typed.quantity(name, high, unit)
    if name in CODED_CHANNELS:
        return notice(
            "skipped_implausible",
            "{channel} is not a whole number from {low} to {high}",
            channel=channel,
            low=lowest,
            high=highest,
        )
    return notice(
        "skipped_implausible",
        "{channel} is outside its plausible range, {low} to {high}",
        channel=channel,
        low=lowest,
        high=highest,
    )
