"""Trajectories: a model's estimates for patients, at their feature times or at times asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from siglasso.arrays import MAX_MAGNITUDE, Floats, Ints, all_within, floats, offsets_of
from siglasso.clinical.channels import COUNTERPARTS
from siglasso.clinical.own_channels import channels_by_read_name
from siglasso.display import Section, as_html, as_text, number_rows
from siglasso.errors import DataError
from siglasso.model.estimates.cautions import input_cautions, model_cautions
from siglasso.model.estimates.explanation import ExplanationPart, named_parts
from siglasso.model.estimates.intervals import DEFAULT_COVERAGE
from siglasso.model.estimates.one_target import TargetEstimator
from siglasso.model.estimates.result_cautions import ASSUMPTIONS, result_cautions, unused_measurements
from siglasso.model.series.cohort import Cohort, pick
from siglasso.model.series.grid import distinct_times
from siglasso.model.series.measurements import own_results
from siglasso.model.series.rows import rows_at
from siglasso.model.settings import Engine, Treatments
from siglasso.model.stored.model import Model
from siglasso.notices import Notice, messages_of, notice


@dataclass(frozen=True)
class Estimates:
    """One target's estimates for one patient, with their intervals. Each array has an entry per time."""

    estimate: Floats
    lower: Floats
    upper: Floats
    below: dict[float, Floats]
    """By threshold, the probability that the target is below it."""
    explanation: list[ExplanationPart] | None
    unit: str | None
    fall: dict[float, Floats]
    """By size, the probability of being at least that far under the latest result; NaN before the first."""
    last_result: Floats
    """The newest result at or before each time; NaN before the first."""
    last_result_side: Floats
    """-1 if that was a bound such as <5, 1 if one such as >20, and otherwise 0."""


@dataclass(frozen=True)
class Trajectory:
    """One patient's estimates of each target at the hours in `time`, and the warnings that go with them."""

    time: Floats
    targets: dict[str, Estimates]
    warnings: list[str]
    """What to know before relying on these estimates."""
    assumption: str | None = None
    """What was assumed of transfusions, for haemoglobin or haematocrit."""
    notices: list[Notice] = field(default_factory=list)
    """The same as `warnings`, each with a stable code."""

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def _sections(self) -> Iterator[Section]:
        """Yield a table to display for each target. The last carries the assumption and the warnings."""
        for place, (target, estimates) in enumerate(self.targets.items(), 1):
            columns = {
                "Hours": self.time,
                "Estimate": estimates.estimate,
                "Lower": estimates.lower,
                "Upper": estimates.upper,
            }
            columns["Last result"] = estimates.last_result
            columns |= {f"P(below {level:g})": chance for level, chance in estimates.below.items()}
            columns |= {f"P(fall of {size:g})": chance for size, chance in estimates.fall.items()}
            notes = [*filter(None, [self.assumption]), *(f"Warning: {warning}" for warning in self.warnings)]
            yield Section(
                f"Estimates of {target}{f' in {estimates.unit}' if estimates.unit else ''}, not measurements",
                list(columns),
                number_rows([column.tolist() for column in columns.values()]),
                notes if place == len(self.targets) else [],
            )


