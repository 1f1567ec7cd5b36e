"""From a request's patients to their trajectories."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats
from siglasso.formats.options import ReaderOptions
from siglasso.formats.own_json import is_fhir
from siglasso.formats.readings import Readings
from siglasso.model.estimates.explanation import in_words
from siglasso.model.estimates.trajectories import Estimates, Predictor, Trajectory
from siglasso.model.series.cohort import Cohort
from siglasso.prediction.file_intake import take_in_file
from siglasso.prediction.file_warnings import common_warnings
from siglasso.prediction.intake import Intake, take_in
from siglasso.prediction.options import Options
from siglasso.prediction.schemas import (
    Comparator,
    Contribution,
    Explanation,
    PatientTrajectory,
    Prediction,
    PredictionRequest,
    Probability,
    TargetEstimates,
)
from siglasso.prediction.when import When

COMPARATOR_OF_SIDE: dict[float, Comparator] = {-1: "<", 1: ">"}


class Question(NamedTuple):
    """One request's patients, as a model reads them."""

    intakes: list[Intake]
    readings: Readings | None = None
    """The file that they came in, whose warnings go with the answer."""


def question_of(predictor: Predictor, request: PredictionRequest, reading: ReaderOptions, when: When) -> Question:
    intakes = [
        when.narrowed(take_in(when.asked_of(patient), f"patients[{index}]", predictor, reading), predictor)
        for index, patient in enumerate(request.patients)
    ]
    return Question(intakes)


def question_of_file(predictor: Predictor, readings: Readings, reading: ReaderOptions, when: When) -> Question:
    at = when.times(readings.time_kind if len(readings.patients) else None) if when.at else None
    intakes = take_in_file(readings, predictor, None if at is None else lambda _: at, reading)
    return Question([when.narrowed(intake, predictor) for intake in intakes], readings)


def answer_together(
    name: str, version: int, predictor: Predictor, questions: Sequence[Question], options: Options
) -> list[Prediction]:
    """Each question's prediction, from one call of the model."""
    everyone = estimate(name, version, predictor, [one for question in questions for one in question.intakes], options)
    patients, predictions = iter(everyone.patients), []
    for intakes, readings in questions:
        prediction = everyone.model_copy(update={"patients": list(islice(patients, len(intakes)))})
        if readings is not None:
            prediction.common_warnings = common_warnings(readings)
            if readings.bounded and {row.channel for row in readings.bounded} <= predictor.anchors:
                readings = readings.with_bounds_taken()
            prediction.warnings, prediction.skipped = readings.warnings + readings.left_out_in_words(), readings.skipped
        predictions.append(prediction)
    return predictions


def is_prediction_request(content: bytes) -> bool:
    """Whether a file is the JSON of a `PredictionRequest`, by its looks."""
    return content[:1000].lstrip()[:1] == b"{" and not is_fhir(content)


def estimate(name: str, version: int, predictor: Predictor, intakes: Sequence[Intake], options: Options) -> Prediction:
    """Every way in ends here, so they cannot disagree."""
    asked_of = options.target_of_thresholds(predictor.model)
    trajectories = predictor.predict(
        Cohort.from_series([intake.series for intake in intakes]),
        [intake.at for intake in intakes],
        options.coverage,
        thresholds=[*options.below, *options.above],
        falls=options.fall,
        treatments=options.treatments,
        explain=options.explain,
    )
    patients = [
        PatientTrajectory(
            id=intake.id,
            time=intake.clock.as_sent(trajectory.time),
            targets={
                target: _present(
                    trajectory, target, predictor.channels[target].unit, options if target == asked_of else None
                )
                for target in trajectory.targets
            },
            warnings=intake.warnings + trajectory.warnings,
            lost_results=intake.lost_results,
            skipped=intake.skipped,
        )
        for intake, trajectory in zip(intakes, trajectories, strict=True)
    ]
    return Prediction(
        model=name,
        version=version,
        retrospective=predictor.model.retrospective,
        coverage=options.coverage,
        treatments=predictor.treatments_taken(options.treatments),
        assumption=trajectories[0].assumption,
        patients=patients,
    )


def _present(trajectory: Trajectory, target: str, unit: str | None, thresholds: Options | None) -> TargetEstimates:
    found = trajectory.targets[target]
    explanation = None
    if found.explanation is not None:
        explanation = Explanation(
            text=in_words(found.explanation, int(trajectory.time.argmax()), unit) if len(trajectory.time) else "",
            parts=[
                Contribution(kind=p.kind, channel=p.channel, label=p.label, contribution=p.contribution.tolist())
                for p in found.explanation
            ],
        )
    return TargetEstimates(
        unit=unit,
        estimate=found.estimate.tolist(),
        lower=found.lower.tolist(),
        upper=found.upper.tolist(),
        last_result=_nullable(found.last_result),
        last_result_comparator=[COMPARATOR_OF_SIDE.get(s) for s in found.last_result_side]
        if found.last_result_side.any()
        else None,
        probabilities=_probabilities(found, thresholds) if thresholds else None,
        explanation=explanation,
    )


def _probabilities(found: Estimates, asked: Options) -> list[Probability]:
    return [
        *(Probability(direction="below", threshold=t, probability=found.below[t].tolist()) for t in asked.below),
        *(Probability(direction="above", threshold=t, probability=(1 - found.below[t]).tolist()) for t in asked.above),
        *(Probability(direction="fall", threshold=t, probability=_nullable(found.fall[t])) for t in asked.fall),
    ]


def _nullable(values: Floats) -> list[float | None]:
    absent = np.isnan(values)
    listed: list[float | None] = (np.where(absent, np.array(None), values) if absent.any() else values).tolist()
    return listed
