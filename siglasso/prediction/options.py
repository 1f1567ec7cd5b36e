"""What may be asked of a trajectory."""

from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat

from siglasso.errors import InvalidInputError
from siglasso.model.estimates.intervals import DEFAULT_COVERAGE, MAX_COVERAGE
from siglasso.model.settings import Treatments
from siglasso.model.stored.model import Model, plausible_range
from siglasso.notices import notice, remedy, values
from siglasso.quoting import quoted_list

MAX_THRESHOLDS = 10
MOST_SPREADS = 8
"""A fall of more standard deviations of the target than this is in the wrong unit."""
Thresholds = Annotated[list[FiniteFloat], Field(max_length=MAX_THRESHOLDS)]


class Options(BaseModel):
    """What to give with each estimate: the interval's coverage, probabilities and an explanation."""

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
        """The target that `below`, `above` and `fall` are for, or None if none of them is given.

        It is `threshold_target`, or else the model's only target, and is refused if that names none of the model's. A
        threshold or fall that is not plausible for it is refused too, since the wrong unit would give a confident,
        wrong probability.
        """
        if not (self.below or self.above or self.fall):
            return None
        target = self.threshold_target or (model.targets[0] if len(model.targets) == 1 else None)
        if target is None or target not in model.targets:
            raise InvalidInputError(
                notice(
                    "missing_option",
                    "Say which target the thresholds are for. {remedy}",
                    remedy=remedy("threshold_target", f"to: {quoted_list(model.targets)}"),
                )
            )
        low, high = plausible_range(model.channels[target])
        # These stay plain numbers: they are in the unit that the caller must use, whatever a page shows.
        unit = model.channels[target].unit or "the unit of the target"
        for threshold in (*self.below, *self.above):
            if not low <= threshold <= high:
                raise InvalidInputError(
                    notice(
                        "implausible_threshold",
                        "The threshold {threshold:g} is outside the plausible range of {target}, "
                        "{low:g} to {high:g}. Give it in {unit}.",
                        threshold=threshold,
                        target=values.channel(target),
                        low=low,
                        high=high,
                        unit=unit,
                    )
                )
        scale = model.fits[target].basis.scales[target]
        if (largest := max(self.fall, default=0)) > min(high - low, MOST_SPREADS * scale.spread):
            raise InvalidInputError(
                notice(
                    "implausible_threshold",
                    "A fall of {fall:g} is not plausible for {target}. Give it in {unit}.",
                    fall=largest,
                    target=values.channel(target),
                    unit=unit,
                )
            )
        return target
