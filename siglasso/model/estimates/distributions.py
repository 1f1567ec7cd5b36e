"""Estimates with the distribution of the truth around each."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from siglasso.arrays import Flags, Floats, Ints, floats
from siglasso.model.estimates.intervals import DEFAULT_COVERAGE, in_scales, offsets_for, probability_below

NORMAL_OFFSET = 1.645
"""The half-width of a normal distribution's 90% interval, in standard deviations."""
_BY_ROW = ("estimate", "settled_scales", "assay", "opened", "table")


@dataclass(frozen=True)
class Distributions:
    """An estimate for each row, and the distribution of the true value around it.

    A row that was not estimated is NaN. An array of shape (2, rows) has the side below the estimate, and then that
    above.
    """

    estimate: Floats
    settled_scales: Floats
    """The scale of each side long after a result, as (2, rows)."""
    assay: Floats
    """The standard deviation of each side just after a result, as (2, rows)."""
    opened: Floats
    """How far the interval has widened since the result: from 0, where the spread is the assay's, to 1."""
    table: Ints
    """The index of the table in `quantiles` that applies."""
    quantiles: list[Floats]
    """Tables of the quantiles of (truth - estimate) / scale, at `LEVELS`."""
    limits: tuple[float, float]
    """The channel's plausible range."""

    @classmethod
    def settled(
        cls, estimate: Floats, scales: Floats, table: Ints, quantiles: list[Floats], limits: tuple[float, float]
    ) -> Self:
        """Make distributions that no recent result narrows."""
        return cls(estimate, scales, np.full(scales.shape, np.inf), np.ones(len(estimate)), table, quantiles, limits)

    @cached_property
    def scales(self) -> Floats:
        """The scale of each side as (2, rows), which grows from the assay's to the settled one as a result ages."""
        if (self.opened == 1).all():
            return self.settled_scales
        with np.errstate(divide="ignore"):
            narrow = np.minimum(self.settled_scales, NORMAL_OFFSET * self.assay / np.abs(self._offsets(0.9)))
        return floats(np.sqrt((1 - self.opened) * narrow**2 + self.opened * self.settled_scales**2))

    def bounds(self, coverage: float = DEFAULT_COVERAGE) -> tuple[Floats, Floats]:
        """The lower and upper ends of each row's interval, which holds the truth with the probability `coverage`.

        They are clipped to the plausible range. A coverage that is not above 0, or is over `MAX_COVERAGE`, is refused.
        """
        lower, upper = self.within_limits(self.estimate + self._offsets(coverage) * self.scales)
        return lower, upper

    def within_limits(self, values: Floats) -> Floats:
        """Clip values to the channel's plausible range."""
        return np.minimum(np.maximum(values, self.limits[0]), self.limits[1])

    def scaled(self, value: Floats | float) -> Floats:
        """The signed distance from each estimate to a value, in the scale of that side."""
        return in_scales(value - self.estimate, self.scales)

    def below(self, threshold: Floats | float) -> Floats:
        """The probability, for each row, that the truth is below a threshold."""
        probability, distance = np.empty(len(self.estimate)), self.scaled(threshold)
        for index, quantiles in enumerate(self.quantiles):
            uses_table = self.table == index
            probability[uses_table] = probability_below(quantiles, distance[uses_table])
        return probability

    def where(self, keep: Flags | Ints) -> "Distributions":
        """The distributions of just these rows."""
        return replace(self, **{name: getattr(self, name)[..., keep] for name in _BY_ROW})

    def overlaid(self, where: Flags, other: "Distributions") -> "Distributions":
        """A copy with `other`'s distributions in the rows marked. `other` has a row for each mark."""
        merged = {name: getattr(self, name).copy() for name in _BY_ROW}
        for name, column in merged.items():
            column[..., where] = getattr(other, name)
        merged["table"][where] += len(self.quantiles)
        return replace(self, **merged, quantiles=self.quantiles + other.quantiles)

    def _offsets(self, coverage: float) -> Floats:
        """The scaled distances from each estimate to the ends of its interval, as (2, rows)."""
        return np.array([offsets_for(quantiles, coverage) for quantiles in self.quantiles])[self.table].T