class Predictor:
    """A model made ready to estimate trajectories. It never changes once made, so threads may share one."""

    def __init__(self, model: Model, engine: Engine = "numba") -> None:
        self.model = model
        self.channels = {name: model.channels[name] for name in model.inputs}
        self.sources = channels_by_read_name(self.channels)
        self.anchors, self.kinds = model.anchors, model.kinds
        self.estimators = {target: TargetEstimator.of(model, target, engine) for target in model.targets}
        self._model_cautions = {target: model_cautions(model, target) for target in model.targets}

    def assumed_treatments(self, requested: Treatments) -> Treatments | None:
        """Say whether an answer takes transfusions as recorded, or give None if the targets are not of blood.

        A model of blood that knows no treatments gives the average over treated and untreated patients, whatever is
        requested.
        """
        if self.model.knows_treatments:
            return requested
        return "unrecorded" if COUNTERPARTS.keys() & set(self.model.targets) else None

    def predict(
        self,
        cohort: Cohort,
        at: Sequence[ArrayLike | None] | None = None,
        coverage: float = DEFAULT_COVERAGE,
        *,
        thresholds: Sequence[float] = (),
        falls: Sequence[float] = (),
        treatments: Treatments = "recorded",
        explain: bool = False,
    ) -> list[Trajectory]:
        """Estimate a trajectory for each patient of the cohort.

        It is at that patient's hours in `at`, in the order given, or else at each time when a feature was read.
        `coverage` is that of the intervals. `thresholds` and `falls` ask for the chances of being below a level and of
        having fallen by so much, and `explain` for each estimate's parts.
        """
        offsets, time = self._times(cohort, at)
        patient = np.repeat(np.arange(len(cohort)), np.diff(offsets))
        order = np.arange(len(time)) if at is None else np.lexsort((time, patient))
        unsorted = np.empty_like(order)
        unsorted[order] = np.arange(len(order))
        spans = [slice(first, last) for first, last in pairwise(offsets.tolist())]
        assumption = ASSUMPTIONS.get(self.assumed_treatments(treatments) or "")
        trajectories = [Trajectory(time[span], {}, [], assumption) for span in spans]
        all_times_given = at is not None and all(times is not None for times in at)
        for target, estimator in self.estimators.items():
            basis = estimator.basis
            rows = rows_at(basis, cohort, patient, time[order])
            distributions, parts = estimator.estimate(rows, treatments, explain=explain)
            lower, upper = distributions.bounds(coverage)
            if not np.isfinite(upper - lower).all():
                raise DataError("These readings are too far from the model's scales to give a finite estimate.")
            results = own_results(basis, cohort)
            last_place = results.series.latest(target, rows.patient, rows.time)
            last, side = pick(results.facts.plain, last_place), pick(results.facts.side, last_place, 0.0)
            below = {threshold: distributions.below(threshold) for threshold in thresholds}
            fall = {
                size: distributions.below(pick(rows.measured.facts.own_value, rows.newest) - size) for size in falls
            }
            of_results = result_cautions(self.model, target, rows, results, distributions.estimate, treatments)
            unused = {} if all_times_given else unused_measurements(self.model, target, rows, results, distributions)
            of_inputs = input_cautions(self.model, target, rows, offsets)
            for index, (trajectory, span) in enumerate(zip(trajectories, spans, strict=True)):
                patient_rows = unsorted[span]
                patient_parts = {name: part[patient_rows] for name, part in parts.items()}
                trajectory.targets[target] = Estimates(
                    estimate=distributions.estimate[patient_rows],
                    lower=lower[patient_rows],
                    upper=upper[patient_rows],
                    below={threshold: probability[patient_rows] for threshold, probability in below.items()},
                    explanation=named_parts(self.model, basis, patient_parts) if explain else None,
                    unit=self.channels[target].unit,
                    fall={size: probability[patient_rows] for size, probability in fall.items()},
                    last_result=last[patient_rows],
                    last_result_side=side[patient_rows],
                )
                notices = trajectory.notices
                if index in unused and (at is None or at[index] is None):
                    notices.append(unused[index])
                notices += [*of_results.get(index, []), *self._model_cautions[target], *of_inputs[index]]
                notices[:] = {warning.message: warning for warning in notices}.values()  # Each is told once.
        for trajectory in trajectories:
            trajectory.warnings.extend(messages_of(trajectory.notices))
        return trajectories

    def _times(self, cohort: Cohort, at: Sequence[ArrayLike | None] | None) -> tuple[Ints, Floats]:
        """The times to estimate at, as `offsets` and `time`. Patient p has `time[offsets[p]:offsets[p + 1]]`.

        Where `at` or a patient's entry in it is None, they are the times of the features, or of the targets if the
        model has no features. It refuses times that are not finite or are absurdly large, and an `at` that has not one
        entry for each patient.
        """
        if at is not None and len(at) != len(cohort):
            raise DataError(f"There are {len(at)} lists of times for {len(cohort)} patients. Give one for each.")
        given = [None] * len(cohort) if at is None else at
        requested = [None if times is None else floats(times).ravel() for times in given]
        offsets, time = np.zeros(len(cohort) + 1, dtype=np.int64), np.empty(0)
        if any(times is None for times in requested):
            offsets, time = distinct_times(cohort.select(self.model.features or self.model.targets))
        runs = [time[offsets[p] : offsets[p + 1]] if times is None else times for p, times in enumerate(requested)]
        time = np.concatenate([np.empty(0), *runs])
        if not all_within(time, -MAX_MAGNITUDE, MAX_MAGNITUDE):
            raise DataError(
                notice(
                    "invalid_option",
                    "A time in {option:at} is NaN, infinite or beyond ±{limit:g}. Leave it out, or correct it.",
                    limit=MAX_MAGNITUDE,
                )
            )
        return offsets_of([len(run) for run in runs]), time
