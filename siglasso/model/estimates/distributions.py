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
    """Per row, an estimate and the distribution around it. A row that was not estimated is NaN.

    An array with two rows is for the sides below and above the estimate.
    """

    estimate: Floats
    settled_scales: Floats
    """As they would be long after a result."""
    assay: Floats
    """The standard deviation just after the result."""
    opened: Floats
    """From 0, where the spread is the assay's, to 1."""
    table: Ints
    """Which of `quantiles` applies."""
    quantiles: list[Floats]
    limits: tuple[float, float]
    """The channel's plausible range."""

    @classmethod
    def settled(
        cls, estimate: Floats, scales: Floats, table: Ints, quantiles: list[Floats], limits: tuple[float, float]
    ) -> Self:
        return cls(estimate, scales, np.full(scales.shape, np.inf), np.ones(len(estimate)), table, quantiles, limits)

    @cached_property
    def scales(self) -> Floats:
        if (self.opened == 1).all():
            return self.settled_scales
        with np.errstate(divide="ignore"):
            narrow = np.minimum(self.settled_scales, NORMAL_OFFSET * self.assay / np.abs(self._offsets(0.9)))
        return floats(np.sqrt((1 - self.opened) * narrow**2 + self.opened * self.settled_scales**2))

    def bounds(self, coverage: float = DEFAULT_COVERAGE) -> tuple[Floats, Floats]:
        lower, upper = self.within_limits(self.estimate + self._offsets(coverage) * self.scales)
        return lower, upper

    def within_limits(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.limits[0]), self.limits[1])

    def scaled(self, value: Floats | float) -> Floats:
        return in_scales(value - self.estimate, self.scales)

    def below(self, threshold: Floats | float) -> Floats:
        probability, distance = np.empty(len(self.estimate)), self.scaled(threshold)
        for index, quantiles in enumerate(self.quantiles):
            own = self.table == index
            probability[own] = probability_below(quantiles, distance[own])
        return probability

    def where(self, keep: Flags | Ints) -> "Distributions":
        return replace(self, **{name: getattr(self, name)[..., keep] for name in _BY_ROW})

    def overlaid(self, where: Flags, other: "Distributions") -> "Distributions":
        """These distributions, with `other`'s in the rows marked."""
        merged = {name: getattr(self, name).copy() for name in _BY_ROW}
        for name, column in merged.items():
            column[..., where] = getattr(other, name)
        merged["table"][where] += len(self.quantiles)
        return replace(self, **merged, quantiles=self.quantiles + other.quantiles)

    def _offsets(self, coverage: float) -> Floats:
        return np.array([offsets_for(quantiles, coverage) for quantiles in self.quantiles])[self.table].T
