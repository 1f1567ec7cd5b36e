"""Patients' readings as sorted series, held in flat arrays."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from siglasso.arrays import MAX_MAGNITUDE, Flags, Floats, Ints, all_within, floats, gather_runs, offsets_of, search_runs
from siglasso.errors import DataError
from siglasso.kernels import kernel

Series = Mapping[str, tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, Sequence[str | None]]]
"""By channel: times, values, and perhaps for each value "<" or ">" if it is a bound."""
COMPARATORS = ("<", ">")

NOT_SERIES = "Give a pandas or Polars frame, or a list with one {channel: (times, values)} for each patient."


def bounds_of(channel: str, comparator: str) -> str:
    """Name the channel that holds another's bounds: the 5 of "<5" is a reading of "haemoglobin\\0<".

    No real name has a NUL, so the two cannot clash.
    """
    return f"{channel}\0{comparator}"


def is_bounds(channel: str) -> bool:
    """Whether a channel is one that `bounds_of` named."""
    return "\0" in channel


class Ties(NamedTuple):
    """The readings that stand for several different values at one time, in the order of the cohort's arrays."""

    place: Ints
    lowest: Floats
    highest: Floats
    total: Floats
    distinct: Ints
    """How many different values there were."""


NO_TIES = Ties(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=np.int64))


class CohortArrays(NamedTuple):
    """A cohort as kernels take it."""

    start: Ints
    end: Ints
    time: Floats
    value: Floats


