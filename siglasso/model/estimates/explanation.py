"""Splits an estimate into named parts that sum to it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from siglasso.arrays import Floats
from siglasso.model.series.basis import UNTREATED_RISE, Basis
from siglasso.model.stored.formula import Formula
from siglasso.model.stored.model import Model
from siglasso.model.terms.names import channel_of

PartKind = Literal[
    "last_result", "training_mean", "course", "channel", "limit", "recent_result", "bound", "untreated", "rise_limit"
]
Contributions = dict[tuple[PartKind, str | None], Floats]
"""What each part adds to the estimate of each row, by the part's kind and channel."""
_STARTS = ("last_result", "training_mean")


@dataclass(frozen=True)
class ExplanationPart:
    """One named part of an estimate. The contributions of all the parts sum to the estimate."""

    kind: PartKind
    channel: str | None
    label: str
    contribution: Floats
    """In the target's unit, at each time."""


def term_shares(basis: Basis, formula: Formula, features: list[str]) -> Floats:
    """Share out each of a formula's terms among the parts of an explanation.

    The result is (1 + features, terms + 1): the first row is the course's, and the last column is the intercept's. A
    term is shared equally among the vitals in it, else its other results, else its constants, and is 0 when they are at
    their training mean or unread. What reads no feature is the course: earlier results, and time.
    """
    letters = formula.layout.letters(basis)
    shares = np.zeros((1 + len(features), len(formula.terms) + 1))
    shares[0, -1] = 1.0
    for column, term in enumerate(formula.terms):
        read = {channel_of(name) for name in term.context} | {letters[letter] for letter in term.word}
        # A term that is clipped away from 0, as the square of sex is, would blame a channel that was never sent.
        read = read if term.low <= 0 <= term.high else set()
        groups = basis.vitals, [*basis.results, *basis.measures[1:]], basis.constants
        owners = next(filter(None, ([name for name in group if name in read] for group in groups)), [])
        shares[[1 + features.index(name) for name in owners] or [0], column] = 1 / max(1, len(owners))
    return shares


def named_parts(model: Model, basis: Basis, contributions: Contributions) -> list[ExplanationPart]:
    """Label the parts to show: the course, vitals and constants, and whatever else moved any of the estimates.

    The course is the part that reads no feature: what earlier results and time add.
    """
    always = {*basis.vitals, *basis.constants}
    return [
        ExplanationPart(kind, channel, _label(model, basis, kind, channel), contribution)
        for (kind, channel), contribution in contributions.items()
        if kind == "course" or (kind == "channel" and channel in always) or np.abs(contribution).max(initial=0) > 1e-12
    ]


def _label(model: Model, basis: Basis, kind: PartKind, channel: str | None) -> str:
    """The words that a user is shown for a part of an explanation."""
    target, name = label_of(model, basis.target), label_of(model, channel or basis.target)
    if kind == "rise_limit" and basis.blood:
        rise = f"{UNTREATED_RISE * basis.blood.per_g_dl:.2g} {model.channels[basis.target].unit or ''}".rstrip()
        return f"Held to at most {rise} above the newest measurement, since only red cells would raise it more"
    if kind == "last_result":
        return f"Last {name} result" if channel == basis.target else f"Last {name} result, as {target}"
    return {
        "training_mean": f"Average {target} of the training patients",
        "course": "Usual course, given the results so far and the time passed",
        "recent_result": "Held close to a result that has only just been drawn",
        "bound": "Held at or beyond the bound that was reported",
        "untreated": "Less the part of the usual recovery that comes of transfusion",
        "limit": "Held within the range seen in training",
    }.get(kind, name[:1].upper() + name[1:] if name[:2].islower() else name)


def in_words(parts: list[ExplanationPart], at: int, unit: str | None) -> str:
    """Explain the estimate at the index `at` in sentences: where it starts, then what moves it, largest first."""
    values = [(part, float(part.contribution[at])) for part in parts]
    total, suffix = sum(value for _, value in values), f" {unit}" if unit else ""
    decimals = int(np.clip(3 - np.log10(max(abs(value) for _, value in values) or 1), 1, 8))
    starts = [(part, value) for part, value in values if part.kind in _STARTS]
    start, level = max(starts, key=lambda pair: abs(pair[1]), default=(None, 0.0))
    moves = [(part, value) for part, value in values if part.kind not in _STARTS and round(value, decimals)]
    moves.sort(key=lambda pair: -abs(pair[1]))
    sentences = [f"{start.label}: {level:.{decimals}f}{suffix}."] if start else []
    sentences += [
        f"{part.label}: {'raises' if value > 0 else 'lowers'} the estimate by {abs(value):.{decimals}f}."
        for part, value in moves
    ]
    return " ".join([*sentences, f"Estimate: {total:.{decimals}f}{suffix}."])


def label_of(model: Model, channel: str) -> str:
    """A channel's label, or its name if it has none."""
    return model.channels[channel].label or channel
