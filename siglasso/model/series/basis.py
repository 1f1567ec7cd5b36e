"""The basis of a fit: the channels and scales that a target's terms are built on."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from siglasso.arrays import Floats
from siglasso.model.series.dense import Dense
from siglasso.model.settings import MAX_FEATURES, MAX_HOURS
from siglasso.records import Frozen, Number, Positive, added

TIME_TOLERANCE = 1e-8
"""Hours. Subtracting times loses their last digits, which must not decide on which side of a limit one falls."""

UNTREATED_RISE = 0.5
"""In g/dL: the most that an estimate rises above a measurement with no red cells given."""
SAME_DRAW_HOURS = 2.0
"""How far apart the times of draw, receipt and report of one sample may be."""
ONE_TIME_HOURS = 0.25
"""The furthest apart that two results can be, and count as being at one time."""
KNOT_QUANTILES = (0.05, 0.2, 0.5, 0.8, 0.95)


class LogScale(Frozen):
    """The centre and spread of log(value + offset), by which a channel with a long upper tail is standardised."""

    offset: Positive
    centre: Number
    spread: Positive


class Scale(Frozen):
    """A channel's centre, spread, range and sampling intervals in the training set."""

    centre: Number
    spread: Positive
    lowest: Number
    highest: Number
    usual_interval: Positive | None = Field(description="Median hours between readings; none for a constant.")
    long_interval: Positive | None = Field(description="The 99.5th percentile of those hours.")
    logged: LogScale | None = Field(None, description="For an amount with a long upper tail, such as urine output.")
    usual_range: tuple[Number, Number] | None = added(None, "Of a level: 1 reading in 200 was beyond each end.")


class Blood(Frozen):
    """How a target that is haemoglobin or haematocrit relates to the other of the two, and to treatments.

    The other one, its counterpart, measures it too, and red cells raise it.
    """

    per_g_dl: Positive = Field(description="What 1 g/dL of haemoglobin is in the target's unit.")
    counterpart: str
    plain_ratio: Positive = Field(description="Target over counterpart, by the rule that haematocrit is three times.")
    usual_ratio: Positive = Field(description="The same in training, of one sample.")
    units: dict[str, Positive] = Field(description="For each treatment and weight: what 1 of its unit is in mL or kg.")


class Anchoring(Frozen):
    """How a target's results hold its estimate. A model that has this keeps the guarantees."""

    worse: Literal[-1, 0, 1] = Field(description="The side of the worrying results; 0 if it is not known.")
    assay: Positive = Field(description="The standard deviation of a result around the truth.")
    blood: Blood | None


class Basis(Frozen):
    """What training measured of one target and its features: each channel's role and scale, and the usual times."""

    target: str
    vitals: list[str] = Field(max_length=MAX_FEATURES, description="Features that change: the path's channels.")
    constants: list[str] = Field(max_length=MAX_FEATURES, description="Features with one value per patient.")
    scales: dict[str, Scale]
    knots: list[Number] = Field(min_length=len(KNOT_QUANTILES), max_length=len(KNOT_QUANTILES))
    usual_gap: Positive = Field(description="Median hours between two different results.")
    long_stay: Positive = Field(description="The 99.5th percentile of hours from first to last reading.")
    horizon_hours: float = Field(ge=0, le=MAX_HOURS)
    window_hours: Positive | None
    amounts: list[str] = added([], "The vitals whose running totals are traced.", max_length=MAX_FEATURES)
    results: list[str] = added([], "Features that come from a sample.", max_length=MAX_FEATURES)
    anchoring: Anchoring | None = added(None)
    dense: Dense | None = added(None, "The vitals that are dense signals, if most patients have one result.")
    longest_settling_hours: Positive | None = added(None, "Caps the time that an estimate takes to leave a result.")

    @model_validator(mode="after")
    def _every_channel_has_a_scale(self) -> Self:
        if not set(self.channels) <= set(self.scales) or len(set(self.channels)) < len(self.channels):
            raise ValueError("a channel has no scale, or is named twice")
        if not set(self.amounts) <= set(self.vitals):
            raise ValueError("an amount is not traced")
        if self.dense and not set(self.dense.signals) <= set(self.vitals):
            raise ValueError("a dense signal is not a vital")
        return self

    @property
    def channels(self) -> list[str]:
        """The channels that the regressions read, in the order of their columns."""
        return [*self.vitals, self.target, *self.constants, *self.results]

    @property
    def blood(self) -> Blood | None:
        return self.anchoring.blood if self.anchoring else None

    @property
    def measures(self) -> list[str]:
        """The channels whose results an estimate starts from: the target, and then its counterpart if it has one.

        Haemoglobin and haematocrit are each other's counterpart.
        """
        return [self.target, self.blood.counterpart] if self.blood else [self.target]

    @property
    def inputs(self) -> list[str]:
        """Every channel that is read, by the regressions or by the guarantees."""
        return list(dict.fromkeys([*self.channels, *self.measures, *(self.blood.units if self.blood else [])]))

    @property
    def one_time_hours(self) -> float:
        """The hours within which results count as simultaneous, so that neither is news of a change."""
        return min(ONE_TIME_HOURS, self.usual_gap / 20)

    def opened(self, hours: Floats) -> Floats:
        """How far an estimate has left a result of this age: a smooth step from 0 to 1."""
        return smooth_step(hours / self.settling_hours)

    @property
    def same_draw_hours(self) -> float:
        """The hours within which two results may be of one sample."""
        return same_draw_hours(self.usual_gap)

    @property
    def settling_hours(self) -> float:
        """How long an estimate takes to leave a result: a fifth of the usual gap, up to `longest_settling_hours`."""
        return min(self.usual_gap / 5, self.longest_settling_hours or np.inf) - TIME_TOLERANCE

    @property
    def memory_hours(self) -> float:
        """How far before the latest result the vitals still count."""
        return 2 * self.usual_gap

    def without_vitals(self) -> "Basis":
        """The same basis with no vitals, for the baseline that shows what they add."""
        return self.model_copy(update={"vitals": [], "amounts": [], "dense": None})


def same_draw_hours(usual_gap: float) -> float:
    """The hours within which two results may be of one sample.

    Records give each result its own time of draw, receipt or report. The span is half the usual gap between results,
    capped at two hours, but never less than a fifth of that gap.
    """
    return max(usual_gap / 5, min(SAME_DRAW_HOURS, usual_gap / 2)) - TIME_TOLERANCE


def retest_hours(usual_gap: float) -> float:
    """The hours within which a second result is a retest, and says nothing of a change since the first.

    It is a fifth of the usual gap, capped at `SAME_DRAW_HOURS` so that no data set can make it long.
    """
    return min(usual_gap / 5, SAME_DRAW_HOURS) - TIME_TOLERANCE


def smooth_step(share: Floats) -> Floats:
    """Rise smoothly from 0 to 1 as `share` does, and stay level outside that range."""
    share = np.minimum(np.maximum(share, 0.0), 1.0)
    return share * share * (3 - 2 * share)
