"""A frame of readings to a frame of estimates, through the same code as the service's predictions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.times import MICROSECONDS_PER_HOUR
from siglasso.frames.conversion import Frame, library_of, to_polars, to_series
from siglasso.frames.reading import Source, id_texts
from siglasso.model.estimates.trajectories import Predictor
from siglasso.notices import notice, values
from siglasso.notices.python_warnings import EstimateWarning, warn_caller
from siglasso.prediction.answering import estimate
from siglasso.prediction.as_frame import to_frame
from siglasso.prediction.file_intake import Times, take_in_file
from siglasso.prediction.options import Options


def estimate_frame(predictor: Predictor, source: Source, at: Any, options: Options) -> Frame:
    """Estimate each patient of a source, as a frame of the library, ids and times that the readings came in.

    `at` is as for `_times_by_patient`, or None for each time of a feature. One Python warning sums up the patients'
    warnings, if they have any.
    """
    intakes = take_in_file(source.readings, predictor, None if at is None else _times_by_patient(at, source))
    prediction = estimate("", 0, predictor, intakes, options)
    patients = prediction.patients
    if warned := [patient for patient in patients if patient.notices]:
        summary = notice(
            "estimate_warning",
            "{count:,} of {total:,} patients have warnings, in the column `warnings`. For {patient}: {warnings}",
            count=len(warned),
            total=len(patients),
            patient=values.patient(warned[0].id),
            warnings=values.listed((warning.as_value() for warning in warned[0].notices), " ", most=None),
        )
        distinct = dict.fromkeys(warning for patient in warned for warning in patient.notices)
        warn_caller(EstimateWarning(summary, distinct))
    return source.as_given(to_frame(prediction))


def _times_by_patient(at: Any, source: Source) -> Times:
    """Turn `at` into a function that gives the times to estimate a patient at.

    `at` is one list for all, a list for each patient's id, or a frame of patient_id and time. A patient whom it leaves
    out gets no times, and one whom it names but who has no readings is refused.
    """
    if library_of(at):
        table = to_polars(at)
        if not {"patient_id", "time"} <= set(table.columns):
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "{option:at} lacks the columns patient_id and time; it has {columns}.",
                    columns=values.headers(table.columns),
                )
            )
        table = table.select(id_texts(table["patient_id"]), "time").unique(maintain_order=True)
        at = {patient: rows["time"] for (patient,), rows in table.partition_by("patient_id", as_dict=True).items()}
    if not isinstance(at, Mapping):
        shared = _request_times(at, source)
        return lambda patient: shared
    by_id = dict(
        zip(id_texts(to_series(at.keys())), (_request_times(times, source) for times in at.values()), strict=True)
    )
    if absent := by_id.keys() - set(source.readings.patients):
        raise InvalidInputError(
            notice(
                "invalid_option",
                "{option:at} names patients who have no readings: {patients}.",
                patients=values.listed(map(values.patient, sorted(map(str, absent)))),
            )
        )
    return lambda patient: by_id.get(patient, [])


def _request_times(given: Any, source: Source) -> list[float | str]:
    """Convert a user's times to what a request would hold: hours or ISO 8601 text, as the readings' times are.

    A single time will do. Times that are missing or of the other kind are refused, as are those with no zone if the
    readings' have one.
    """
    times = to_series([given] if isinstance(given, str) or not np.iterable(given) else given)
    if isinstance(times.dtype, pl.Duration):
        times = times.dt.total_microseconds() / MICROSECONDS_PER_HOUR
    elif isinstance(times.dtype, pl.Datetime | pl.Date):
        times = times.dt.to_string("iso:strict")
    is_zoned = isinstance(source.time_type, pl.Datetime) and source.time_type.time_zone
    if is_zoned and times.dtype == pl.String and not times.str.contains(r":.*(Z|[+-]\d\d(:?\d\d)?)$").all():
        raise InvalidInputError(
            notice(
                "invalid_option", "The readings' times have a zone, and a time in {option:at} has none. Give it one."
            )
        )
    in_hours = source.readings.time_kind == "hours"
    if len(times) and (times.has_nulls() or not (times.dtype.is_numeric() if in_hours else times.dtype == pl.String)):
        raise InvalidInputError(
            notice(
                "invalid_option",
                "{option:at} must hold {kind}, as the readings do, none missing. "
                "Give one list for all the patients, a dict of lists by patient, or a frame of patient_id and time.",
                kind="numbers of hours" if in_hours else "timestamps",
            )
        )
    sent: list[float | str] = (times.cast(pl.Float64) if in_hours else times).to_list()
    return sent
