"""From estimates beside their results to a report."""

import itertools

import numpy as np

from siglasso.arrays import Flags, Floats
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.reports.accounts import account_in_words, count_results, is_large_share_left_out
from siglasso.model.reports.comparisons import Comparisons
from siglasso.model.reports.verdicts import (
    MIN_FOR_COVERAGE,
    Judged,
    cold_notes,
    is_beyond_chance,
    lagging_notes,
    main_notes,
    too_good,
)
from siglasso.model.series.basis import Basis
from siglasso.model.stored.report import (
    RETROSPECTIVE,
    Calibration,
    Errors,
    ProbabilityBin,
    Scores,
    Source,
    TargetReport,
)

PROBABILITY_EDGES = (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 1)
MUCH_LEFT_OUT = (
    "A large share of the results was left out, and the rest may not speak for them. No coverage is claimed, "
    "so take the intervals as unchecked."
)
TOO_FEW = "Only {:,} results {}were scored, and it takes {} to claim a coverage. Take the intervals as unchecked."
BY_STAY = (
    "There are too few people to hold out whole, so the folds are by stay, and one person's stays are on both sides. "
    "These figures may be too good for anyone else."
)


def report_on(
    comparisons: Comparisons, basis: Basis, thresholds: list[float], source: Source, *, paper: bool
) -> TargetReport:
    """Score one target's estimates against its results and the baselines, and say in notes what that shows.

    `thresholds` are the clinical levels at which to check probabilities, and `paper` is whether the method is the
    paper's.
    """
    scale, results = basis.scales[basis.target], comparisons.results
    truth, estimate = results.truth, comparisons.distributions.estimate
    estimated = ~np.isnan(estimate) & ~np.isnan(comparisons.withheld.estimate)
    scored = estimated & ~results.too_soon
    has_last = scored & ~np.isnan(results.last)
    # With earlier results to go on, those rows are the job; otherwise all rows are.
    main = has_last if has_last.any() else scored
    counts = count_results(comparisons, estimated, source, paper=paper)
    doubts = [MUCH_LEFT_OUT] if is_large_share_left_out(counts) else []
    # Enough first results still show the cold intervals, however few follow them.
    claims_cold = not doubts and scored.sum() >= MIN_FOR_COVERAGE
    if main.sum() < MIN_FOR_COVERAGE:
        doubts.append(TOO_FEW.format(main.sum(), "after an earlier one " if has_last.any() else "", MIN_FOR_COVERAGE))
    scorer = _Scorer(comparisons, comparisons.distributions, scale.centre, claims_coverage=not doubts)
    cold_scorer = _Scorer(comparisons, comparisons.distributions, scale.centre, claims_coverage=claims_cold)
    withheld_scorer = _Scorer(
        comparisons, comparisons.withheld, scale.centre, claims_coverage=claims_cold, has_baselines=False
    )
    knots = [_rounded(scale.centre + knot * scale.spread, scale.spread) for knot in basis.knots]
    gaps = [float(f"{results.usual_gap * share + basis.horizon_hours:.2g}") for share in (0.2, 0.5, 1, 2, 4)]
    # The usual levels that are close to a clinical threshold give way to it.
    levels = sorted({*thresholds, *(k for k in knots if all(abs(k - t) > scale.spread / 3 for t in thresholds))})
    later = scorer.judged("after a result", has_last) if has_last.any() else None
    first = cold_scorer.judged("before any result", scored & ~has_last) if (scored & ~has_last).any() else None
    withheld = withheld_scorer.judged("withheld", scored)
    anchored = later.scores if later else None
    beats = anchored.model.rmse < anchored.last_result.rmse if anchored and anchored.last_result else None
    overall = scorer.judged("all results", scored)
    lagging = lagging_notes(basis, results.usual_gap) if later else []
    notes = [RETROSPECTIVE] if paper else []
    notes += [*lagging, *doubts, account_in_words(counts, results.usual_gap), *comparisons.data.notes]
    if source == "stays held out":
        notes.append(BY_STAY)
    notes += main_notes(later or overall, can_recalibrate=not lagging)
    if later:
        notes += cold_notes(first, withheld)
    return TargetReport(
        source=source,
        overall=overall.scores,
        anchored=anchored,
        cold=first.scores if first else None,
        results_withheld=withheld.scores,
        by_gap=scorer.strata(results.gap, sorted(set(gaps)), estimated & ~np.isnan(results.last), " h"),
        by_level=scorer.strata(truth, levels, main),
        by_estimate=scorer.strata((truth + estimate) / 2, levels, main),
        calibration=[_calibration(comparisons, threshold, main) for threshold in levels],
        beats_last_result=beats,
        repeats_left_out=results.charted_twice + int(results.too_soon.sum()),
        notes=notes + too_good(basis, anchored),
        counts=counts,
    )


