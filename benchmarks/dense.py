"""`auto` against the mean and ridge on 24 summaries, on simulated dense traces: `python -m benchmarks.dense`."""

import argparse
import time
from collections.abc import Sequence

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.next_result import print_table
from benchmarks.paper import summaries
from siglasso.arrays import Floats
from siglasso.estimator import SigLassoRegressor
from siglasso.simulation.traces import HEART, TARGET, Lost, simulate_traces
from siglasso.simulation.ward import Series

LOWEST_SHARE = 0.08
LOSSES: tuple[Lost, ...] = ("missing", "zeros")


def hand_made(patient: Series, readings: int) -> list[float]:
    """Twelve summaries of the heart rate, over the trace and its last third. They know the channel and its unit."""
    (hours, heart), end = patient[HEART], patient[TARGET][0][0]
    found = []
    for share in (1, 1 / 3):
        own = heart[(hours >= (1 - share) * end) & (heart > 0)]
        lost = 1 - len(own) / (share * readings)
        own = own if len(own) > 1 else np.full(2, np.nan)
        found += [own.mean(), own.std(), *np.percentile(own, [5, 10, 25, 50, 75, 95]), np.abs(np.diff(own)).mean()]
        found += [np.mean(own < 110), np.mean(own < 90), lost]
    return found


def results_of(patients: Sequence[Series]) -> Floats:
    return np.array([patient[TARGET][1][0] for patient in patients])


def ridge_estimates(train: Sequence[Series], test: Sequence[Series]) -> Floats:
    readings = max(len(times) for times, _ in train[0].values())
    ridge = make_pipeline(SimpleImputer(), StandardScaler(), RidgeCV(np.logspace(-2, 4, 25)))
    ridge.fit([hand_made(patient, readings) for patient in train], results_of(train))
    return np.asarray(ridge.predict([hand_made(patient, readings) for patient in test]))


def auto_estimates(model: SigLassoRegressor, test: Sequence[Series]) -> Floats:
    """Estimates, lower ends and upper ends at each result's time, from the traces alone."""
    traces = [{name: series for name, series in patient.items() if name != TARGET} for patient in test]
    answers = [own.targets[TARGET] for own in model.predict(traces, [patient[TARGET][0] for patient in test])]
    return np.array([[own.estimate[0], own.lower[0], own.upper[0]] for own in answers]).T


def measure(patients: int, lost: Lost, seed: int) -> list[float]:
    everyone = simulate_traces(patients + 1000, lost=lost, seed=seed)
    train, test = everyone[:patients], everyone[patients:]
    started = time.process_time()
    model = SigLassoRegressor(TARGET).fit(train)
    seconds = time.process_time() - started
    truth, ridge, (auto, lower, upper) = results_of(test), ridge_estimates(train, test), auto_estimates(model, test)
    errors = [np.sqrt(np.mean((own - truth) ** 2)) for own in (results_of(train).mean(), ridge, auto)]
    areas = [roc_auc_score(truth <= np.quantile(truth, LOWEST_SHARE), -own) for own in (ridge, auto)]
    return [*errors, *areas, np.mean((lower <= truth) & (truth <= upper)), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.dense", description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="data sets per figure (default 5)")
    parser.add_argument("--patients", type=int, default=370, help="to train on (default 370, at most 380)")
    options = parser.parse_args()
    if options.repeats < 1 or not 6 <= options.patients <= 380:
        parser.error("--repeats must be 1 or more, and --patients from 6 to 380")
    print(f"Mean ± standard deviation over {options.repeats} data sets, each scored on 1,000 other patients.\n")
    figures = ["RMSE: mean", "ridge", "`auto`", "AUROC: ridge", "`auto`", "90% coverage", "CPU seconds to train"]
    measured = (np.array([measure(options.patients, lost, seed) for seed in range(options.repeats)]) for lost in LOSSES)
    print_table(
        ["Lost signal", *figures], ([lost, *summaries(own.T)] for lost, own in zip(LOSSES, measured, strict=True))
    )


if __name__ == "__main__":
    main()
