"""What a report's scores mean, in sentences."""

from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.model.series.basis import SAME_DRAW_HOURS, Basis
from siglasso.model.stored.report import Scores

FEW_RESULTS = 200
MIN_FOR_COVERAGE = 30
"""With fewer results, chance alone moves a coverage by more than ten points."""
TOO_GOOD = 1 / 3
"""An RMSE under this share of that of repeating the last result suggests a leak."""
BEYOND_CHANCE = 1.645
"""The standard errors that a gain must exceed, for a one-sided test at 5%."""


class Judged(NamedTuple):
    """Scores, and whether the model's gain on the training mean is more than chance."""

    scores: Scores
    clearly_beats_mean: bool


def is_beyond_chance(gain: Floats, patient: Ints) -> bool:
    """Whether the mean gain is above 0 by more than chance.

    One patient's results are not independent, so each patient counts once.
    """
    _, unit = np.unique(patient, return_inverse=True)
    departures = np.bincount(unit, gain - gain.mean())
    return bool(gain.sum() > BEYOND_CHANCE * np.sqrt(departures @ departures))


def main_notes(judged: Judged, *, can_recalibrate: bool) -> list[str]:
    """Notes on the main scores: baselines that are not beaten, what the vitals add, and doubtful intervals.

    It also notes if there are few results. With `can_recalibrate`, the note on intervals advises that.
    """
    scores = judged.scores
    notes, rmse = [], scores.model.rmse
    if scores.last_result and rmse >= scores.last_result.rmse:
        notes.append(
            f"This version does not beat repeating the last result: RMSE {rmse:.4g} against "
            f"{scores.last_result.rmse:.4g}."
        )
    notes += _against_the_mean(judged, "This version")
    if scores.without_vitals and scores.without_vitals.rmse > 0:
        change = 1 - rmse / scores.without_vitals.rmse
        notes.append(
            f"The vitals {'lower' if change > 0 else 'raise'} the RMSE by {abs(change):.1%}: "
            f"it is {rmse:.4g} with them and {scores.without_vitals.rmse:.4g} in a fit without."
        )
    if scores.coverage is not None and abs(scores.coverage - 0.9) > _coverage_noise(scores):
        advice = " Consider recalibrating it." if can_recalibrate else ""
        notes.append(f"The 90% interval held {scores.coverage:.0%} of these results.{advice}")
    if scores.results < FEW_RESULTS:
        notes.append(f"These figures rest on only {scores.results} results, so they and the intervals are rough.")
    return notes


def cold_notes(first: Judged | None, withheld: Judged) -> list[str]:
    """Notes on estimates with no result to start from, if they are weak or their intervals too narrow.

    Each fault is told once: of first results, if they show it, and otherwise of all results with earlier ones withheld.
    """
    cases = [(first, "Before a first result"), (withheld, "With earlier results withheld")]
    weak = (note for judged, when in cases if judged for note in _against_the_mean(judged, f"{when}, this version"))
    narrow = (
        f"{when}, the 90% interval held only {judged.scores.coverage:.0%} of {judged.scores.results} results. "
        "Take those intervals as too narrow."
        for judged, when in cases
        if judged
        and judged.scores.coverage is not None
        and 0.9 - judged.scores.coverage > _coverage_noise(judged.scores)
    )
    return [note for notes in (weak, narrow) if (note := next(notes, None))]


def _against_the_mean(judged: Judged, subject: str) -> list[str]:
    """A note, starting with `subject`, if the model does not clearly beat the training mean."""
    rmse, mean = judged.scores.model.rmse, judged.scores.training_mean.rmse
    if rmse < mean and judged.clearly_beats_mean:
        return []
    margin = " by more than chance" if rmse < mean else ""
    return [f"{subject} does not beat the training mean{margin}: RMSE {rmse:.4g} against {mean:.4g}."]


def _coverage_noise(scores: Scores) -> float:
    """How far a 90% interval's coverage may stray by chance: two standard errors, and at least 3 points."""
    return max(0.03, 2 * float(np.sqrt(0.09 / scores.results)))


def lagging_notes(basis: Basis, usual_gap: float) -> list[str]:
    """A note if a version takes too long to leave a result: over half of `usual_gap`, and over `SAME_DRAW_HOURS`."""
    if basis.settling_hours <= max(usual_gap / 2, SAME_DRAW_HOURS):
        return []
    return [
        f"This version takes {basis.settling_hours:,.0f} h to leave a result, but results here are usually "
        f"{usual_gap:.3g} h apart. It mostly repeats the last one, with too narrow an interval, as it does if a few "
        "old results misled its training. Recalibrating cannot mend that: train it again."
    ]


def too_good(basis: Basis, scores: Scores | None) -> list[str]:
    """A note if a model of blood beats the last result by so much that a feature probably leaks the target."""
    if basis.blood and scores and scores.last_result and scores.model.rmse < TOO_GOOD * scores.last_result.rmse:
        return [
            "This is far better than vitals have been seen to do in real patients. Check that no feature is "
            "interpolated between draws, or is otherwise made from the target."
        ]
    return []
