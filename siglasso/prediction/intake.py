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
from siglasso.formats.readings import MAX_BOUNDS_LISTED, MAX_SKIPPED_LISTED, Skipped, reported_bound
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import bounds_of
from siglasso.notices import Notice, notice, values
from siglasso.notices.reasons import MISSING_CODE
from siglasso.prediction.clock import Place, RequestClock
from siglasso.prediction.schemas import Patient
from siglasso.quoting import quoted


class Intake(NamedTuple):
    """One patient's screened series, ready for a model, with what was left out or is in doubt."""

    id: str
    series: dict[str, tuple[Floats, Floats]]
    """Each channel's hours and values."""
    at: Floats | None
    """The hours to estimate at, or None for each distinct time of a feature."""
    clock: RequestClock
    skipped: list[Skipped]
    notices: list[Notice]
    lost_results: list[str]
    """The messages of those notices that tell of a target's result which was left out, or is only a bound."""


class Run(NamedTuple):
    """Readings of one channel in one unit."""

    channel: str
    unit: str | None
    hours: Floats
    value: Floats
    place: Place
    comparator: str | None = None
    """The sign, < or >, if the values are all bounds."""


class _ChannelNotice(NamedTuple):
    """A warning, with the channel that it is about if there is just one."""

    notice: Notice
    channel: str | None


def take_in(patient: Patient, where: str, predictor: Predictor, options: ReaderOptions) -> Intake:
    """Screen one patient of a JSON request for a model. `where` is their place in it, such as patients[0].

    A channel's name is taken as it is if the model has it, and is otherwise looked up. Channels that the model does not
    read are dropped without a warning. The unit is the one sent, or else the one that the name implies, or else the
    site's default.
    """
    clock, channels = RequestClock(options), predictor.channels
    runs = []
    for sent_name, unit, comparator, time, value, place in _runs_as_sent(patient, where):
        name, implied_unit = (sent_name, None) if sent_name in channels else meaning_of(sent_name, options.codes)
        if name in channels:
            unit = unit or implied_unit or options.codes.default_units.get(name)
            runs.append(Run(name, unit, clock.to_hours(time, place), np.array(value), place, comparator))
    at = None if patient.at is None else clock.to_hours(patient.at, lambda index: f"{where}.at[{index}]")
    return screen_runs(patient.id, runs, at, clock, predictor)


def screen_runs(
    patient_id: str, runs: Iterable[Run], at: Floats | None, clock: RequestClock, predictor: Predictor
) -> Intake:
    """Join a patient's runs into series, converted to the model's units and without what is outside its ranges.

    Bounds such as <5 become series of their own. The intake has warnings of those, of what was left out or is in doubt,
    and of an assumed zone. `at` is passed on as it is.
    """
    series: dict[str, tuple[Floats, Floats]] = {}
    skipped: list[Skipped] = []
    left_out: Counter[tuple[Notice, str | None]] = Counter()
    doubts: list[_ChannelNotice] = []
    bounds: list[tuple[float, _ChannelNotice]] = []
    for channel, unit, hours, numbers, place, comparator in runs:
        described = predictor.channels[channel]
        numbers, usable, reason, doubt = screen(channel, described, numbers, unit, comparator == "<")
        if reason:
            unusable = np.flatnonzero(~usable).tolist()
            # A code for a missing value loses no result, and all channels' are counted together.
            left_out[reason, None if reason == MISSING_CODE else channel] += len(unusable)
            room = MAX_SKIPPED_LISTED - len(skipped)
            skipped += [Skipped(where=place(index), notice=reason) for index in unusable[:room]]
            hours, numbers = hours[usable], numbers[usable]
        if doubt:
            doubts.append(_ChannelNotice(doubt, channel))
        if comparator:
            latest = zip(hours[-MAX_BOUNDS_LISTED:].tolist(), numbers[-MAX_BOUNDS_LISTED:].tolist(), strict=True)
            for hour, limit in latest:
                reported = reported_bound(channel, comparator, limit, described.unit)
                warning = bound_notice(clock.notice_value(hour), reported, is_used=channel in predictor.anchors)
                bounds.append((hour, _ChannelNotice(warning, channel)))
            channel = bounds_of(channel, comparator)
        if channel in series:
            earlier_hours, earlier_numbers = series[channel]
            hours, numbers = np.concatenate((earlier_hours, hours)), np.concatenate((earlier_numbers, numbers))
        series[channel] = hours, numbers
    of_readings = [warning for _, warning in sorted(bounds)[-MAX_BOUNDS_LISTED:]]
    for (reason, concerned), count in left_out.items():
        counted = notice(
            "readings_left_out",
            "{count} {readings} left out: {reason}.",
            count=count,
            readings="readings" if count > 1 else "reading",
            reason=reason,
        )
        of_readings.append(_ChannelNotice(counted, concerned))
    of_readings += doubts
    amounts = (name for name in sorted(series) if predictor.kinds.get(name) == "amount")
    of_amounts = [doubt for name in amounts for doubt in _amount_doubts(name, *series[name])]
    notices = [*(warning for warning, _ in of_readings), *of_amounts, *clock.notices]
    lost_results = [warning.message for warning, channel in of_readings if channel in predictor.model.targets]
    return Intake(patient_id, series, at, clock, skipped, notices, lost_results)


