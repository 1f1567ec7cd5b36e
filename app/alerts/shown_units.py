"""The unit in which people read a channel, where the site has chosen another than the API's."""

from typing import NamedTuple

from app.settings import Settings
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.units import CONVERSIONS


class ShownUnit(NamedTuple):
    """A unit in which the site shows a channel, and the factor that converts to it."""

    name: str
    factor: float
    """What one of the API's units is in it."""


def shown_unit(settings: Settings, channel: str, unit: str | None) -> ShownUnit | None:
    """Return the unit in which the site shows a channel whose values are in `unit`, or None if that is the same.

    Only haemoglobin in its built-in unit is ever shown in another.
    """
    chosen = settings.haemoglobin_unit
    if channel != "haemoglobin" or unit != KNOWN_CHANNELS[channel].unit or unit == chosen:
        return None
    return ShownUnit(chosen, 1 / CONVERSIONS[channel][chosen.lower()].factor)
