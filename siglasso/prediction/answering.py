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
from siglasso.prediction.file_warnings import common_notices, without_patients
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
    """The file that they came in, if any, whose warnings go with the answer."""


def question_of(predictor: Predictor, request: PredictionRequest, reading: ReaderOptions, when: When) -> Question:
    """Screen a JSON request's patients for a model, and settle the times to estimate each at."""
    intakes = [
        when.narrowed_to_last(take_in(when.applied_to(patient), f"patients[{index}]", predictor, reading), predictor)
        for index, patient in enumerate(request.patients)
    ]
    return Question(intakes)


def question_of_file(predictor: Predictor, readings: Readings, reading: ReaderOptions, when: When) -> Question:
    """Screen a file's patients for a model, and settle the times to estimate each at.

    A file with nothing readable is refused, as are times in `when` of another kind than the file's.
    """
    at = when.times(readings.time_kind if len(readings.patients) else None) if when.at else None
    intakes = take_in_file(readings, predictor, None if at is None else lambda _: at, reading)
    return Question([when.narrowed_to_last(intake, predictor) for intake in intakes], readings)


def answer_together(
    name: str, version: int, predictor: Predictor, questions: Sequence[Question], options: Options
) -> list[Prediction]:
    """Answer several requests with one call of the model, and give each its own prediction.

    The prediction for a file also gets that file's warnings and skipped readings. `name` and `version` only label the
    answers.
    """
    all_intakes = [intake for question in questions for intake in question.intakes]
    everyone = estimate(name, version, predictor, all_intakes, options)
    patients = iter(everyone.patients)
    predictions = []
    for intakes, readings in questions:
        prediction = everyone.model_copy(update={"patients": list(islice(patients, len(intakes)))})
        if readings is not None:
            prediction.common_notices = common_notices(readings)
            if readings.bounded and {row.channel for row in readings.bounded} <= predictor.anchors:
                readings = readings.with_bounds_taken()
            prediction.notices = [*map(without_patients, readings.notices), *readings.left_out_notices()]
            prediction.skipped = readings.skipped
        predictions.append(prediction)
    return predictions


def is_prediction_request(content: bytes) -> bool:
    """Whether a file looks like the JSON of a `PredictionRequest`: it opens with a brace, and is not FHIR."""
    return content[:1000].lstrip()[:1] == b"{" and not is_fhir(content)


def estimate(name: str, version: int, predictor: Predictor, intakes: Sequence[Intake], options: Options) -> Prediction:
    """Run a model on screened patients, and give their trajectories as the API's answer.

    Every way in ends here, so they cannot disagree. `name` and `version` only label the answer. There must be at least
    one patient. Thresholds that are implausible, or whose target is unclear, are refused.
    """
    threshold_target = options.target_of_thresholds(predictor.model)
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
                target: _target_estimates(
                    trajectory, target, predictor.channels[target].unit, options if target == threshold_target else None
                )
                for target in trajectory.targets
            },
            notices=intake.notices + trajectory.notices,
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
        treatments=predictor.assumed_treatments(options.treatments),
        assumption=trajectories[0].assumption,
        patients=patients,
    )


def _target_estimates(
    trajectory: Trajectory, target: str, unit: str | None, thresholds: Options | None
) -> TargetEstimates:
    """One target's arrays as the API gives them, with probabilities if the `thresholds` are for this target."""
    estimates = trajectory.targets[target]
    explanation = None
    if estimates.explanation is not None:
        explanation = Explanation(
            text=in_words(estimates.explanation, int(trajectory.time.argmax()), unit) if len(trajectory.time) else "",
            parts=[
                Contribution(kind=p.kind, channel=p.channel, label=p.label, contribution=p.contribution.tolist())
                for p in estimates.explanation
            ],
        )
    return TargetEstimates(
        unit=unit,
        estimate=estimates.estimate.tolist(),
        lower=estimates.lower.tolist(),
        upper=estimates.upper.tolist(),
        last_result=_nullable(estimates.last_result),
        last_result_comparator=[COMPARATOR_OF_SIDE.get(side) for side in estimates.last_result_side]
        if estimates.last_result_side.any()
        else None,
        probabilities=_probabilities(estimates, thresholds) if thresholds else None,
        explanation=explanation,
    )


def _probabilities(estimates: Estimates, options: Options) -> list[Probability]:
    """The probabilities that were asked for with `below`, `above` and `fall`, in that order."""
    return [
        *(Probability(direction="below", threshold=t, probability=estimates.below[t].tolist()) for t in options.below),
        *(
            Probability(direction="above", threshold=t, probability=(1 - estimates.below[t]).tolist())
            for t in options.above
        ),
        *(Probability(direction="fall", threshold=t, probability=_nullable(estimates.fall[t])) for t in options.fall),
    ]


def _nullable(values: Floats) -> list[float | None]:
    """An array as a list with None for NaN, which JSON does not have."""
    absent = np.isnan(values)
    listed: list[float | None] = (np.where(absent, np.array(None), values) if absent.any() else values).tolist()
    return listed
