"""The patients of a file, as the series that a model reads."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import Readings
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import COMPARATORS
from siglasso.prediction.clock import RequestClock
from siglasso.prediction.file_warnings import lost_results, other_warnings
from siglasso.prediction.intake import Intake, Run, screen_runs, stored_run

Times = Callable[[str], Sequence[float | str]]
"""For a patient's id, the times to estimate at."""


def patients_of(readings: Readings, predictor: Predictor) -> list[str]:
    """In the order in which they first appear, and then those who lost every reading, so that they are told why."""
    patients = readings.patients
    if readings.unusable:
        lost = readings.unusable.of_channels(predictor.sources).frame
        patients = pl.concat([patients, lost["patient_id"]]).unique(maintain_order=True)
    return patients.to_list()


def take_in_file(
    readings: Readings, predictor: Predictor, at: Times | None = None, reading: ReaderOptions | None = None
) -> list[Intake]:
    """`reading` gives the zone of any time in `at` that has none."""
    readable = set(readings.patients)
    if not readable:
        raise InvalidInputError(readings.why_empty())
    is_used = pl.col("channel").is_in(list(predictor.sources))
    tables = [
        table.filter(is_used).with_columns(pl.col("time").to_physical()).partition_by("patient_id", as_dict=True)
        for table in (readings.frame, *(readings.bounds.filter(bound=sign) for sign in COMPARATORS))
    ]
    intakes = []
    lost, others = lost_results(readings, predictor), other_warnings(readings, predictor)
    for patient in patients_of(readings, predictor):
        clock = RequestClock(reading or ReaderOptions())
        runs = [
            run
            for comparator, table in zip((None, *COMPARATORS), tables, strict=True)
            if (patient,) in table
            for run in _runs(table[patient,], comparator, readings, predictor, clock)
        ]
        asked = clock.to_hours(at(patient), "at[{}]".format) if at and patient in readable else None
        intake = screen_runs(patient, runs, asked, clock, predictor)
        warnings = dict.fromkeys([*lost[patient], *intake.warnings, *others[patient]])
        intakes.append(intake._replace(warnings=list(warnings), lost_results=[*lost[patient], *intake.lost_results]))
    return intakes


def _runs(
    frame: pl.DataFrame, comparator: str | None, readings: Readings, predictor: Predictor, clock: RequestClock
) -> Iterator[Run]:
    names, time, value = (frame[column].to_numpy() for column in ("channel", "time", "value"))
    hours = clock.of_instants(time) if readings.time_kind == "timestamp" else time
    for name in dict.fromkeys(names):
        own, unit = names == name, readings.channels[name].unit if name in readings.channels else None
        yield stored_run(predictor, name, unit, hours[own], value[own], comparator)
