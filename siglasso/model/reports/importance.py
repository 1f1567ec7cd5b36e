"""Pure and cross feature importance, as the paper defines them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from siglasso.model.signatures.words import Word, word_count
from siglasso.model.stored.formula import Regression, TargetFit
from siglasso.model.stored.report import Importance
from siglasso.model.terms.names import channel_of


def word_importance(norms: Mapping[Word, float], letter: int, dimension: int, depth: int) -> Importance:
    """Compute one letter's pure and cross importance, in a signature of `dimension` letters.

    `norms` has the Euclidean norm, over targets, of each word's coefficient. The pure importance is their mean over the
    words made of that letter alone, and the cross importance over all the words that hold it.
    """
    holding = word_count(dimension, depth) - word_count(dimension - 1, depth)
    return Importance(
        pfi=sum(norms.get((letter,) * length, 0.0) for length in range(1, depth + 1)) / depth,
        cfi=sum(norm for word, norm in norms.items() if letter in word) / holding,
    )


def importance_of(targets: Sequence[TargetFit]) -> dict[str, dict[str, Importance]]:
    """Each feature's importance over all the targets, by regression (cold or anchored) and then by channel."""
    regimes = {
        "cold": [(fitted, fitted.cold) for fitted in targets],
        "anchored": [(fitted, fitted.anchored) for fitted in targets if fitted.anchored],
    }
    return {regime: _of_regressions(members) for regime, members in regimes.items() if members}


def _of_regressions(members: Sequence[tuple[TargetFit, Regression]]) -> dict[str, Importance]:
    """Each feature's importance in these regressions, of which there is one for each target.

    Every clock counts as the letter of time, and a level, mean or integral as its channel's letter. For the paper's
    method that changes nothing, and the figures are exactly the paper's.
    """
    basis = members[0][0].basis
    paper = members[0][1].layout.path == "paper"
    features = basis.vitals if paper else [*basis.vitals, *basis.constants, *basis.results]
    letter_of = {name: index + 1 for index, name in enumerate(features)}
    by_target: dict[Word, list[float]] = defaultdict(lambda: [0.0] * len(members))
    for index, (fitted, regression) in enumerate(members):
        letters, spread = regression.layout.letters(fitted.basis), fitted.basis.scales[fitted.basis.target].spread
        for term in regression.terms:
            channels = [channel_of(name) for name in term.context] + [letters[i] or "" for i in term.word]
            by_target[tuple(letter_of.get(name, 0) for name in channels)][index] += abs(term.coefficient) * spread
    norms = {word: float(np.linalg.norm(sizes)) for word, sizes in by_target.items()}
    depth = max([*map(len, norms), *(regression.layout.depth for _, regression in members)])
    return {name: word_importance(norms, letter, len(features) + 1, depth) for name, letter in letter_of.items()}
