"""Models whose channels have names or units of their own, such as "wbc", or glucose in mmol/L.

Readers give every channel that they know its built-in name and unit. A model that was trained on arrays, or before a
channel was built in, must still get its readings as it learnt them.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats
from siglasso.clinical.channels import KNOWN_CHANNELS, VITAL_CHANNELS, Channel
from siglasso.clinical.names import common_meaning, split_brackets
from siglasso.clinical.units import SAME, Conversion, find_conversion

_ALWAYS_BUILT_IN = {*VITAL_CHANNELS, "urine_output", "haemoglobin", "haematocrit", "lactate", "age", "sex"}
_AS_TRAINED = " (as trained)"


class ChannelSource(NamedTuple):
    """Which of a model's channels a reader's channel feeds, and the conversion to the unit that the model learnt."""

    channel: str
    """The model's name for the channel."""
    conversion: Conversion = SAME

    def converted(self, values: Floats) -> Floats:
        """A reader's values in the model's unit."""
        if self.conversion == SAME:
            return values
        return np.round((values - self.conversion.zero) * self.conversion.factor, 10)


def unscreened_channels(channels: Mapping[str, Channel]) -> dict[str, str]:
    """A model's channels that a table's reader must neither rename nor screen, each with the name to read it under.

    They are those that are not built in, and those that were built in later, in another unit than the model's. The
    first keep their names, and the second are read as "NAME (as trained)".
    """
    names = {name: name for name in channels if name not in KNOWN_CHANNELS}
    built_in_later = channels.keys() & KNOWN_CHANNELS.keys() - _ALWAYS_BUILT_IN
    return names | {
        name: name + _AS_TRAINED for name in built_in_later if channels[name].unit != KNOWN_CHANNELS[name].unit
    }


def channels_by_read_name(channels: Mapping[str, Channel]) -> dict[str, ChannelSource]:
    """By each name that a reader may give a channel, the model's channel that it feeds and the conversion.

    A model's "wbc" is thus also fed by white_cells, unless the model has that too or the unit cannot be converted.
    """
    sources = {read_as: ChannelSource(name) for name, read_as in unscreened_channels(channels).items()}
    sources |= {name: ChannelSource(name) for name in channels}
    for name in channels.keys() - KNOWN_CHANNELS.keys():
        base, bracketed_unit = split_brackets(name)
        meaning = common_meaning(base) if len(name) < 60 else None
        if meaning and meaning.channel in KNOWN_CHANNELS and meaning.channel not in sources:
            in_model_units = Channel(unit=channels[name].unit or bracketed_unit or meaning.unit)
            if conversion := find_conversion(meaning.channel, in_model_units, KNOWN_CHANNELS[meaning.channel].unit):
                sources[meaning.channel] = ChannelSource(name, conversion)
    return sources
