"""Warnings about a model's weaknesses, and about inputs that are unlike what it was trained on.

A live ward asks for these at every update, so a notice that many patients share is made once and cached.
"""

from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.kernels import kernel
from siglasso.model.estimates.dense_cautions import dense_cautions
from siglasso.model.estimates.judged_times import unjudged_times
from siglasso.model.estimates.rare_vitals import rare_vitals
from siglasso.model.estimates.wording import duration
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import CohortArrays
from siglasso.model.series.rows import Rows
from siglasso.model.stored.model import Model
from siglasso.model.stored.report import RETROSPECTIVE
from siglasso.notices import Notice, as_notice, notice, values
from siglasso.notices.values import bare_quantity, unquoted_channel

FAR = 1.5
"""A gap or a stay is warned of once it is this many times a length that only 1 in 200 exceeded in training."""
OTHER_RATE = 10.0
"""A sampling interval is warned of once it is this many times longer or shorter than the usual one."""
FEW_READINGS = 5
"""With fewer readings than this, a sampling rate is not judged."""
ADULT_YEARS = 18
NO_TIME_TO_ESTIMATE = notice(
    "no_time_to_estimate",
    "There is no time to estimate: send a reading of one of the model's features, or give {option:at}.",
)
PATIENT_IS_CHILD = notice(
    "patient_is_child",
    "The patient is a child, and this model is for adults: {age} is outside the range seen in training. "
    "Do not rely on the estimate.",
    age=unquoted_channel("age"),
)


class Survey(NamedTuple):
    """A summary of one patient's readings of one channel, up to the patient's last row. Times are in hours."""

    readings: float
    interval: float
    """The mean time between its latest readings."""
    silence: float
    """The oldest that its latest reading was, at any row."""
    lowest: float
    highest: float
    span: float
    """From its first reading to the last row."""


_SURVEYED = len(Survey._fields)


def model_cautions(model: Model, target: str) -> list[Notice]:
    """The warnings that go with every estimate of a target, whoever the patient is: mostly what validation found."""
    report, channel = model.report.targets[target], unquoted_channel(target)
    notices = [as_notice("model_is_retrospective", RETROSPECTIVE)] if model.retrospective else []
    if report.beats_last_result is False:
        notices.append(
            notice(
                "model_no_better_than_baseline",
                "In validation this model did not beat repeating the last {target} result.",
                target=channel,
            )
        )
    if model.was_misled(target):
        notices.append(
            notice(
                "model_needs_retraining",
                "This model's training took many {target} results for repeats and left them out, so its intervals and "
                "chances may be far too confident. Go by the last result, and have it trained again.",
                target=channel,
            )
        )
    elif not report.claims_coverage:
        notices.append(
            notice(
                "intervals_unchecked",
                "This model's validation left out too many {target} results, or had too few, to check the intervals "
                "and chances. They may be too confident: its report says why.",
                target=channel,
            )
        )
    if report.source == "stays held out":
        notices.append(
            notice(
                "model_from_few_people",
                "This model learnt from too few people to be checked on a new one, so it may be far less accurate "
                "here.",
            )
        )
    if report.overall.model.rmse >= report.overall.training_mean.rmse:
        notices.append(
            notice(
                "model_no_better_than_baseline",
                "In validation this model did not beat the mean {target} of its training patients.",
                target=channel,
            )
        )
    return notices


