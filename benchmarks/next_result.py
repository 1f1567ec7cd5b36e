"""Scoring at each result drawn at least two hours after the one before."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from benchmarks.physionet import screened
from siglasso.arrays import Floats, Ints
from siglasso.formats.numbering import sorted_without_repeats, to_cohort
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.estimates.one_target import TargetEstimator
from siglasso.model.series.cohort import Cohort, pick
from siglasso.model.series.rows import rows_at
from siglasso.model.settings import Treatments
from siglasso.model.stored.model import Model

MIN_GAP_HOURS = 2  # Closer results are mostly one result charted twice.


@dataclass(frozen=True)
class Cases:
    """Results of one target, each with the result before it."""

    cohort: Cohort
    target: str
    patient: Ints
    time: Floats
    truth: Floats
    last: Floats
    gap: Floats

    @classmethod
    def of(cls, cohort: Cohort, target: str, min_gap: float = MIN_GAP_HOURS) -> Self:
        patient, time, value = cohort.readings(target)
        at = np.flatnonzero((np.diff(patient) == 0) & (np.diff(time) >= min_gap)) + 1
        return cls(cohort, target, patient[at], time[at], value[at], value[at - 1], time[at] - time[at - 1])

    def estimate(
        self, model: Model, sent: Sequence[str] | None = None, treatments: Treatments = "unrecorded"
    ) -> Distributions:
        """What the model answers when it is sent these channels; by default, all."""
        cohort = self.cohort if sent is None else self.cohort.select(sent)
        estimator = TargetEstimator.of(model, self.target, "numba")
        rows = rows_at(estimator.basis, cohort, self.patient, self.time, at_draws=True)
        return estimator.estimate(rows, treatments)[0]

    def latest(self, channel: str) -> Floats:
        """The channel's value at each result; NaN without one."""
        return pick(self.cohort.value, self.cohort.latest(channel, self.patient, self.time))

    def without_vitals(self, model: Model, treatments: Treatments = "unrecorded") -> Floats:
        vitals = model.fits[self.target].basis.vitals
        return self.estimate(model, [name for name in model.inputs if name not in vitals], treatments).estimate

    def rmse(self, estimate: Floats | float) -> float:
        return float(np.sqrt(np.mean((estimate - self.truth) ** 2)))

    def covered(self, distributions: Distributions) -> Floats:
        lower, upper = distributions.bounds()
        return ((lower <= self.truth) & (self.truth <= upper)).astype(float)


@dataclass(frozen=True)
class Scored:
    cases: Cases
    distributions: Distributions
    estimates: dict[str, Floats]


def read_table(*paths: Path) -> pl.DataFrame:
    return screened(pl.read_parquet(list(paths)))


def tables_of(data: Path, split: str, *folders: str) -> list[Path]:
    """Each folder's table of this split, and its table of other results if those are kept apart."""
    labs = [data / folder / f"{split}-labs.parquet" for folder in folders]
    return [*(data / folder / f"{split}.parquet" for folder in folders), *filter(Path.exists, labs)]


def cohort_of(readings: pl.DataFrame) -> Cohort:
    return to_cohort(sorted_without_repeats(readings))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(row)} |", flush=True)
    print(flush=True)
