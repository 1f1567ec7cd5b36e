"""A stay's stored statements, read back as the series that `predict` would make of them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sqlalchemy.orm import Session

from app.patients.adt.stays import Stay, per_hour
from app.patients.identity.demographics import demographics_of
from app.patients.jobs import jobs_of
from app.patients.readings.statements import StoredStatement, usable, whole_channels
from app.patients.series.age_and_sex import with_age_and_sex
from app.patients.series.levels import LevelsRequest, load_levels
from app.patients.series.packing import Runs, runs_of
from app.patients.tables import PatientRow
from siglasso.arrays import Floats
from siglasso.clinical.channels import CHARTED_CHANNELS
from siglasso.formats.options import ReaderOptions
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.stored.model import Model
from siglasso.prediction.clock import RequestClock
from siglasso.prediction.intake import Intake, screen_runs, stored_run


@dataclass(frozen=True)
class StayRecord:
    """What has been read of one patient's stay, for the models to estimate from."""

    patient: PatientRow
    stay: Stay
    rows: dict[str, list[StoredStatement]]
    """By channel, the results and amounts that stand, in time order. Bounds are among them."""
    levels: Runs

    def results(self, target: str) -> list[StoredStatement]:
        """A target's results that stand, in order of time, with any bounds."""
        return self.rows.get(target, [])

    @cached_property
    def runs(self) -> Runs:
        """The levels, results and amounts together, as arrays."""
        levels = {key: run for key, run in self.levels.items() if key[0] not in self.rows}
        return levels | runs_of(row for rows in self.rows.values() for row in rows)

    def numbers(self, channel: str) -> Iterator[Floats]:
        """A channel's runs, one for each unit, without any bounds."""
        return (run for (name, _, bound), run in self.runs.items() if name == channel and not bound)

    def series(self, channel: str) -> tuple[Floats, Floats]:
        """A channel's times in hours, and its values, without bounds. Of several units it gives only the first."""
        times, values = next(self.numbers(channel), np.empty((2, 0)))
        return times / per_hour(self.patient), values

    def intake(self, predictor: Predictor, at: Floats | None = None) -> Intake:
        """Screen the record into the series that a model reads, for estimates at `at`, in the stored unit of time."""
        clock = RequestClock(ReaderOptions())

        def hours(times: Floats) -> Floats:
            return clock.of_instants(times) if self.patient.time_kind == "timestamp" else times

        runs = [
            stored_run(predictor, name, unit, hours(times), values, bound)
            for (name, unit, bound), (times, values) in self.runs.items()
            if name in predictor.sources
        ]
        return screen_runs(self.patient.id, runs, None if at is None else hours(at), clock, predictor)


def load_record(
    session: Session, patient: PatientRow, stay: Stay, predictors: Sequence[Predictor], since: float = -math.inf
) -> StayRecord:
    """Read enough of a stay for the models' estimates from `since` on to be those of the whole stay."""
    jobs = jobs_of(session, [patient.id])
    whole = whole_channels(session, patient.id, unpacked_channels(predictors))
    rows = rows_in_stay(stay, {name: usable(statements) for name, statements in whole.items()})
    cut = memory_start(predictors, rows, since, per_hour(patient))
    (levels,) = load_levels(session, [LevelsRequest(patient.id, stay, jobs, cut)])
    return StayRecord(
        patient, stay, rows, with_age_and_sex(demographics_of(session, patient.id), patient, stay, levels.runs)
    )


def unpacked_channels(predictors: Iterable[Predictor]) -> set[str]:
    """The channels of these models that hold results and amounts, which are read whole and never packed."""
    return {
        name
        for predictor in predictors
        for name, source in predictor.sources.items()
        if name in CHARTED_CHANNELS or source.channel in predictor.kinds or source.channel in predictor.estimators
    }


def rows_in_stay(stay: Stay, rows: Mapping[str, list[StoredStatement]]) -> dict[str, list[StoredStatement]]:
    """Of each channel's rows, those that fall in the stay."""
    return {name: [row for row in of_channel if stay.start <= row[0] <= stay.last] for name, of_channel in rows.items()}


def memory_start(
    predictors: Iterable[Predictor], rows: Mapping[str, list[StoredStatement]], since: float, hour: float
) -> float:
    """The earliest time of which the models need every level, to estimate from `since` on.

    Of the levels before it they need only each channel's first and last. `hour` is an hour in the stored unit of time.
    `rows` are the stay's results by channel. It is minus infinity if a model needs the whole stay.
    """
    models = (predictor.model for predictor in predictors)
    starts = (_memory_start(model, name, rows[name], since, hour) for model in models for name in model.targets)
    return min(starts, default=since)


def _memory_start(model: Model, target: str, results: list[StoredStatement], since: float, hour: float) -> float:
    """The earliest time of which one model needs every level, to estimate one target from `since` on.

    A model with a window needs that and its horizon. Any other needs its memory before the last result that is older
    than its horizon. With no such result, or no fit that starts from one, it needs everything: minus infinity.
    """
    fitted = model.fits[target]
    # An hour more than the model reads, so that rounding cannot matter.
    until = since - (fitted.basis.horizon_hours + 1) * hour
    if fitted.basis.window_hours:
        return until - fitted.basis.window_hours * hour
    anchors = [float(row.time) for row in results if row.time < until and not row.bound]
    return anchors[-1] - fitted.basis.memory_hours * hour if anchors and fitted.anchored else -math.inf
