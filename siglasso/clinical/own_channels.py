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
    channel: str
    """The model's name for it."""
    conversion: Conversion = SAME

    def converted(self, values: Floats) -> Floats:
        return (
            values
            if self.conversion == SAME
            else np.round((values - self.conversion.zero) * self.conversion.factor, 10)
        )


def left_as_they_are(channels: Mapping[str, Channel]) -> dict[str, str]:
    """For a table that is read for this model: names to take with no renaming or screening, and what to call them."""
    names = {name: name for name in channels if name not in KNOWN_CHANNELS}
    later = channels.keys() & KNOWN_CHANNELS.keys() - _ALWAYS_BUILT_IN
    return names | {name: name + _AS_TRAINED for name in later if channels[name].unit != KNOWN_CHANNELS[name].unit}


def sources_of(channels: Mapping[str, Channel]) -> dict[str, ChannelSource]:
    """By the name that a reader may give it, each of a model's channels."""
    sources = {read: ChannelSource(name) for name, read in left_as_they_are(channels).items()}
    sources |= {name: ChannelSource(name) for name in channels}
    for name in channels.keys() - KNOWN_CHANNELS.keys():
        base, stated = split_brackets(name)
        meaning = common_meaning(base) if len(name) < 60 else None
        if meaning and meaning.channel in KNOWN_CHANNELS and meaning.channel not in sources:
            own = Channel(unit=channels[name].unit or stated or meaning.unit)
            if conversion := find_conversion(meaning.channel, own, KNOWN_CHANNELS[meaning.channel].unit):
                sources[meaning.channel] = ChannelSource(name, conversion)
    return sources