def input_cautions(model: Model, target: str, rows: Rows, offsets: Ints) -> list[list[Notice]]:
    """List, for each patient, the ways in which their readings are unlike those that the model was trained on.

    Patient p has the rows `offsets[p]:offsets[p + 1]`. A patient with no rows is told only that there is no time to
    estimate. The others are also told if they lack an earlier result, or have one that the model cannot use.
    """
    fitted = model.fits[target]
    basis = fitted.basis
    surveys = survey_channels(basis, rows, offsets)
    cold_counts = np.bincount(rows.patient[rows.result < 0], minlength=len(rows.cohort))
    rare = rare_vitals(basis, model.channels, rows, offsets)
    unjudged = unjudged_times(fitted, rows)
    dense = fitted.cold.layout.dense(basis)
    by_patient = []
    for patient, survey in enumerate(surveys.tolist()):
        row_count = int(offsets[patient + 1] - offsets[patient])
        if not row_count:
            by_patient.append([NO_TIME_TO_ESTIMATE])
            continue
        notices = [of_kind[patient] for of_kind in (unjudged, rare) if patient in of_kind]
        notices += _of_channels(model, basis, [Survey(*numbers) for numbers in survey], dense.signals if dense else ())
        if dense:
            notices += dense_cautions(dense, rows, offsets[patient + 1] - 1)
        notices += _of_results(model, target, has_result=cold_counts[patient] < row_count)
        by_patient.append(notices)
    return by_patient


def _of_results(model: Model, target: str, *, has_result: bool) -> list[Notice]:
    """Warn if the model needs an earlier result that the patient lacks, or cannot use one that the patient has."""
    fitted = model.fits[target]
    if fitted.anchored is not None:
        return [] if has_result else [_no_earlier_result(target)]
    if not has_result:
        return []
    if fitted.basis.anchoring:
        return [_results_used_briefly(target, fitted.basis.settling_hours)]
    return [_results_not_used(target)]


def _of_channels(model: Model, basis: Basis, survey: list[Survey], dense_signals: Container[str]) -> list[Notice]:
    """Warn of one patient's channels that are missing, out of range, stale or oddly sampled, and of a long stay.

    It also warns of a child if the model is for adults. `survey` has an entry for each of `basis.channels`. The gaps
    and rates of `dense_signals` are left to `dense_cautions`.
    """
    notices, missing, stay_hours = [], [], 0.0
    for name, (count, interval, silence, lowest, highest, span) in zip(basis.channels, survey, strict=True):
        scale, is_target = basis.scales[name], name == basis.target
        is_occasional = name in basis.results or name in basis.amounts
        if not count:
            if not is_target and not is_occasional:
                missing.append(name)
            continue
        if name == "age" and lowest < ADULT_YEARS < scale.centre - scale.spread:
            notices.append(PATIENT_IS_CHILD)
            continue
        margin = 0.1 * (scale.highest - scale.lowest)
        if lowest < scale.lowest - margin or highest > scale.highest + margin:
            notices.append(_outside_range(name, scale.lowest, scale.highest, model.channels[name].unit))
        if is_occasional or scale.usual_interval is None or scale.long_interval is None:
            continue
        stay_hours = max(stay_hours, span)
        if name in dense_signals:
            continue
        if silence > FAR * scale.long_interval:
            warn_of_gap = _old_result if is_target else _stale_channel
            notices.append(warn_of_gap(name, _as_written(silence), scale.long_interval))
        rate = interval / scale.usual_interval
        if not is_target and count >= FEW_READINGS and not 1 / OTHER_RATE < rate < OTHER_RATE:
            notices.append(_other_rate(name, _as_written(interval * 60), scale.usual_interval * 60))
    if missing:
        notices.insert(0, _missing_channels(tuple(missing)))
    if stay_hours > FAR * basis.long_stay and not basis.window_hours:
        notices.append(
            notice(
                "stay_unusually_long",
                "The stay is {stay} long; in training, stays over {long_stay} were rare.",
                stay=duration(stay_hours),
                long_stay=duration(basis.long_stay),
            )
        )
    return notices


def _as_written(number: float) -> float:
    """Round to the three figures that a warning shows, so that patients who are told the same share one notice."""
    return float(f"{number:.3g}")


@lru_cache
def _no_earlier_result(target: str) -> Notice:
    return notice(
        "no_earlier_result",
        "No earlier {target} result: these are cold estimates, far less certain than those after a result.",
        target=unquoted_channel(target),
    )


