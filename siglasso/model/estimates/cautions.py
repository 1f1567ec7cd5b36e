"""Warnings for inputs that are unlike what a model was trained on."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.kernels import kernel
from siglasso.model.estimates.dense_cautions import dense_cautions
from siglasso.model.estimates.judged_times import duration, unjudged_times
from siglasso.model.estimates.rare_vitals import rare_vitals
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import CohortArrays
from siglasso.model.series.rows import Rows
from siglasso.model.stored.model import Model
from siglasso.model.stored.report import RETROSPECTIVE

FAR = 1.5
"""Times a span that only 1 in 200 training spans exceeded."""
OTHER_RATE = 10.0
"""Times the usual sampling interval, either way."""
FEW_READINGS = 5
ADULT_YEARS = 18
UNCHECKED = (
    "This model's validation left out too many {} results, or had too few, to check the intervals and chances. "
    "They may be too confident: its report says why."
)
FEW_PEOPLE = "This model learnt from too few people to be checked on a new one, so it may be far less accurate here."
MISLED = (
    "This model's training took many {} results for repeats and left them out, so its intervals and chances may be far "
    "too confident. Go by the last result, and have it trained again."
)


class Survey(NamedTuple):
    """One patient's channel, up to the last row."""

    readings: float
    interval: float
    """Between its latest readings."""
    silence: float
    """The oldest that its latest reading was, at any row."""
    lowest: float
    highest: float
    span: float


_SURVEYED = len(Survey._fields)


def cautions_for(model: Model, target: str, rows: Rows, offsets: Ints) -> list[list[str]]:
    """Per patient; patient p has the rows `offsets[p]:offsets[p + 1]`."""
    fitted = model.fits[target]
    basis, cohort = fitted.basis, rows.cohort
    surveys = survey_channels(basis, rows, offsets)
    general = [RETROSPECTIVE] if model.retrospective else []
    if model.report.targets[target].beats_last_result is False:
        general.append(f"In validation this model did not beat repeating the last {target} result.")
    if model.was_misled(target):
        general.append(MISLED.format(target))
    elif not model.report.targets[target].claims_coverage:
        general.append(UNCHECKED.format(target))
    if model.report.targets[target].source == "stays held out":
        general.append(FEW_PEOPLE)
    overall = model.report.targets[target].overall
    if overall.model.rmse >= overall.training_mean.rmse:
        general.append(f"In validation this model did not beat the mean {target} of its training patients.")
    cold = np.bincount(rows.patient[rows.result < 0], minlength=len(cohort))
    rare = rare_vitals(basis, model.channels, rows, offsets)
    unjudged = unjudged_times(fitted, rows)
    dense = fitted.cold.layout.dense(basis)
    cautions = []
    for patient, survey in enumerate(surveys.tolist()):
        times = int(offsets[patient + 1] - offsets[patient])
        found = list(general)
        if times:
            found += [own[patient] for own in (unjudged, rare) if patient in own]
            found += _of_channels(
                model, basis, [Survey(*numbers) for numbers in survey], dense.signals if dense else ()
            )
            found += dense_cautions(dense, rows, offsets[patient + 1] - 1) if dense else []
            found += _of_results(model, target, int(cold[patient]), times)
        else:
            found.append("There is no time to estimate: send a reading of one of the model's features, or give `at`.")
        cautions.append(found)
    return cautions


def _of_results(model: Model, target: str, cold: int, times: int) -> list[str]:
    fitted = model.fits[target]
    if fitted.anchored is None and cold < times and fitted.basis.anchoring:
        return [
            f"This model could not learn how {target} moves after a result. Its estimate leaves each one within "
            f"{fitted.basis.settling_hours:.2g} h: go by the result."
        ]
    if fitted.anchored is None:
        return [] if cold == times else [f"This model does not use a patient's own {target} results."]
    if cold == times:
        return [f"No earlier {target} result: these are cold estimates, far less certain than those after a result."]
    return []


def _of_channels(model: Model, basis: Basis, survey: list[Survey], summarised: Container[str]) -> list[str]:
    found, missing, stay = [], [], 0.0
    for name, (count, interval, silence, lowest, highest, span) in zip(basis.channels, survey, strict=True):
        scale, is_target = basis.scales[name], name == basis.target
        is_occasional = name in basis.results or name in basis.amounts
        if not count:
            if not is_target and not is_occasional:
                missing.append(name)
            continue
        if name == "age" and lowest < ADULT_YEARS < scale.centre - scale.spread:
            found.append(
                "The patient is a child, and this model is for adults: age is outside the range seen in training. "
                "Do not rely on the estimate."
            )
            continue
        margin = 0.1 * (scale.highest - scale.lowest)
        if lowest < scale.lowest - margin or highest > scale.highest + margin:
            seen = f"{scale.lowest:g} to {scale.highest:g} {model.channels[name].unit or ''}".rstrip()
            found.append(f"{name} is outside the range seen in training ({seen}).")
        if is_occasional or scale.usual_interval is None or scale.long_interval is None:
            continue
        stay = max(stay, span)
        if name in summarised:
            continue
        if silence > FAR * scale.long_interval:
            lead = f"The gap since the last {name} result is" if is_target else f"{name} is stale: its last reading is"
            age = f"up to {silence:.3g} h{'' if is_target else ' old'}"
            found.append(f"{lead} {age}; in training, gaps over {scale.long_interval:.3g} h were rare.")
        rate = interval / scale.usual_interval
        if not is_target and count >= FEW_READINGS and not 1 / OTHER_RATE < rate < OTHER_RATE:
            found.append(
                f"{name} has a very different sampling rate: every {interval * 60:.3g} min, "
                f"against {scale.usual_interval * 60:.3g} min in training."
            )
    if missing:
        found.insert(0, f"Missing: no reading of {', '.join(missing)}. The estimate does without, and may be worse.")
    if stay > FAR * basis.long_stay and not basis.window_hours:
        found.append(
            f"The stay is {duration(stay)} long; in training, stays over {duration(basis.long_stay)} were rare."
        )
    return found


def survey_channels(basis: Basis, rows: Rows, offsets: Ints) -> Floats:
    return _survey(rows.cohort.arrays, offsets, rows.until, len(basis.vitals))


@kernel
def _survey(cohort: CohortArrays, offsets: Ints, until: Floats, target: int) -> Floats:
    """Patients by channels by the fields of `Survey`."""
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
                for seen in value[first:cursor]:
                    lowest, highest = min(lowest, seen), max(highest, seen)
                lately = min(count - 1, 10)
                interval = (time[cursor - 1] - time[cursor - 1 - lately]) / max(lately, 1)
                span = until[offsets[patient + 1] - 1] - time[first]
                for index, number in enumerate(Survey(float(count), interval, silence, lowest, highest, span)):
                    survey[patient, c, index] = number
    return survey
