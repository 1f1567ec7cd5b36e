"""Accuracy on ICU records with default settings, beside baselines and gradient boosting."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.accuracy_plots import draw_all
from benchmarks.boosting import boosted_estimates
from benchmarks.build_haemoglobin import RESULTS
from benchmarks.next_result import Cases, Scored, cohort_of, print_table, read_table
from benchmarks.physionet import VITALS
from siglasso.arrays import Floats
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.model.fitting.whole_model import train
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import TrainingSettings

SETTINGS = TrainingSettings(targets=["haemoglobin"], features=[*VITALS, "age", "sex"])
FEATURES_2012 = [
    *("heart_rate", "temperature", "systolic_bp", "mean_bp", "diastolic_bp", "respiratory_rate", "urine_output"),
    *("age", "sex"),
]
TRAININGS = [
    ("icu-a", SETTINGS, {"Hb, A": "icu-a", "Hb, trained on A, tested on B": "icu-b"}),
    ("icu-b", SETTINGS, {"Hb, B": "icu-b", "Hb, trained on B, tested on A": "icu-a"}),
    ("icu-2012", TrainingSettings(targets=["haematocrit"], features=FEATURES_2012), {"Haematocrit": "icu-2012"}),
    ("icu-2012", TrainingSettings(targets=["lactate"], features=FEATURES_2012), {"Lactate": "icu-2012"}),
]
RESAMPLES = 1000


def read_cohort(data: Path, folder: str, split: str) -> Cohort:
    """Without the 2019 data's other results: SigLasso would read their haematocrit, and the peer would not."""
    table = read_table(data / folder / f"{split}.parquet")
    return cohort_of(table if folder == "icu-2012" else table.filter(~pl.col("channel").is_in(RESULTS)))


def score_tasks(data: Path) -> Iterator[tuple[str, Scored]]:
    for folder, settings, tests in TRAININGS:
        (target,), cohort = settings.targets, read_cohort(data, folder, "train")
        model = train(cohort, settings, KNOWN_CHANNELS)
        test_sets = [Cases.of(read_cohort(data, test, "test"), target) for test in tests.values()]
        boosted = boosted_estimates(Cases.of(cohort, target), test_sets, model.features)
        for name, cases, peer in zip(tests, test_sets, boosted, strict=True):
            distributions = cases.estimate(model)
            estimates = {
                "Training mean": np.full(len(cases.truth), cohort.readings(target)[2].mean()),
                "Last result": cases.last,
                "SigLasso without vitals": cases.without_vitals(model),
                "Gradient boosting": peer,
                "SigLasso": distributions.estimate,
            }
            yield name, Scored(cases, distributions, estimates)


def figures_of(scored: Scored) -> dict[str, str]:
    cases, (lower, upper) = scored.cases, scored.distributions.bounds()
    rmse = {name: cases.rmse(estimate) for name, estimate in scored.estimates.items()}
    from_vitals = rmse["SigLasso without vitals"] - rmse["SigLasso"]
    return {
        "Results": f"{len(cases.truth):,}",
        **{name: f"{error:.3f}" for name, error in rmse.items()},
        "SigLasso minus boosting, 95% interval": "{:+.3f} to {:+.3f}".format(*_difference_interval(scored)),
        "Vitals lower the RMSE by": f"{from_vitals / rmse['SigLasso without vitals']:.1%}",
        "Their share of the gain over the last result": f"{from_vitals / (rmse['Last result'] - rmse['SigLasso']):.0%}",
        "Inside the 90% interval": f"{cases.covered(scored.distributions).mean():.1%}",
        "Its mean width": f"{np.mean(upper - lower):.2f}",
    }


def _difference_interval(scored: Scored) -> Floats:
    """Patients are resampled whole, since one patient's errors are not independent."""
    patient = np.unique(scored.cases.patient, return_inverse=True)[1]
    counts = np.bincount(patient)
    draws = np.random.default_rng(0).integers(len(counts), size=(RESAMPLES, len(counts)))
    ours, peer = (
        np.sqrt(np.bincount(patient, (scored.estimates[name] - scored.cases.truth) ** 2)[draws].sum(axis=1))
        for name in ("SigLasso", "Gradient boosting")
    )
    return np.quantile((ours - peer) / np.sqrt(counts[draws].sum(axis=1)), [0.025, 0.975])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds icu-a, icu-b and icu-2012, each with train and test.parquet")
    parser.add_argument("--images", type=Path, help="a folder to draw the plots in")
    options = parser.parse_args()
    tasks = dict(score_tasks(options.data))
    columns = [figures_of(scored) for scored in tasks.values()]
    print_table(["", *tasks], ([row, *(column[row] for column in columns)] for row in columns[0]))
    if options.images:
        panels = {f"Hospital system {system}": tasks[f"Hb, {system}"] for system in "AB"}
        draw_all(panels, options.images)


if __name__ == "__main__":
    main()
