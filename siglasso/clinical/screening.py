"""Converting values and leaving out the implausible: the one rule for files and for requests."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from siglasso.arrays import MAX_MAGNITUDE, Flags, Floats, all_within, floats
from siglasso.clinical.channels import CODED_CHANNELS, KNOWN_CHANNELS, Channel
from siglasso.clinical.units import RED_CELL_UNIT, SAME, find_conversion
from siglasso.notices.reasons import MISSING_CODE, Cause, Reason
from siglasso.quoting import quoted

MISSING_CODES = (-999.0, -9999.0)
_OFTEN_MISTAKEN = ("red_cells", "calcium")
_SMALLEST_BARE_TRANSFUSION = 20
"""In mL. A smaller number with no unit is a number of bags, or a cell count."""
_IONISED_CALCIUM_BELOW = 5.6
"""In mg/dL: most ionised results are lower, and very few total ones."""
_RED_CELLS_ADVICE = (
    "'red_cells' is what was transfused: state its unit, mL or units. "
    "A red cell count is not a transfusion, and needs another name, such as RBC."
)


class Screened(NamedTuple):
    values: Floats
    """In the channel's own unit, where usable."""
    usable: NDArray[np.bool_]
    reason: str | None = None
    """Why the others are left out; None if all are usable."""
    warning: str | None = None
    """Set when the unit or the meaning is in doubt, which is a fault of the sender and not of one reading."""


def screen(name: str, channel: Channel, values: Floats, unit: str | None, is_below: Flags | bool = False) -> Screened:
    """Screen values of one channel that were sent in one unit.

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
    """The limits within which `screen` passes values in this unit just as they are, if there are any."""
    if name in CODED_CHANNELS or name in _OFTEN_MISTAKEN or find_conversion(name, channel, unit) != SAME:
        return None
    low, high = _limits(channel)
    return max(float(low), max(MISSING_CODES) + 1), float(high)


def _limits(channel: Channel) -> tuple[float, float]:
    return (
        -MAX_MAGNITUDE if channel.low is None else channel.low,
        MAX_MAGNITUDE if channel.high is None else channel.high,
    )


def _screen_red_cells(screened: Screened, sent: Floats, unit: str | None) -> Screened:
    """Leave out what may not be a transfusion, since a false one raises the estimate."""
    conversion = find_conversion("red_cells", KNOWN_CHANNELS["red_cells"], unit)
    if conversion is None:
        return screened._replace(warning=f"Readings were left out because {screened.reason}. {_RED_CELLS_ADVICE}")
    given = screened.usable & (sent > 0)
    if conversion == RED_CELL_UNIT:
        # As when a site's default unit meets a column of counts, some of which are round by chance.
        doubtful = given & (sent > 1) & (np.where(given, sent, 0) % 0.25 != 0)
        doubtful = given if 2 * doubtful.sum() > given.sum() else doubtful
        reason = "'red_cells' in units has fractions such as 4.2, like a cell count"
    elif unit and unit.strip():
        return screened
    else:
        doubtful = given & (sent < _SMALLEST_BARE_TRANSFUSION)
        reason = f"'red_cells' is under {_SMALLEST_BARE_TRANSFUSION} with no unit, so it may be units or a cell count"
    if not doubtful.any():
        return screened
    warning = f"Readings were left out because {reason}. {_RED_CELLS_ADVICE}"
    reason = f"{reason}; or {screened.reason}" if screened.reason else reason
    return Screened(screened.values, screened.usable & ~doubtful, Reason(reason, Cause.UNIT), warning)


def _doubt_calcium(screened: Screened) -> Screened:
    """Kept, since a very ill patient's total calcium can be as low as a healthy one's ionised."""
    kept = screened.values[screened.usable]
    if screened.warning or 2 * (kept < _IONISED_CALCIUM_BELOW).sum() <= len(kept):
        return screened
    return screened._replace(
        warning=f"Most readings of 'calcium' are under {_IONISED_CALCIUM_BELOW} mg/dL, and were taken as total "
        "calcium. If they are ionised calcium, give them another name."
    )


def _screen_range(name: str, channel: Channel, values: Floats, unit: str | None, is_below: Flags | bool) -> Screened:
    conversion = find_conversion(name, channel, unit)
    own_unit = channel.unit or "no unit"
    if conversion is None:
        reason = Reason(f"the unit {quoted(unit or '')} is not known for {quoted(name)}", Cause.UNIT)
        warning = f"Readings were left out because {reason}. Send them in {own_unit}."
        return Screened(values, np.zeros(len(values), dtype=np.bool_), reason, warning)
    low, high = _limits(channel)
    missing = (values == MISSING_CODES[0]) | (values == MISSING_CODES[1])
    if conversion != SAME:
        with np.errstate(over="ignore"):  # Rounded, so that 104 g/L is exactly the reading 10.4 g/dL.
            values = np.round((values - conversion.zero) * conversion.factor, 10)

    usable = ((low <= values) | (is_below & (values > 0))) & (values <= high) & ~missing
    if name in CODED_CHANNELS:
        usable &= values == np.floor(values)
    if usable.all():
        return Screened(values, usable)

    if (usable | missing).all():
        return Screened(values, usable, MISSING_CODE)
    fault = "is not a whole number from" if name in CODED_CHANNELS else "is outside its plausible range,"
    reason = Reason(f"{quoted(name)} {fault} {low:g} to {high:g} {channel.unit or ''}".rstrip(), Cause.IMPLAUSIBLE)
    if name in CODED_CHANNELS or channel.unit is None or 2 * usable.sum() >= (~missing).sum():
        return Screened(values, usable, reason)
    warning = (
        f"Most readings of {quoted(name)} are implausible in {quoted(unit or own_unit)}, "
        "so the unit is the likely cause. Check it, and state it in `unit`."
    )
    return Screened(values, usable, reason, warning)
