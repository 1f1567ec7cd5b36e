"""What a site or a patient's own settings can ask to be told of, and what the service always tells."""

from operator import attrgetter
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.http.names import NAME_PATTERN

Priority = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
Category = Literal["clinical", "technical"]
Amount = Annotated[float, Field(ge=-1e15, le=1e15)]

OF_MEASUREMENTS = ("measured", "drop", "no_response")
"""The kinds of rule that judge laboratory results."""
OF_ESTIMATES = ("probability", "fall", "fall_probability")
"""The kinds of rule that judge estimates, which are the only ones that need a model."""

_LIMITS = ("below", "above", "probability", "amount", "hours")
_limits_of = attrgetter(*_LIMITS)
_NEEDED = {
    "measured": {"below"},
    "drop": {"amount", "hours"},
    "no_response": {"amount"},
    "shock": {"above", "amount"},
    "probability": {"below", "probability"},
    "fall": {"amount"},
    "fall_probability": {"amount", "probability"},
    "stale": {"hours"},
}
# So that a rule can be asked for by its kind and the one number that matters.
_USUAL = {"drop": {"hours": 24.0}, "shock": {"above": 1.0, "amount": 0.3}}


class Definition(BaseModel):
    """The fields that rules and checks share: a name, a target, limits and a priority."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str = Field(pattern=NAME_PATTERN)
    target: str | None = Field(None, max_length=200, description="By default the model's first.")
    below: Amount | None = Field(None, description="measured, probability: a threshold, in the target's unit.")
    above: Amount | None = Field(None, description="Instead of `below`. shock: pulse over systolic pressure, or 1.")
    probability: float | None = Field(None, ge=0.01, le=0.99, description="Raise at this chance or more.")
    amount: float | None = Field(
        None,
        gt=0,
        le=1e15,
        description="drop, fall, fall_probability: the size of the fall. no_response: the least rise for one unit of "
        "red cells. shock: how far above the recent level, or 0.3.",
    )
    hours: float | None = Field(
        None, gt=0, le=1e4, description="stale: raise when the newest vital is this old. drop: within this time, or 24."
    )
    priority: Priority | None = Field(None, description="By default high for a critical result, and else by kind.")
    worse_by: float | None = Field(
        None, gt=0, le=1e15, description="Alert again when it is this much worse. The default depends on the kind."
    )
    enabled: bool = True

    @property
    def threshold(self) -> float | None:
        """Its `below` or its `above`, whichever is set."""
        return self.above if self.below is None else self.below

    @property
    def side(self) -> Literal["below", "above"]:
        """The side of its threshold on which it alerts."""
        return "below" if self.above is None else "above"

    @property
    def limits(self) -> tuple[float | None, ...]:
        """Its `below`, `above`, `probability`, `amount` and `hours`, in that order."""
        return _limits_of(self)


class Rule(Definition):
    """A condition on a patient's results, vitals or estimates that raises an alert. Its kind decides its limits."""

    kind: Literal["measured", "probability", "fall", "stale", "drop", "no_response", "shock", "fall_probability"]

    @model_validator(mode="after")
    def _has_the_limits_of_its_kind(self) -> Self:
        """Fill in the kind's usual limits, and refuse a rule that lacks a limit or has one too many."""
        for name, usual in _USUAL.get(self.kind, {}).items():
            if getattr(self, name) is None:
                setattr(self, name, usual)
        given, needed = {name for name in _LIMITS if getattr(self, name) is not None}, _NEEDED[self.kind]
        if "below" in needed and given & {"below", "above"} == {"above"}:
            needed = needed - {"below"} | {"above"}
        if given != needed:
            raise ValueError(f"A {self.kind} rule takes exactly: {', '.join(sorted(needed))}")
        return self

    @property
    def category(self) -> Category:
        """It is technical for a stale rule, and clinical for any other."""
        return "technical" if self.kind == "stale" else "clinical"

    def is_as_keen_as(self, other: "Rule") -> bool:
        """Tell whether this rule's limits raise an alert whenever the other's would.

        Rules of different kinds or targets never are. Priority and `enabled` are not compared.
        """
        is_keener_if_larger = (True, False, False, self.kind == "no_response", self.kind == "drop")
        return (self.kind, self.target) == (other.kind, other.target) and all(
            ours == theirs or (ours is not None and theirs is not None and (ours > theirs) == keener)
            for ours, theirs, keener in zip(self.limits, other.limits, is_keener_if_larger, strict=True)
        )


class Check(Definition):
    """A built-in test for a fault that keeps the service from watching patients. It cannot be turned off."""

    kind: Literal["no_model", "failed_update", "overdue_updates", "unusable_result", "quiet_feed"]

    @property
    def category(self) -> Category:
        return "technical"


def rank_of(priority: Priority) -> int:
    """Return a priority's place in a sort, where the highest priority has the lowest rank."""
    return PRIORITIES.index(priority)
