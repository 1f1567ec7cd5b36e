"""How wide the truth lies around an estimate."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from siglasso.records import Frozen, Number, added

LEVELS = np.linspace(0, 1, 401)[1:-1]
MAX_FACTORS = 500

Weight = Annotated[float, Field(ge=-1e6, le=1e6)]


class Factor(Frozen):
    """A column of context that widens or narrows an interval by `weight`, once clipped to `low` and `high`."""

    context: str
    weight: Weight
    low: Number
    high: Number


class Spread(Frozen):
    """The distribution of the truth around a regression's estimate: a scale for each side, times fixed quantiles.

    log scale = Σ weight · factor + growth · log(1 + hours since the result / the usual gap)
    """

    factors: list[Factor] = Field(max_length=MAX_FACTORS)
    upper_weights: list[Weight] | None = added(None, "The factors' weights above the estimate, if they differ.")
    growth: float = Field(ge=0, le=2)
    quantiles: list[Number] = Field(min_length=len(LEVELS), max_length=len(LEVELS))
    """Of (truth - estimate) / scale, at LEVELS."""

    @field_validator("quantiles")
    @classmethod
    def _rise(cls, quantiles: list[float]) -> list[float]:
        if quantiles != sorted(quantiles):
            raise ValueError("quantiles must not fall")
        return quantiles

    @model_validator(mode="after")
    def _each_factor_has_both_weights(self) -> Self:
        if self.upper_weights is not None and len(self.upper_weights) != len(self.factors):
            raise ValueError("the upper weights are not one for each factor")
        return self