@dataclass(frozen=True)
class Cohort:
    """`time[start[p, c]:end[p, c]]` are the distinct, rising times (hours) of patient p's channel c.

    Taking patients, channels or windows only narrows `start` and `end`; no reading is copied.
    """

    channels: tuple[str, ...]
    start: Ints
    end: Ints
    time: Floats
    value: Floats
    """Of several different values at one time, the mean; `ties` has what a result or an amount needs instead."""
    ties: Ties = NO_TIES
    person: Ints | None = None
    """Numbers each patient's person, if several patients may be stays of one."""

    @classmethod
    def from_readings(
        cls,
        patient: ArrayLike,
        time: ArrayLike,
        channel: ArrayLike,
        value: ArrayLike,
        channels: Sequence[str],
        n_patients: int,
    ) -> Self:
        """Build a cohort from parallel arrays of readings, in any order.

        `patient` counts from 0, and `channel` is an index into `channels`. Values at one time are merged into the mean
        of the different ones. Arrays of unequal length, and numbers that are not finite or are absurdly large, are
        refused.
        """
        times, values = floats(time), floats(value)
        runs = np.asarray(patient, dtype=np.int64) * len(channels) + np.asarray(channel, dtype=np.int64)
        if not runs.shape == times.shape == values.shape:
            raise DataError("Patients, times, channels and values must be of one length.")
        if len(runs) and not 0 <= runs.min() <= runs.max() < n_patients * len(channels):
            raise DataError("A reading names a patient or a channel that is not in the cohort.")
        offsets = offsets_of(np.bincount(runs, minlength=n_patients * len(channels)))
        return cls._from_runs(channels, n_patients, offsets, *_group(runs, offsets, times, values))

    @classmethod
    def from_series(cls, patients: Sequence[Series]) -> Self:
        """Build a cohort from one `{channel: (times, values)}` per patient.

        Channels are sorted by name, and bounds such as <5 go to channels of their own. Values at one time are merged,
        and bad numbers refused, as in `from_readings`.
        """
        if not isinstance(patients, Sized) or not all(isinstance(series, Mapping) for series in patients):
            raise DataError(NOT_SERIES)
        split = [_with_bounds_apart(series) for series in patients]
        channels = sorted({name for series in split for name in series})
        times, values = [np.empty(0)], [np.empty(0)]
        for index, series in enumerate(split):
            for name in channels:
                time, value = series.get(name) or (times[0], values[0])
                if time.ndim != 1 or time.shape != value.shape:
                    raise DataError(
                        f"Patient {index}, channel {name!r}: {time.size} times for {value.size} values. "
                        "Give two flat lists of one length."
                    )
                times.append(time)
                values.append(value)
        offsets = offsets_of([len(run) for run in times[1:]])
        return cls._from_runs(channels, len(patients), offsets, np.concatenate(times), np.concatenate(values))

    @classmethod
    def _from_runs(cls, channels: Sequence[str], n_patients: int, offsets: Ints, time: Floats, value: Floats) -> Self:
        """Build a cohort from unsorted runs, one for each patient and channel. The arrays are changed in place."""
        require_finite(time, "time")
        require_finite(value, "value")
        shape = n_patients, len(channels)
        end, ties = _tidy(offsets, time, value)
        return cls(tuple(channels), offsets[:-1].reshape(shape), end.reshape(shape), time, value, ties)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def arrays(self) -> CohortArrays:
        return CohortArrays(self.start, self.end, self.time, self.value)

    @property
    def people(self) -> Ints:
        """The number of each patient's person. Without `person`, each patient is a person of their own."""
        return np.arange(len(self)) if self.person is None else self.person

    def select(self, channels: Sequence[str]) -> "Cohort":
        """The cohort with just these channels, in this order. One that it lacks is empty."""
        if self.channels == tuple(channels):
            return self
        sources = [self.channels.index(name) if name in self.channels else -1 for name in channels]
        columns = _columns(self.start, self.end, np.array(sources, dtype=np.int64))
        return Cohort(tuple(channels), *columns, self.time, self.value, self.ties, self.person)

    def leading(self, count: int) -> "Cohort":
        """The cohort with just its first `count` channels."""
        columns = _columns(self.start, self.end, np.arange(count))
        return Cohort(self.channels[:count], *columns, self.time, self.value, self.ties, self.person)

    def take(self, patients: Ints) -> "Cohort":
        """The cohort with just these patients, in this order. One may be taken several times."""
        person = None if self.person is None else self.person[patients]
        return Cohort(self.channels, self.start[patients], self.end[patients], self.time, self.value, self.ties, person)

    def between(self, earliest: Floats, latest: Floats) -> "Cohort":
        """The cohort with just the readings within inclusive limits, which broadcast to (patients, channels)."""
        runs = self.time, self.start.ravel(), self.end.ravel()
        low, high = (np.broadcast_to(limit, self.start.shape).flatten() for limit in (earliest, latest))
        start = search_runs(*runs, low, False).reshape(self.start.shape)
        end = search_runs(*runs, high, True).reshape(self.start.shape)
        return Cohort(self.channels, start, np.maximum(start, end), self.time, self.value, self.ties, self.person)

    def without(self, channel: str, unwanted: Flags) -> "Cohort":
        """A copy that lacks some readings of a channel. `unwanted` marks them, in the order of `readings`."""
        keep = np.ones(len(self.time), dtype=bool)
        keep[self._places(channel)[unwanted]] = False
        moved = offsets_of(keep)
        ties = Ties._make(column[keep[self.ties.place]] for column in self.ties)
        ties, time, value = ties._replace(place=moved[ties.place]), self.time[keep], self.value[keep]
        return Cohort(self.channels, moved[self.start], moved[self.end], time, value, ties, self.person)

    def with_totals(self, amounts: Sequence[str]) -> "Cohort":
        """The cohort in which different amounts of these channels at one time are added up, and not averaged."""
        if not amounts or not len(self.ties.place):
            return self
        selected, value = self.select(amounts), self.value.copy()
        start, end = selected.start[selected.end > selected.start], selected.end[selected.end > selected.start]
        for first, last in zip(*np.searchsorted(self.ties.place, [start, end]), strict=True):
            value[self.ties.place[first:last]] = self.ties.total[first:last]
        return replace(self, value=value)

    def accumulated(self, amounts: Sequence[str]) -> "Cohort":
        """The cohort with each of these channels as its running total. Patients must not share readings."""
        if not amounts:
            return self
        selected, value = self.select(amounts), self.value.copy()
        for start, end in zip(selected.start.ravel(), selected.end.ravel(), strict=True):
            np.cumsum(value[start:end], out=value[start:end])
        return replace(self, value=value)

    def has(self, channel: str) -> bool:
        """Whether any patient has a reading of a channel."""
        return channel in self.channels and bool(np.subtract(*self.runs(channel)).any())

    def readings(self, channel: str) -> tuple[Ints, Floats, Floats]:
        """The patient, time and value of each reading of a channel, sorted by patient and then time."""
        start, end = self.runs(channel)
        patient = np.repeat(np.arange(len(self)), end - start)
        return patient, gather_runs(self.time, start, end), gather_runs(self.value, start, end)

    def count_values(self, channel: str) -> int:
        """How many readings a channel has, counting each of several different values at one time."""
        places = self._places(channel)
        return len(places) + int((self.ties.distinct[np.isin(self.ties.place, places)] - 1).sum())

    def _places(self, channel: str) -> Ints:
        """The index in `time` and `value` of each reading of a channel."""
        start, end = self.runs(channel)
        return np.repeat(start - offsets_of(end - start)[:-1], end - start) + np.arange((end - start).sum())

    def runs(self, channel: str) -> tuple[Ints, Ints]:
        """Where each patient's readings of a channel start and end in `time` and `value`."""
        column = self.channels.index(channel)
        return self.start[:, column].copy(), self.end[:, column].copy()

    def latest(self, channel: str, patient: Ints, limit: Floats, *, inclusive: bool = True) -> Ints:
        """The index in `time` and `value` of each patient's last reading up to a limit; -1 if there is none.

        `patient` and `limit` have an entry for each query. Without `inclusive`, a reading at the limit does not count.
        """
        start, end = self.runs(channel)
        after = search_runs(self.time, start[patient], end[patient], limit, inclusive)
        return np.where(after > start[patient], after - 1, -1)

    def first_times(self) -> Floats:
        """Each patient's earliest time; infinity for one with no readings."""
        return _first_times(self.start, self.end, self.time)

    def last_times(self) -> Floats:
        """Each patient's latest time; minus infinity for one with no readings."""
        return floats(np.where(self.end > self.start, self.time[self.end - 1], -np.inf).max(axis=1))