def errors_of(estimate: Floats, truth: Floats) -> Errors:
    """The RMSE, mean absolute error, bias and Bland-Altman limits of estimates against the truth."""
    error = estimate - truth
    bias, limit = error.mean(), 1.96 * error.std(ddof=min(1, len(error) - 1))
    rmse, mae = np.sqrt(np.mean(error**2)), np.abs(error).mean()
    return Errors(rmse=rmse, mae=mae, bias=bias, lower_limit=bias - limit, upper_limit=bias + limit)


class _Scorer:
    """Scores one set of estimates on any choice of rows. `mean` is the training mean, which is always a baseline.

    Without `has_baselines`, the last result and the fit without vitals are not scored, as when results are withheld.
    """

    def __init__(
        self,
        comparisons: Comparisons,
        distributions: Distributions,
        mean: float,
        *,
        claims_coverage: bool,
        has_baselines: bool = True,
    ) -> None:
        self.results, self.without_vitals = comparisons.results, comparisons.without_vitals
        self.estimate, self.mean = distributions.estimate, mean
        self.claims_coverage, self.has_baselines = claims_coverage, has_baselines
        self.lower, self.upper = distributions.bounds()

    def scores(self, label: str, rows: Flags) -> Scores:
        """Score the model and its baselines on the rows marked.

        A baseline is None if it lacks an estimate for any of them, and the coverage is None unless one is claimed.
        """
        truth, lower, upper = self.results.truth[rows], self.lower[rows], self.upper[rows]

        def baseline(estimate: Floats) -> Errors | None:
            if not self.has_baselines or np.isnan(estimate[rows]).any():
                return None
            return errors_of(estimate[rows], truth)

        return Scores(
            label=label,
            results=len(truth),
            patients=len(np.unique(self.results.person[rows])),
            model=errors_of(self.estimate[rows], truth),
            coverage=np.mean((lower <= truth) & (truth <= upper)) if self.claims_coverage else None,
            width=np.mean(upper - lower),
            training_mean=errors_of(np.full(len(truth), self.mean), truth),
            last_result=baseline(self.results.last),
            without_vitals=baseline(self.without_vitals),
        )

    def judged(self, label: str, rows: Flags) -> Judged:
        """Score the rows marked, and test whether the model beats the training mean on them by more than chance."""
        truth = self.results.truth[rows]
        gain = (self.mean - truth) ** 2 - (self.estimate[rows] - truth) ** 2
        return Judged(self.scores(label, rows), is_beyond_chance(gain, self.results.person[rows]))

    def strata(self, key: Floats, edges: list[float], rows: Flags, unit: str = "") -> list[Scores]:
        """Score the rows marked in bands of `key` between `edges`, leaving out bands that are empty."""
        middle = [f"{low:g} to under {high:g}{unit}" for low, high in itertools.pairwise(edges)]
        labels = [f"under {edges[0]:g}{unit}", *middle, f"{edges[-1]:g}{unit} or more"]
        stratum = np.searchsorted(edges, key + 1e-9, side="right")
        return [
            self.scores(label, in_band) for i, label in enumerate(labels) if (in_band := rows & (stratum == i)).any()
        ]


def _rounded(level: float, spread: float) -> float:
    """Round a level to the second significant figure of the channel's spread."""
    return round(level, 1 - int(np.floor(np.log10(spread))))


def _calibration(comparisons: Comparisons, threshold: float, rows: Flags) -> Calibration:
    """Compare the predicted chances of being below a threshold with how often the results were."""
    predicted, below = comparisons.distributions.below(threshold)[rows], comparisons.results.truth[rows] < threshold
    place = np.searchsorted(PROBABILITY_EDGES, predicted, side="right")
    bins = [
        ProbabilityBin(results=int(in_bin.sum()), predicted=predicted[in_bin].mean(), observed=below[in_bin].mean())
        for in_bin in (place == index for index in np.unique(place))
    ]
    return Calibration(
        threshold=threshold, share_below=below.mean(), brier=np.mean((predicted - below) ** 2), bins=bins
    )
