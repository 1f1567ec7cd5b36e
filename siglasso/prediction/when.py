"""The times to estimate at, when one choice is made for all the patients."""

from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from siglasso.errors import InvalidInputError
from siglasso.formats.times import MAX_HOURS, TimeKind, parse_timestamp
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import is_bounds
from siglasso.notices import notice, values
from siglasso.prediction.intake import Intake
from siglasso.prediction.schemas import Patient
from siglasso.quoting import quoted

MAX_TIMES = 100


class When(BaseModel):
    """The options `at` and `last`, which choose the times to estimate at for all the patients."""

    at: list[Annotated[str, Field(max_length=64)]] = Field(
        [], max_length=MAX_TIMES, description="Estimate everyone at these times: hours or timestamps, as the readings."
    )
    last: bool = Field(False, description="Give each patient one estimate, the first that knows all their readings.")

    def times(self, kind: TimeKind | None = None) -> list[float | str]:
        """The times in `at`, as hours or timestamps. Given the `kind` of a file's times, they must be of that kind.

        It refuses `at` together with `last`, and an entry that is not a time.
        """
        if self.at and self.last:
            raise InvalidInputError(notice("conflicting_options", "Give {option:at} or {option:last}, not both."))
        times = [_parse_time(text) for text in self.at]
        if kind and any(isinstance(time, str) == (kind == "hours") for time in times):
            wanted = "numbers of hours" if kind == "hours" else "timestamps"
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "The readings' times are {kind}, so {option:at} must give {kind} too.",
                    kind=wanted,
                )
            )
        return times

    def applied_to(self, patient: Patient) -> Patient:
        """The patient, with `at` as their times to estimate at. Refuse if both they and the options give times."""
        if patient.at is not None and (self.at or self.last):
            raise InvalidInputError(
                notice(
                    "conflicting_options",
                    "Patient {patient} has times to estimate at. Leave those out, or {option:at} and {option:last}.",
                    patient=values.patient(patient.id),
                )
            )
        return patient.model_copy(update={"at": self.times()}) if self.at else patient

    def narrowed_to_last(self, intake: Intake, predictor: Predictor) -> Intake:
        """With `last`, set the patient's one time to estimate at: the first that knows all their readings.

        No estimate uses a result of its own time, so that comes a second after any result that it should know of.
        """
        if not self.last:
            return intake
        results = {*predictor.anchors, *predictor.model.targets}
        results |= {name for name, kind in predictor.kinds.items() if kind == "result"}
        # A model of one value at the end has nothing to say after it, and would only repeat it.
        results -= {name for name, fit in predictor.model.fits.items() if fit.basis.dense and fit.anchored is None}
        latest = [
            intake.clock.second_after(hours.max()) if name in results or is_bounds(name) else hours.max()
            for name, (hours, _) in intake.series.items()
            if len(hours)
        ]
        return intake._replace(at=np.array(sorted(latest)[-1:], dtype=np.float64))


def _parse_time(text: str) -> float | str:
    """One entry of `at` as a number of hours, or as it is if it is a timestamp.

    Anything else is refused, as are hours beyond `MAX_HOURS`.
    """
    try:
        if abs(float(text)) <= MAX_HOURS:
            return float(text)
    except ValueError:
        if parse_timestamp(text):
            return text
    raise InvalidInputError(
        notice(
            "invalid_option",
            "{option:at} is {given}. Give a number of hours, or a time such as 2026-03-01T09:00:00Z.",
            given=quoted(text),
        )
    )
