"""What became of every result, and whether enough were scored to speak for the rest."""

from collections import Counter

from siglasso.arrays import Flags
from siglasso.model.reports.comparisons import Comparisons
from siglasso.model.series.basis import retest_hours
from siglasso.model.stored.report import LeftOutReason, ResultCounts, Source

LARGE_DISTINCT_SHARE = 0.25
"""The share left out that is large, once `_MORE_OF_THE_SAME` is set aside. Of all results, a half is large."""
_MORE_OF_THE_SAME: tuple[LeftOutReason, ...] = ("copied_patient", "same_time", "charted_twice", "overlong_stay")
_WORDS: dict[LeftOutReason, str] = {
    "copied_patient": "of copied patients",
    "other_time_scale": "of stays on another time scale",
    "wild_value": "far from all other values",
    "overlong_stay": "late in a stay that would outweigh the others",
    "same_time": "at the same time as another",
    "charted_twice": "charted twice",
    "too_soon": "less than {hours:.2g} h after another",
    "before_first_fold": "too early in a series to be held out",
}


def count_results(comparisons: Comparisons, estimated: Flags, source: Source, *, paper: bool) -> ResultCounts:
    """Account for every result that was read. `estimated` marks the rows that have a held-out estimate.

    With the `paper` method, a retest counts as fitted on. If `source` is another data set, nothing is said of fitting.
    """
    data, results = comparisons.data, comparisons.results
    unused = data.left_out + Counter[LeftOutReason](charted_twice=results.charted_twice)
    unused_or_retests = unused + Counter[LeftOutReason](too_soon=int(results.too_soon.sum()))
    not_held_out = Counter[LeftOutReason](before_first_fold=int((~estimated & ~results.too_soon).sum()))
    not_scored = unused_or_retests + not_held_out
    # The paper's method estimates levels, and so a retest tells it as much as any result.
    not_fitted = unused if paper else unused_or_retests
    was_fitted_here = source != "another data set"
    return ResultCounts(
        read=data.read,
        fitted=data.read - not_fitted.total() if was_fitted_here else None,
        scored=data.read - not_scored.total(),
        not_fitted=not_fitted if was_fitted_here else {},
        not_scored=not_scored,
    )


def is_large_share_left_out(counts: ResultCounts) -> bool:
    """Whether the scored results may not speak for the rest. A series' start is never scored, so does not count.

    That is so if more were left out than scored, or over a quarter once copies, repeats and overlong stays are set
    aside.
    """
    left_out = sum(count for reason, count in counts.not_scored.items() if reason != "before_first_fold")
    distinct = left_out - sum(counts.not_scored.get(reason, 0) for reason in _MORE_OF_THE_SAME)
    return left_out > counts.scored or distinct > LARGE_DISTINCT_SHARE * (distinct + counts.scored)


def account_in_words(counts: ResultCounts, usual_gap: float) -> str:
    """Write what became of the results as a note for the report."""

    def listed(heading: str, left_out: dict[LeftOutReason, int]) -> str:
        words = {reason: text.format(hours=retest_hours(usual_gap)) for reason, text in _WORDS.items()}
        parts = [f"{left_out[reason]:,} {text}" for reason, text in words.items() if reason in left_out]
        return f" {heading}: {', '.join(parts)}." if parts else ""

    fitted = "" if counts.fitted is None else f"{counts.fitted:,} were fitted on and "
    totals = f"Of {counts.read:,} results read, {fitted}{counts.scored:,} were scored."
    if counts.fitted is None or counts.not_fitted == counts.not_scored:
        return totals + listed("Left out", counts.not_scored)
    return totals + listed("Not fitted on", counts.not_fitted) + listed("Not scored", counts.not_scored)
