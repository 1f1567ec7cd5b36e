"""A patient in a request, as the series that a model reads. NumPy only: a data frame costs more than the estimate."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats
from siglasso.clinical.channels import KNOWN_CHANNELS, describe_channel
from siglasso.clinical.names import meaning_of
from siglasso.clinical.screening import screen
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import MAX_BOUNDS_LISTED, MAX_SKIPPED_LISTED, Skipped, bound_in_words
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import bounds_of
from siglasso.notices.reasons import MISSING_CODE
from siglasso.prediction.clock import Place, RequestClock
from siglasso.prediction.schemas import Patient
from siglasso.quoting import quoted

BOUND_USED = "That is a bound: the estimate starts at or beyond it, and the true value may be well beyond it."
BOUND_UNUSED = "That is a bound, so no estimate takes it into account: go by the result itself."


class Intake(NamedTuple):
    id: str
    series: dict[str, tuple[Floats, Floats]]
    at: Floats | None
    clock: RequestClock
    skipped: list[Skipped]
    warnings: list[str]
    lost_results: list[str]
    """Those of the warnings that tell of a target's result which was left out, or is only a bound."""


class Run(NamedTuple):
    """Readings of one channel in one unit."""

    channel: str
    unit: str | None
    hours: Floats
    value: Floats
    place: Place
    comparator: str | None = None
    """Set if they are all bounds."""


class _Warning(NamedTuple):
    words: str
    channel: str | None


def take_in(patient: Patient, where: str, predictor: Predictor, options: ReaderOptions) -> Intake:
    clock, channels = RequestClock(options), predictor.channels
    runs = []
    for sent, unit, comparator, time, value, place in _sent(patient, where):
        name, implied = (sent, None) if sent in channels else meaning_of(sent, options.codes)
        if name in channels:
            unit = unit or implied or options.codes.default_units.get(name)
            runs.append(Run(name, unit, clock.to_hours(time, place), np.array(value), place, comparator))
    at = None if patient.at is None else clock.to_hours(patient.at, lambda index: f"{where}.at[{index}]")
    return screen_runs(patient.id, runs, at, clock, predictor)


def screen_runs(
    patient_id: str, runs: Iterable[Run], at: Floats | None, clock: RequestClock, predictor: Predictor
) -> Intake:
    """Screen runs of the model's channels by the model's own units and ranges."""
    series: dict[str, tuple[Floats, Floats]] = {}
    skipped: list[Skipped] = []
    left_out: Counter[tuple[str, str | None]] = Counter()
    doubts: list[_Warning] = []
    bounds: list[tuple[float, _Warning]] = []
    for channel, unit, hours, values, place, comparator in runs:
        described = predictor.channels[channel]
        values, usable, reason, doubt = screen(channel, described, values, unit, comparator == "<")
        if reason:
            unusable = np.flatnonzero(~usable).tolist()
            # A code for a missing value loses no result, and all channels' are counted together.
            left_out[reason, None if reason == MISSING_CODE else channel] += len(unusable)
            room = MAX_SKIPPED_LISTED - len(skipped)
            skipped += [Skipped(where=place(index), reason=reason) for index in unusable[:room]]
            hours, values = hours[usable], values[usable]
        if doubt:
            doubts.append(_Warning(doubt, channel))
        if comparator:
            use = BOUND_USED if channel in predictor.anchors else BOUND_UNUSED
            for hour, value in zip(*(own[-MAX_BOUNDS_LISTED:].tolist() for own in (hours, values)), strict=True):
                words = f"At {clock.in_words(hour)}, {bound_in_words(channel, comparator, value, described.unit)} {use}"
                bounds.append((hour, _Warning(words, channel)))
            channel = bounds_of(channel, comparator)
        if channel in series:
            hours, values = np.concatenate((series[channel][0], hours)), np.concatenate((series[channel][1], values))
        series[channel] = hours, values
    told = [warning for _, warning in sorted(bounds)[-MAX_BOUNDS_LISTED:]]
    for (reason, concerned), count in left_out.items():
        told.append(_Warning(f"{count} reading{'s' * (count > 1)} left out: {reason}.", concerned))
    told += doubts
    amounts = (name for name in sorted(series) if predictor.kinds.get(name) == "amount")
    of_amounts = [doubt for name in amounts for doubt in _amount_doubts(name, *series[name])]
    warnings = [*(words for words, _ in told), *of_amounts, *clock.warnings]
    lost = [words for words, channel in told if channel in predictor.model.targets]
    return Intake(patient_id, series, at, clock, skipped, warnings, lost)


def _amount_doubts(name: str, hours: Floats, values: Floats) -> list[str]:
    if len(hours) < 4 and len(set(hours.tolist())) == len(hours):
        return []
    given = np.unique(np.column_stack([hours, values])[values > 0], axis=0)
    doubts = []
    if repeats := int((values > 0).sum()) - len(given):
        doubts.append(
            f"{quoted(name)}: {repeats} of its readings repeat another at the same time, and were not added. "
            "If they are further amounts, send the sum, or give each its own time."
        )
    # Fluids are often charted at one rate for hours on end, but bags of red cells are not.
    steps = np.diff(given, axis=0)
    even = (steps[1:, 1] == 0) & (steps[:-1, 1] == 0) & np.isclose(steps[1:, 0], steps[:-1, 0])
    if name == "red_cells" and (even[1:] & even[:-1]).any():
        doubts.append(
            "'red_cells' has one volume four times or more at even steps, and each was added as a transfusion. "
            "If the value was only filled forward, the estimate is far too high: send each transfusion once."
        )
    return doubts


def stored_run(
    predictor: Predictor, name: str, unit: str | None, hours: Floats, values: Floats, comparator: str | None
) -> Run:
    """Of readings that a reader has screened. `name` is one of the predictor's `sources`."""
    source, unit = predictor.sources[name], unit or describe_channel(name).unit
    if name in KNOWN_CHANNELS and name != source.channel:
        values, unit = source.converted(values), None
    return Run(source.channel, unit, hours, values, lambda index: f"reading {index + 1} of {quoted(name)}", comparator)


def _sent(
    patient: Patient, where: str
) -> Iterator[tuple[str, str | None, str | None, list[float | str], list[float], Place]]:
    """Channel, unit, comparator, times, values and their place."""
    for name, series in (patient.series or {}).items():
        if not series.comparator:
            yield name, series.unit, None, series.time, series.value, _place(f"{where}.series.{name}")
        for sign in dict.fromkeys(series.comparator or ()):
            positions = [index for index, own in enumerate(series.comparator or ()) if own == sign]
            time, value = [series.time[i] for i in positions], [series.value[i] for i in positions]
            yield name, series.unit, sign, time, value, _place(f"{where}.series.{name}", positions)

    readings = patient.readings or []
    groups: defaultdict[tuple[str, str | None, str | None], list[int]] = defaultdict(list)
    for position, reading in enumerate(readings):
        groups[reading.channel, reading.unit, reading.comparator].append(position)
    for (name, unit, comparator), positions in groups.items():
        time, value = [readings[i].time for i in positions], [readings[i].value for i in positions]
        yield name, unit, comparator, time, value, _place(f"{where}.readings", positions)


def _place(path: str, positions: list[int] | None = None) -> Place:
    return lambda index: f"{path}[{index if positions is None else positions[index]}]"
