"""Judges units and plausibility, for all of a file's values of one channel and unit together."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Flags, Floats, Ints
from siglasso.clinical.channels import KNOWN_CHANNELS, Channel, describe_channel
from siglasso.clinical.screening import screen
from siglasso.clinical.units import spelling_of
from siglasso.errors import TooLargeError
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import MAX_CHANNEL_UNIT_PAIRS
from siglasso.notices import Notice, about_patients, notice, values
from siglasso.quoting import quoted

Pair = tuple[str, str | None]
"""A channel, and a unit that it was sent in."""


class ScreenedValues(NamedTuple):
    """A file's values after their units have been converted and their plausibility judged."""

    values: Floats
    """In each channel's own unit. One that is left out stays as it was sent."""
    faults: Ints
    """For each value, its place in `reasons`."""
    reasons: list[Notice | None]
    """The first is None, for a value that can be used."""
    channels: dict[str, Channel]
    notices: list[Notice]
    only: Collection[str] | None
    """The channels to go on with, if there were too many."""


def screen_values(
    sent: Floats,
    is_below: Flags | None,
    groups: Mapping[Pair, Ints],
    patients_of: Callable[[Ints], Iterable[str]],
    options: ReaderOptions,
) -> ScreenedValues:
    """Convert the values whose indexes are in `groups`, and give a reason for each that cannot be used.

    `is_below` marks bounds such as <5, and `patients_of` gives the patients at some indexes, for a warning. No unit
    means the site's default, or else the channel's own. A channel that is not built in loses its values in any unit but
    its commonest. With too many channels, those that nobody asked for are left out, or the file is refused.
    """
    only, notices = _channels_asked_for(groups, options)
    pairs = sorted(
        (pair for pair in groups if only is None or pair[0] in only), key=lambda pair: (pair[0], pair[1] or "")
    )
    usual = _usual_units({pair: len(groups[pair]) for pair in pairs if pair[0] not in KNOWN_CHANNELS})
    units = {
        (name, unit): options.codes.default_units.get(name) if unit is None else usual.get(name, unit)
        for name, unit in pairs
    }
    channels = _describe_channels({(name, unit) for (name, _), unit in units.items()})
    converted = sent.copy()
    faults = np.zeros(len(sent), dtype=np.int64)
    reasons: list[Notice | None] = [None]
    for (name, written), unit in units.items():
        rows = groups[name, written]
        if written and unit and written != unit and spelling_of(written) != spelling_of(unit):
            faults[rows] = len(reasons)
            reasons.append(
                notice(
                    "skipped_other",
                    "{channel} is mostly in {usual}, and no conversion from {other} is known",
                    channel=values.channel(name),
                    usual=quoted(unit),
                    other=quoted(written),
                )
            )
            continue
        numbers = sent.take(rows)
        screened = screen(name, channels[name], numbers, unit, False if is_below is None else is_below[rows])
        if screened.values is not numbers:
            converted[rows] = np.where(screened.usable, screened.values, numbers)
        if screened.reason:
            rows = rows[~screened.usable]
            faults[rows] = len(reasons)
            reasons.append(screened.reason)
        if screened.warning:
            notices.append(about_patients(screened.warning, patients_of(rows), name))
    return ScreenedValues(converted, faults, reasons, channels, notices, only)


def warn_of_absent(present: Collection[str], options: ReaderOptions) -> list[Notice]:
    """Give a warning if the option `keep` names a channel that the file does not have."""
    absent = [name for name in options.choices.keep if options.channels_named(name).isdisjoint(present)]
    if not absent:
        return []
    return [
        notice(
            "option_unused",
            "{option:keep} names {absent}, which the file does not have.",
            absent=values.channels(absent),
        )
    ]


def _channels_asked_for(pairs: Collection[Pair], options: ReaderOptions) -> tuple[set[str] | None, list[Notice]]:
    """Choose the channels to go on with, and a warning, if there are too many; else give None and no warning.

    They are the built-in ones, the model's and those in `keep`. It gives None too if that would be all or none of the
    file's.
    """
    if len(pairs) <= MAX_CHANNEL_UNIT_PAIRS:
        return None, []
    present = {name for name, _ in pairs}
    asked_for = {*KNOWN_CHANNELS, *options.as_they_are.values(), *options.kept}
    if present <= asked_for or present.isdisjoint(asked_for):
        return None, []
    warning = notice(
        "too_many_channels",
        "The file has too many channels, so the {count:,} that are not known were left out. "
        "Name all that you need with {option:keep}.",
        count=len(present - asked_for),
    )
    return asked_for, [warning]


def _usual_units(counts: Mapping[Pair, int]) -> dict[str, str]:
    """Find each channel's commonest unit, since no conversion is known for a channel that is not built in."""
    stated = [(name, unit, count) for (name, unit), count in counts.items() if unit is not None]
    totals: Counter[tuple[str, str]] = Counter()
    for name, unit, count in stated:
        totals[name, spelling_of(unit)] += count
    ranked = sorted((totals[name, spelling_of(unit)], count, unit, name) for name, unit, count in stated)
    return {name: unit for _, _, unit, name in ranked}


def _describe_channels(pairs: Collection[Pair]) -> dict[str, Channel]:
    """Describe each channel by its name and unit, and refuse a file with too many pairs of the two."""
    if len(pairs) > MAX_CHANNEL_UNIT_PAIRS:
        raise TooLargeError(
            notice(
                "too_large",
                "The file has {count:,} different pairs of channel and unit; the limit is "
                "{limit:,}. Check that the columns are named correctly, and choose with {option:keep}.",
                count=len(pairs),
                limit=MAX_CHANNEL_UNIT_PAIRS,
            )
        )
    units: defaultdict[str, list[str]] = defaultdict(list)
    for name, unit in pairs:
        stated = units[name]  # A channel with no unit is described too.
        if unit is not None:
            stated.append(unit)
    return {name: describe_channel(name, min(stated, default=None)) for name, stated in units.items()}
