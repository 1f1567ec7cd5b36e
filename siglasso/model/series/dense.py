"""Densely read signals, each with its own scales of time and value."""

from pydantic import Field

from siglasso.model.settings import MAX_FEATURES
from siglasso.records import Frozen, Number, Positive

SUMMARIES = (
    *("mean", "spread", "p5", "p10", "p25", "p50", "p75", "p95"),
    *("dip_area", "in_dips"),
    *("very_low", "low", "lowish", "not_high"),
    *("step", "short_step", "medium_step", "long_step"),
    *("roughness", "lost"),
)
"""What is summarised of a window of a signal: its levels; how far and how often it is under its own median; the share
under each of the signal's marks; the mean absolute step at each of its lags; the log of the mean squared step; and the
share of time with no signal."""
SUMMARY_NAMES = tuple(f"{window}_{kind}" for window in ("whole", "late") for kind in SUMMARIES)


class Signal(Frozen):
    """The scales of value and time that a densely read channel had in the training set, apart from lost readings."""

    zero_is_lost: bool
    centre: Number
    spread: Positive
    lowest: Number
    highest: Number = Field(description="Readings are clipped to this range.")
    marks: tuple[Number, Number, Number, Number] = Field(description="Time under each of these levels is counted.")
    lags: tuple[Positive, Positive, Positive, Positive] = Field(description="Hours; the first is between readings.")
    gap_hours: Positive = Field(description="The signal was lost between readings that are further apart.")
    usual: list[tuple[Number, Positive]] = Field(
        min_length=len(SUMMARY_NAMES), max_length=len(SUMMARY_NAMES), description="Each summary's mean and spread."
    )


class Dense(Frozen):
    """A fit's dense signals, and the lengths of the two windows over which each is summarised."""

    signals: dict[str, Signal] = Field(min_length=1, max_length=MAX_FEATURES)
    whole_hours: Positive = Field(description="The furthest back that a summary looks.")
    late_hours: Positive = Field(description="A third of the usual trace.")
