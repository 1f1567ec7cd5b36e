"""The patients of a file, as the series that a model reads."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import Readings
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import COMPARATORS
from siglasso.notices import messages_of
from siglasso.prediction.clock import RequestClock
from siglasso.prediction.file_warnings import other_notices, target_notices
from siglasso.prediction.intake import Intake, Run, screen_runs, stored_run

Times = Callable[[str], Sequence[float | str]]
"""Gives the times to estimate at, for a patient's id."""


def patients_of(readings: Readings, predictor: Predictor) -> list[str]:
    """The ids of a file's patients, in the order in which they first appear.

    Those who lost every reading come last, if any was of a channel that the model reads, so that they are told why.
    """
    patients = readings.patients
    if readings.unusable:
        lost = readings.unusable.of_channels(predictor.sources).frame
        patients = pl.concat([patients, lost["patient_id"]]).unique(maintain_order=True)
    return patients.to_list()


def take_in_file(
    readings: Readings, predictor: Predictor, at: Times | None = None, reading: ReaderOptions | None = None
) -> list[Intake]:
    """Screen each patient of a file for a model, and give each their own share of the file's warnings.

    `at` gives a patient's times to estimate at, and `reading` the zone of any that has none. Channels that the model
    does not read are dropped, and a file with no readable patient is refused.
    """
    readable = set(readings.patients)
    if not readable:
        raise InvalidInputError(readings.why_empty())
    is_used = pl.col("channel").is_in(list(predictor.sources))
    tables = [
        table.filter(is_used).with_columns(pl.col("time").to_physical()).partition_by("patient_id", as_dict=True)
        for table in (readings.frame, *(readings.bounds.filter(bound=sign) for sign in COMPARATORS))
    ]
    intakes = []
    of_targets, of_others = target_notices(readings, predictor), other_notices(readings, predictor)
    for patient in patients_of(readings, predictor):
        clock = RequestClock(reading or ReaderOptions())
        runs = [
            run
            for comparator, table in zip((None, *COMPARATORS), tables, strict=True)
            if (patient,) in table
            for run in _runs(table[patient,], comparator, readings, predictor, clock)
        ]
        hours = clock.to_hours(at(patient), "at[{}]".format) if at and patient in readable else None
        intake = screen_runs(patient, runs, hours, clock, predictor)
        notices = dict.fromkeys([*of_targets[patient], *intake.notices, *of_others[patient]])
        lost_results = [*messages_of(of_targets[patient]), *intake.lost_results]
        intakes.append(intake._replace(notices=list(notices), lost_results=lost_results))
    return intakes


def _runs(
    frame: pl.DataFrame, comparator: str | None, readings: Readings, predictor: Predictor, clock: RequestClock
) -> Iterator[Run]:
    """Split one patient's rows into a run for each channel."""
    names, time, value = (frame[column].to_numpy() for column in ("channel", "time", "value"))
    hours = clock.of_instants(time) if readings.time_kind == "timestamp" else time
    for name in dict.fromkeys(names):
        rows = names == name
        unit = readings.channels[name].unit if name in readings.channels else None
        yield stored_run(predictor, name, unit, hours[rows], value[rows], comparator)
