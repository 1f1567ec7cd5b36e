"""Stored stays as a data set, for training on local patients."""

from dataclasses import replace

import polars as pl
from sqlalchemy import select

from app.datasets.schemas import Dataset
from app.datasets.service import create_dataset
from app.db.base import now
from app.db.database import Database
from app.patients.adt.stays import has_ended, per_hour, stays_back_to
from app.patients.identity.demographics import demographics_of
from app.patients.readings.statements import usable, whole_channels
from app.patients.schemas import StaysRequest
from app.patients.series.age_and_sex import with_age_and_sex
from app.patients.series.record import rows_in_stay
from app.patients.tables import PatientRow, ReadingRow
from app.settings import Settings
from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.options import ReaderOptions
from siglasso.formats.screening.tables import screen_table

_SCHEMA = {"patient_id": pl.String, "time": pl.Float64, "channel": pl.String, "value": pl.Float64, "unit": pl.String}


def dataset_of_stays(database: Database, settings: Settings, request: StaysRequest) -> tuple[Dataset, list[str]]:
    """Copy the stored stays into a new data set, and return it with the id of each stay's patient.

    The stays are numbered and timed from their start, so no id or date is copied. Only readings that stand and are not
    bounds are copied, with age and sex. It refuses a request that matches nothing, or more than `max_readings`.
    """
    frames: list[pl.DataFrame] = []
    patients: list[str] = []
    total_rows = 0
    gap_hours = settings.stay_gap_hours
    has_prefix = PatientRow.id.startswith(request.patient_id_prefix, autoescape=True)
    with database.read() as session:
        for patient in session.scalars(
            select(PatientRow).where(has_prefix, PatientRow.merged_into.is_(None)).order_by(PatientRow.id)
        ).all():
            channels = session.scalars(select(ReadingRow.channel).filter_by(patient_id=patient.id).distinct()).all()
            standing = {name: usable(rows) for name, rows in whole_channels(session, patient.id, channels).items()}
            demographics = demographics_of(session, patient.id)
            for index, stay in enumerate(stays_back_to(session, patient, gap_hours)):
                if request.ended_only and index == 0 and not has_ended(patient, stay, gap_hours, now()):
                    continue
                age_and_sex = with_age_and_sex(demographics, patient, stay, {})
                fixed = {name: float(run[1, 0]) for (name, _, _), run in age_and_sex.items()}
                rows: list[tuple[object, ...]] = [
                    (f"stay-{len(frames) + 1}", 0.0, name, value, None) for name, value in fixed.items()
                ]
                rows += [
                    (f"stay-{len(frames) + 1}", (row.time - stay.start) / per_hour(patient), name, row.value, row.unit)
                    for name, of_channel in rows_in_stay(stay, standing).items()
                    for row in of_channel
                    if not row.bound and name not in fixed
                ]
                frames.append(pl.DataFrame(rows, _SCHEMA, orient="row"))
                patients.append(patient.id)
                if (total_rows := total_rows + len(rows)) > settings.max_readings:
                    raise TooLargeError("The stays hold more than SIGLASSO_MAX_READINGS. Choose fewer by prefix.")
    if not total_rows:
        raise InvalidInputError("No stored stay matches. POST /v1/readings stores them.")
    table = pl.concat(frames).with_row_index("place", 1).with_columns(reason=pl.lit(None, pl.String))
    readings = screen_table(table, "reading {}".format, [], ReaderOptions())
    people = {patient: f"person-{number}" for number, patient in enumerate(dict.fromkeys(patients), 1)}
    persons = {f"stay-{number}": people[patient] for number, patient in enumerate(patients, 1)}
    return create_dataset(database, replace(readings, persons=persons)), patients