def bound_notice(time: values.Value, reported: Notice, *, is_used: bool) -> Notice:
    """The warning that a patient's result is a bound such as <5, which says whether the estimate starts from it."""
    if is_used:
        return notice(
            "result_is_bound",
            "At {time}, {reported} That is a bound: the estimate starts at or beyond it, "
            "and the true value may be well beyond it.",
            time=time,
            reported=reported,
        )
    return notice(
        "result_is_bound",
        "At {time}, {reported} That is a bound, so no estimate takes it into account: go by the result itself.",
        time=time,
        reported=reported,
    )


def _amount_doubts(name: str, hours: Floats, amounts: Floats) -> list[Notice]:
    """Warnings for a channel whose amounts are added up, if some look like repeats or like a value filled forward."""
    if len(hours) < 4 and len(set(hours.tolist())) == len(hours):
        return []
    distinct = np.unique(np.column_stack([hours, amounts])[amounts > 0], axis=0)
    doubts = []
    if repeats := int((amounts > 0).sum()) - len(distinct):
        doubts.append(
            notice(
                "repeated_amounts",
                "{channel}: {count} of its readings repeat another at the same time, and were not added. "
                "If they are further amounts, send the sum, or give each its own time.",
                channel=values.channel(name),
                count=repeats,
            )
        )
    # Fluids are often charted at one rate for hours on end, but bags of red cells are not.
    steps = np.diff(distinct, axis=0)
    is_even = (steps[1:, 1] == 0) & (steps[:-1, 1] == 0) & np.isclose(steps[1:, 0], steps[:-1, 0])
    if name == "red_cells" and (is_even[1:] & is_even[:-1]).any():
        doubts.append(
            notice(
                "may_be_filled_forward",
                "{channel} has one volume four times or more at even steps, and each was added as a transfusion. "
                "If the value was only filled forward, the estimate is far too high: send each transfusion once.",
                channel=values.channel(name),
            )
        )
    return doubts


def stored_run(
    predictor: Predictor, name: str, unit: str | None, hours: Floats, numbers: Floats, comparator: str | None
) -> Run:
    """Make a run of the model's channel from readings that a reader has screened.

    `name` is the reader's name for the channel, and a key of `predictor.sources`. Without a `unit`, the built-in one is
    assumed. A known channel that the model has under another name is converted to the model's.
    """
    source = predictor.sources[name]
    unit = unit or describe_channel(name).unit
    if name in KNOWN_CHANNELS and name != source.channel:
        numbers, unit = source.converted(numbers), None
    return Run(source.channel, unit, hours, numbers, lambda index: f"reading {index + 1} of {quoted(name)}", comparator)


def _runs_as_sent(
    patient: Patient, where: str
) -> Iterator[tuple[str, str | None, str | None, list[float | str], list[float], Place]]:
    """Group a patient's readings into runs, each as its channel, unit, comparator, times, values and place."""
    for name, series in (patient.series or {}).items():
        if not series.comparator:
            yield name, series.unit, None, series.time, series.value, _place(f"{where}.series.{name}")
        for sign in dict.fromkeys(series.comparator or ()):
            positions = [index for index, its_sign in enumerate(series.comparator or ()) if its_sign == sign]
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
    """Name a run's items by their path in the request. `positions` are their indexes there, if it is only a part."""
    return lambda index: f"{path}[{index if positions is None else positions[index]}]"