@lru_cache
def _results_used_briefly(target: str, settling_hours: float) -> Notice:
    return notice(
        "model_ignores_results",
        "This model could not learn how {target} moves after a result. Its estimate leaves each one within "
        "{hours:.2g} h: go by the result.",
        target=unquoted_channel(target),
        hours=settling_hours,
    )


@lru_cache
def _results_not_used(target: str) -> Notice:
    return notice(
        "model_ignores_results",
        "This model does not use a patient's own {target} results.",
        target=unquoted_channel(target),
    )


@lru_cache(maxsize=1024)
def _missing_channels(names: tuple[str, ...]) -> Notice:
    return notice(
        "channels_missing",
        "Missing: no reading of {channels}. The estimate does without, and may be worse.",
        channels=values.listed(map(unquoted_channel, names), most=None),
    )


@lru_cache
def _outside_range(name: str, lowest: float, highest: float, unit: str | None) -> Notice:
    return notice(
        "outside_training_range",
        "{channel} is outside the range seen in training ({lowest} to {highest}).",
        channel=unquoted_channel(name),
        lowest=bare_quantity(name, lowest, unit),
        highest=values.quantity(name, highest, unit),
    )


@lru_cache(maxsize=1024)
def _old_result(target: str, hours: float, long_hours: float) -> Notice:
    return notice(
        "last_result_old",
        "The gap since the last {target} result is up to {hours:.3g} h; in training, gaps over {long_hours:.3g} h "
        "were rare.",
        target=unquoted_channel(target),
        hours=hours,
        long_hours=long_hours,
    )


@lru_cache(maxsize=1024)
def _stale_channel(name: str, hours: float, long_hours: float) -> Notice:
    return notice(
        "channel_stale",
        "{channel} is stale: its last reading is up to {hours:.3g} h old; in training, gaps over {long_hours:.3g} h "
        "were rare.",
        channel=unquoted_channel(name),
        hours=hours,
        long_hours=long_hours,
    )


@lru_cache(maxsize=1024)
def _other_rate(name: str, minutes: float, usual_minutes: float) -> Notice:
    return notice(
        "sampling_rate_differs",
        "{channel} has a very different sampling rate: every {minutes:.3g} min, against {usual_minutes:.3g} min in "
        "training.",
        channel=unquoted_channel(name),
        minutes=minutes,
        usual_minutes=usual_minutes,
    )


def survey_channels(basis: Basis, rows: Rows, offsets: Ints) -> Floats:
    """Summarise each patient's readings of each channel, as (patients, channels, fields of `Survey`)."""
    return _survey(rows.cohort.arrays, offsets, rows.until, len(basis.vitals))


@kernel
def _survey(cohort: CohortArrays, offsets: Ints, until: Floats, target: int) -> Floats:
    """The kernel of `survey_channels`. `target` is the column whose readings count only strictly before a row."""
    start, end, time, value = cohort
    survey = np.zeros((start.shape[0], start.shape[1], _SURVEYED))
    for patient in range(len(start)):
        for c in range(start.shape[1]):
            first = cursor = start[patient, c]
            silence = 0.0
            for now in until[offsets[patient] : offsets[patient + 1]]:
                while cursor < end[patient, c] and (time[cursor] < now or (time[cursor] == now and c != target)):
                    cursor += 1
                if cursor > first:
                    silence = max(silence, now - time[cursor - 1])
            if cursor > first:
                count, lowest, highest = cursor - first, np.inf, -np.inf
                for level in value[first:cursor]:
                    lowest, highest = min(lowest, level), max(highest, level)
                recent_gaps = min(count - 1, 10)
                interval = (time[cursor - 1] - time[cursor - 1 - recent_gaps]) / max(recent_gaps, 1)
                span = until[offsets[patient + 1] - 1] - time[first]
                for index, number in enumerate(Survey(float(count), interval, silence, lowest, highest, span)):
                    survey[patient, c, index] = number
    return survey
