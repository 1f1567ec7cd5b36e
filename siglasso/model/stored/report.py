"""How far a model's estimates were from results that it was not fitted on."""

from typing import Literal

from pydantic import Field

from siglasso.display import as_html, as_text, report_sections
from siglasso.records import Frozen, added

Source = Literal["patients held out", "later times held out", "another data set", "stays held out"]
LeftOutReason = Literal[
    "copied_patient",
    "other_time_scale",
    "wild_value",
    "overlong_stay",
    "same_time",
    "charted_twice",
    "too_soon",
    "before_first_fold",
]


RETROSPECTIVE = (
    "Retrospective: the paper's method scales each record by its whole length, so an estimate uses later readings "
    "and changes when more arrive. Do not use it at a bedside."
)


class Errors(Frozen):
    """How far estimates were from the results. Each error is the estimate minus the result."""

    rmse: float
    mae: float
    bias: float
    lower_limit: float = Field(description="Bland-Altman: the bias minus 1.96 standard deviations.")
    upper_limit: float


class Scores(Frozen):
    """The errors of the model and of its baselines, on the same results."""

    label: str
    results: int
    patients: int = Field(description="People, each of whom may have several stays.")
    model: Errors
    coverage: float | None = Field(
        description="The share of results inside the 90% interval; null if too few were scored to claim one."
    )
    width: float
    training_mean: Errors
    last_result: Errors | None
    without_vitals: Errors | None


class ProbabilityBin(Frozen):
    """Results that were given about the same chance of being below a threshold, and the share that were."""

    results: int
    predicted: float
    observed: float


class Calibration(Frozen):
    """How well the predicted chances of being below a threshold matched the results.

    The chance of being above is the complement.
    """

    threshold: float
    share_below: float
    brier: float
    bins: list[ProbabilityBin]


class ResultCounts(Frozen):
    """What became of each result. `read` is `scored` and all of `not_scored`, and `fitted` and all of `not_fitted`."""

    read: int
    fitted: int | None = Field(description="Null if the model was fitted on another data set.")
    scored: int
    not_fitted: dict[LeftOutReason, int]
    not_scored: dict[LeftOutReason, int]


class TargetReport(Frozen):
    """How well one target was estimated, on results that the model was not fitted on."""

    source: Source
    overall: Scores
    anchored: Scores | None = Field(description="Results that had an earlier one.")
    cold: Scores | None = Field(description="Results that had none.")
    results_withheld: Scores = Field(description="Every result, estimated without any earlier one.")
    by_gap: list[Scores] = Field(description="By hours since the last result.")
    by_level: list[Scores] = Field(description="By the result's value.")
    by_estimate: list[Scores] = Field(description="By the mean of estimate and result, as in a Bland-Altman plot.")
    calibration: list[Calibration]
    beats_last_result: bool | None
    repeats_left_out: int = Field(description="Results so soon after another that they may be of its sample.")
    notes: list[str]
    counts: ResultCounts | None = added(None, "Absent from a report that an earlier release made.")

    @property
    def claims_coverage(self) -> bool:
        """Whether enough results were scored to say how often the intervals held."""
        return (self.anchored or self.overall).coverage is not None

    @property
    def may_be_misled(self) -> bool:
        """Whether an earlier release made it, and left out so many results that `Model.was_misled` may hold."""
        return not self.counts and self.repeats_left_out > self.overall.results / 2


class Importance(Frozen):
    """How much a regression relies on one channel, by the paper's two measures."""

    pfi: float = Field(description="Pure feature importance: the mean coefficient size of the channel's own words.")
    cfi: float = Field(description="Cross feature importance: that of all the words that hold the channel.")


class Report(Frozen):
    """A model's scores for each target, and the importance of its features."""

    retrospective: bool
    targets: dict[str, TargetReport]
    importance: dict[str, dict[str, Importance]] = Field(description="By regression (cold, anchored) and channel.")

    def __repr__(self) -> str:
        return as_text(report_sections(self.model_dump()))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(report_sections(self.model_dump()))