def _with_bounds_apart(series: Series) -> dict[str, tuple[Floats, Floats]]:
    """Turn one patient's series into arrays, moving bounds such as <5 to channels of their own."""
    split = {}
    for name, run in series.items():
        try:
            time, value, *rest = run
            split[name] = floats(time), floats(value)
            if rest:
                signs = np.array([sign or "" for sign in rest[0]], dtype=str)
                forms = {"": name} | {sign: bounds_of(name, sign) for sign in COMPARATORS}
                time, value = split[name]
                split |= {forms[sign]: (time[signs == sign], value[signs == sign]) for sign in {"", *signs}}
        except (TypeError, ValueError, LookupError):
            raise DataError(f"The channel {name!r} is not (times, values) of numbers. {NOT_SERIES}") from None
    return split


def pick(values: Floats, index: Ints, absent: float = np.nan) -> Floats:
    """`values[index]`, with `absent` where the index is -1."""
    return np.where(index >= 0, values[index], absent) if len(values) else np.full(len(index), absent)


def are_new_values(patient: Ints, value: Floats) -> Flags:
    """Marks each reading that is its patient's first, or differs from the one before."""
    return np.asarray((np.diff(patient, prepend=-1) != 0) | (np.diff(value, prepend=np.nan) != 0))


def require_finite(numbers: Floats, what: str) -> None:
    """Raise a `DataError` if a number is NaN, infinite or absurdly large. `what` is its noun in the message."""
    if not all_within(numbers, -MAX_MAGNITUDE, MAX_MAGNITUDE):
        raise DataError(f"A {what} is NaN, infinite or beyond ±{MAX_MAGNITUDE:g}. Leave it out, or correct it.")


@kernel
def _columns(start: Ints, end: Ints, sources: Ints) -> tuple[Ints, Ints]:
    """Take the columns `sources` of `start` and `end`. A source of -1 gives an empty run."""
    starts, ends = np.zeros((len(start), len(sources)), np.int64), np.zeros((len(start), len(sources)), np.int64)
    for patient in range(len(start)):
        for column, source in enumerate(sources):
            if source >= 0:
                starts[patient, column], ends[patient, column] = start[patient, source], end[patient, source]
    return starts, ends


@kernel
def _first_times(start: Ints, end: Ints, time: Floats) -> Floats:
    first = np.full(len(start), np.inf)
    for patient in range(len(start)):
        for c in range(start.shape[1]):
            if start[patient, c] < end[patient, c]:
                first[patient] = min(first[patient], time[start[patient, c]])
    return first


@kernel
def _group(runs: Ints, offsets: Ints, time: Floats, value: Floats) -> tuple[Floats, Floats]:
    """Order times and values by their run, with a counting sort, which is linear where a comparison sort is not."""
    free = offsets[:-1].copy()
    times, values = np.empty(len(runs)), np.empty(len(runs))
    for source in range(len(runs)):
        place = free[runs[source]]
        times[place], values[place] = time[source], value[source]
        free[runs[source]] += 1
    return times, values


@kernel
def _tidy(offsets: Ints, time: Floats, value: Floats) -> tuple[Ints, Ties]:
    """Sort each run in place and merge equal times; return the runs' new ends, and the ties."""
    ends, tied, room = offsets[1:].copy(), 0, len(time) // 2  # Pages that are never written cost nothing.
    place, lowest, highest, totals = np.empty(room, dtype=np.int64), np.empty(room), np.empty(room), np.empty(room)
    counts = np.empty(room, dtype=np.int64)
    for run in range(len(ends)):
        start, end = offsets[run], ends[run]
        rising = True
        for index in range(start + 1, end):
            rising &= time[index] > time[index - 1]
        if rising:
            continue
        # By value first, so that the sum below does not depend on the order of arrival.
        order = np.argsort(value[start:end], kind="mergesort") + start
        order = order[np.argsort(time[order], kind="mergesort")]
        times, values = time[order], value[order]
        filled, total, count, least = start, 0.0, 0, 0.0
        for index in range(end - start):
            least = least if count else values[index]
            if count == 0 or values[index] != values[index - 1]:
                total += values[index]
                count += 1
            if index + 1 == end - start or times[index + 1] != times[index]:
                time[filled], value[filled] = times[index], total / count
                if count > 1:
                    place[tied], lowest[tied], highest[tied], totals[tied] = filled, least, values[index], total
                    counts[tied] = count
                    tied += 1
                filled, total, count = filled + 1, 0.0, 0
        ends[run] = filled
    values_at_ties = lowest[:tied].copy(), highest[:tied].copy(), totals[:tied].copy()
    return ends, Ties(place[:tied].copy(), *values_at_ties, counts[:tied].copy())
