"""What became of every result, and whether enough were scored to speak for the rest."""

from collections import Counter

from siglasso.model.series.basis import retest_hours
from siglasso.model.stored.report import LeftOutReason, ResultCounts

LARGE_DISTINCT_SHARE = 0.25
"""Of the results that are not just more of a record that was scored. Of all results, a half is large."""
_REPEATS: tuple[LeftOutReason, ...] = ("copied_patient", "same_time", "charted_twice", "overlong_stay")
_WORDS: dict[LeftOutReason, str] = {
    "copied_patient": "of copied patients",
    "other_time_scale": "of patients on another time scale",
    "wild_value": "far from all other values",
    "overlong_stay": "late in a stay that would outweigh the others",
    "same_time": "at the same time as another",
    "charted_twice": "charted twice",
    "too_soon": "less than {hours:.2g} h after another",
    "before_first_fold": "too early in a series to be held out",
}


def count_results(
    read: int, not_scored: Counter[LeftOutReason], not_fitted: Counter[LeftOutReason] | None
) -> ResultCounts:
    """`not_fitted` is None if nothing was fitted."""
    return ResultCounts(
        read=read,
        fitted=None if not_fitted is None else read - not_fitted.total(),
        scored=read - not_scored.total(),
        not_fitted={} if not_fitted is None else +not_fitted,
        not_scored=+not_scored,
    )


def is_large_share_left_out(counts: ResultCounts) -> bool:
    """The start of a series does not count, since it is left out of the scores by design."""
    left_out = sum(count for reason, count in counts.not_scored.items() if reason != "before_first_fold")
    distinct = left_out - sum(counts.not_scored.get(reason, 0) for reason in _REPEATS)
    return left_out > counts.scored or distinct > LARGE_DISTINCT_SHARE * (distinct + counts.scored)


def account_in_words(counts: ResultCounts, usual_gap: float) -> str:
    def listed(heading: str, left_out: dict[LeftOutReason, int]) -> str:
        words = {reason: text.format(hours=retest_hours(usual_gap)) for reason, text in _WORDS.items()}
        parts = [f"{left_out[reason]:,} {text}" for reason, text in words.items() if reason in left_out]
        return f" {heading}: {', '.join(parts)}." if parts else ""

    fitted = "" if counts.fitted is None else f"{counts.fitted:,} were fitted on and "
    totals = f"Of {counts.read:,} results read, {fitted}{counts.scored:,} were scored."
    if counts.fitted is None or counts.not_fitted == counts.not_scored:
        return totals + listed("Left out", counts.not_scored)
    return totals + listed("Not fitted on", counts.not_fitted) + listed("Not scored", counts.not_scored)
