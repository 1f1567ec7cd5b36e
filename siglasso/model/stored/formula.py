"""Fitted regressions, as a model file stores them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from siglasso.model.series.basis import Basis
from siglasso.model.settings import MAX_DEPTH
from siglasso.model.stored.spread import Spread
from siglasso.model.stored.treatment import Treatment
from siglasso.model.terms.design import TermLayout
from siglasso.model.terms.products import MAX_TERMS
from siglasso.records import Frozen, Number, Positive, added

UNCLIPPED = 1e100


class Term(Frozen):
    """One term of a formula: `coefficient` times a product of context and a word, clipped to `low` and `high`."""

    context: list[str] = Field(max_length=3)
    word: list[Annotated[int, Field(ge=0)]] = Field(max_length=MAX_DEPTH)
    coefficient: Number
    low: Number
    high: Number


class Formula(Frozen):
    """A fitted intercept and terms, whose sum, clipped to `low` and `high`, is the response.

    The response is in the target's standard units: the level if cold, and the change since the result if anchored.
    """

    layout: TermLayout
    penalty: Number
    robust: bool
    intercept: Number
    terms: list[Term] = Field(max_length=MAX_TERMS)
    low: Number
    high: Number


class Regression(Formula):
    """A formula, with the spread of the truth around its estimates."""

    spread: Spread


class TargetFit(Frozen):
    """All that estimates one target: a cold regression for before any result, and an anchored one for after."""

    basis: Basis
    cold: Regression
    anchored: Regression | None = Field(description="None if too few patients had a second result, or by method.")
    treatment: Treatment | None = added(None)
    judged_hours: tuple[Positive, Positive] | None = added(
        None, "How long after the first vital nearly all training results came; none if they came from the start."
    )

    @model_validator(mode="after")
    def _terms_exist(self) -> Self:
        if self.treatment and not self.basis.blood:
            raise ValueError("a treatment is given for a target that has none")
        for regression in filter(None, [self.cold, self.anchored]):
            layout = regression.layout
            names = set(layout.context(self.basis))
            used = {name for term in regression.terms for name in term.context}
            if not used | {factor.context for factor in regression.spread.factors} <= names:
                raise ValueError("a term uses context that the model does not have")
            letters = len(layout.letters(self.basis))
            if any(len(t.word) > layout.depth or max(t.word, default=0) >= letters for t in regression.terms):
                raise ValueError("a word is not in the model's signature")
        return self
