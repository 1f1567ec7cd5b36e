"""What may be asked of a trajectory."""

from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat

from siglasso.errors import InvalidInputError
from siglasso.model.estimates.intervals import DEFAULT_COVERAGE, MAX_COVERAGE
from siglasso.model.settings import Treatments
from siglasso.model.stored.model import Model, plausible_range
from siglasso.quoting import quoted, quoted_list

MAX_THRESHOLDS = 10
MOST_SPREADS = 8
"""A fall of more standard deviations of the target than this is in the wrong unit."""
Thresholds = Annotated[list[FiniteFloat], Field(max_length=MAX_THRESHOLDS)]


class Options(BaseModel):
    coverage: float = Field(
        DEFAULT_COVERAGE, gt=0, le=MAX_COVERAGE, description="The share that intervals should hold."
    )
    below: Thresholds = Field([], description="Give the probability of being below this, in the target's unit.")
    above: Thresholds = Field([], description="Give the probability of being above this.")
    fall: Annotated[list[Annotated[FiniteFloat, Field(gt=0)]], Field(max_length=MAX_THRESHOLDS)] = Field(
        [], description="Give the probability of being at least this far under the latest result."
    )
    threshold_target: str | None = Field(None, description="Which target they are for, if the model has several.")
    treatments: Treatments = Field(
        "recorded",
        description="`recorded`: no red cells on record means that none were given. `unrecorded`: the average over "
        "treated and untreated patients, for records that hold no transfusions.",
    )
    explain: bool = Field(False, description="Split each estimate into named parts that sum to it.")

    def target_of_thresholds(self, model: Model) -> str | None:
        """A threshold in the wrong unit would give a confident, wrong probability, so it must be plausible."""
        if not (self.below or self.above or self.fall):
            return None
        target = self.threshold_target or (model.targets[0] if len(model.targets) == 1 else None)
        if target is None or target not in model.targets:
            raise InvalidInputError(
                f"Say which target the thresholds are for. Set `threshold_target` to: {quoted_list(model.targets)}."
            )
        low, high = plausible_range(model.channels[target])
        for threshold in (*self.below, *self.above):
            if not low <= threshold <= high:
                raise InvalidInputError(
                    f"The threshold {threshold:g} is outside the plausible range of {quoted(target)}, "
                    f"{low:g} to {high:g}. Give it in {model.channels[target].unit or 'the unit of the target'}."
                )
        scale = model.fits[target].basis.scales[target]
        if (largest := max(self.fall, default=0)) > min(high - low, MOST_SPREADS * scale.spread):
            raise InvalidInputError(
                f"A fall of {largest:g} is not plausible for {quoted(target)}. "
                f"Give it in {model.channels[target].unit or 'the unit of the target'}."
            )
        return target
