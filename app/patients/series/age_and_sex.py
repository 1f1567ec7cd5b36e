"""A patient's age and sex, as the readings that a model expects."""

import numpy as np

from app.patients.adt.stays import Stay
from app.patients.identity.demographics import Demographics
from app.patients.series.packing import Runs
from app.patients.tables import PatientRow
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.formats.people import age_on
from siglasso.formats.times import from_microseconds


def with_age_and_sex(demographics: Demographics, patient: PatientRow, stay: Stay, levels: Runs) -> Runs:
    """The levels, with the patient's age and sex as readings at the stay's start, in place of any that were sent.

    Where the demographics give none, what was sent stays. They give no age for a patient timed in hours, or from an
    implausible birth date.
    """
    birth_date, sex, _ = demographics
    derived = {} if sex is None else {"sex": sex}
    if birth_date and patient.time_kind == "timestamp":
        age = age_on(birth_date, from_microseconds(stay.start).date())
        # A day's leeway for time zones. Beyond the plausible range it is a placeholder, such as 1800-01-01.
        if -0.01 < age <= (KNOWN_CHANNELS["age"].high or 0):
            derived["age"] = max(age, 0.0)
    others = {key: run for key, run in levels.items() if key[0] not in derived}
    return others | {(name, None, None): np.array([[stay.start], [value]]) for name, value in derived.items()}
