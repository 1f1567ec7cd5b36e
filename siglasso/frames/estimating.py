"""A frame of readings to a frame of estimates, by the road that the service takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.times import MICROSECONDS_PER_HOUR
from siglasso.frames.conversion import Frame, library_of, to_polars, to_series
from siglasso.frames.reading import Source, id_texts
from siglasso.model.estimates.trajectories import Predictor
from siglasso.notices.python_warnings import EstimateWarning, warn_caller
from siglasso.prediction.answering import estimate
from siglasso.prediction.as_frame import to_frame
from siglasso.prediction.file_intake import Times, take_in_file
from siglasso.prediction.options import Options
from siglasso.quoting import quoted, quoted_list


def estimate_frame(predictor: Predictor, source: Source, at: Any, options: Options) -> Frame:
    intakes = take_in_file(source.readings, predictor, None if at is None else _times(at, source))
    prediction = estimate("", 0, predictor, intakes, options)
    patients = prediction.patients
    if warned := [patient for patient in patients if patient.warnings]:
        warn_caller(
            f"{len(warned):,} of {len(patients):,} patients have warnings, in the column `warnings`. "
            f"For {quoted(warned[0].id)}: {' '.join(warned[0].warnings)}",
            EstimateWarning,
        )
    return source.as_given(to_frame(prediction))


def _times(at: Any, source: Source) -> Times:
    """`at` is one list for all, a list for each patient's id, or a frame of patient_id and time."""
    if library_of(at):
        table = to_polars(at)
        if not {"patient_id", "time"} <= set(table.columns):
            raise InvalidInputError(f"`at` lacks the columns patient_id and time; it has {quoted_list(table.columns)}.")
        table = table.select(id_texts(table["patient_id"]), "time").unique(maintain_order=True)
        at = {patient: own["time"] for (patient,), own in table.partition_by("patient_id", as_dict=True).items()}
    if not isinstance(at, Mapping):
        shared = _as_sent(at, source)
        return lambda patient: shared
    by_id = dict(zip(id_texts(to_series(at.keys())), (_as_sent(times, source) for times in at.values()), strict=True))
    if absent := by_id.keys() - set(source.readings.patients):
        raise InvalidInputError(f"`at` names patients who have no readings: {quoted_list(sorted(map(str, absent)))}.")
    return lambda patient: by_id.get(patient, [])


def _as_sent(asked: Any, source: Source) -> list[float | str]:
    times = to_series([asked] if isinstance(asked, str) or not np.iterable(asked) else asked)
    if isinstance(times.dtype, pl.Duration):
        times = times.dt.total_microseconds() / MICROSECONDS_PER_HOUR
    elif isinstance(times.dtype, pl.Datetime | pl.Date):
        times = times.dt.to_string("iso:strict")
    is_zoned = isinstance(source.time_type, pl.Datetime) and source.time_type.time_zone
    if is_zoned and times.dtype == pl.String and not times.str.contains(r":.*(Z|[+-]\d\d(:?\d\d)?)$").all():
        raise InvalidInputError("The readings' times have a zone, and a time in `at` has none. Give it one.")
    in_hours = source.readings.time_kind == "hours"
    if len(times) and (times.has_nulls() or not (times.dtype.is_numeric() if in_hours else times.dtype == pl.String)):
        raise InvalidInputError(
            f"`at` must hold {'numbers of hours' if in_hours else 'timestamps'}, as the readings do, none missing. "
            "Give one list for all the patients, a dict of lists by patient, or a frame of patient_id and time."
        )
    sent: list[float | str] = (times.cast(pl.Float64) if in_hours else times).to_list()
    return sent
