"""The paper's table and its two sampling studies, for both methods: `python -m benchmarks.paper`."""

import argparse
from typing import Literal

import numpy as np

from benchmarks.next_result import print_table
from siglasso.arrays import Floats
from siglasso.estimator import SigLassoRegressor
from siglasso.simulation.paper import SETTINGS, TARGET, Setting, Simulation, simulate_setting

Method = Literal["paper", "auto"]

METHODS: tuple[Method, ...] = ("paper", "auto")
METRICS = ("L2 error", "MSE at the last point")
USUAL = {"target_readings": 5, "feature_readings": 102}
STUDIES = {"target_readings": (1, 2, 5, 20), "feature_readings": (10, 30, 102, 1000)}
PEERS = ("published SigLasso", "published GRU", "published Neural CDE")
PUBLISHED = {
    "well-specified": (("0.13", "1.05", "0.61"), ("0.73", "3.32", "1.46")),
    "ill-specified": (("0.15", "0.24", "0.29"), ("0.09", "0.19", "0.22")),
    "ornstein-uhlenbeck": (("0.01", "0.05", "0.17"), ("0.018", "0.014", "0.013")),
    "tumour-growth": (("0.16", "0.66", "5.29"), ("0.35", "2.00", "8.76")),
}
"""Means by metric and peer, from the table of simulations in Bleistein et al., ICML 2023."""


def errors_of(method: Method, simulation: Simulation) -> tuple[float, float]:
    """The metrics on the test subjects, of whose target the model is shown nothing."""
    model = SigLassoRegressor(TARGET, method=method).fit(simulation.train)
    features = [{name: series for name, series in subject.items() if name != TARGET} for subject in simulation.test]
    estimates = np.array([trajectory.targets[TARGET].estimate for trajectory in model.predict(features)])
    squares = (estimates - [subject[TARGET][1] for subject in simulation.test]) ** 2
    return float(squares.mean() / 2), float(squares[:, -1].mean())


def measure(setting: Setting, repeats: int, **readings: int) -> Floats:
    """Errors by metric, method and seed."""
    simulations = (simulate_setting(setting, seed=seed, **(USUAL | readings)) for seed in range(repeats))
    return np.array([[errors_of(method, simulation) for method in METHODS] for simulation in simulations]).T


def summaries(errors: Floats) -> list[str]:
    return [f"{own.mean():.3g} ± {own.std(ddof=1):.2g}" if len(own) > 1 else f"{own[0]:.3g}" for own in errors]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="data sets per figure (default 2; the paper used 10)")
    repeats = parser.parse_args().repeats
    if repeats < 1:
        parser.error("--repeats must be 1 or more")
    print(f"Mean ± standard deviation over {repeats} data sets. The sampling studies are well-specified.\n", flush=True)
    methods = [f"`{method}`" for method in METHODS]
    errors = {setting: measure(setting, repeats) for setting in SETTINGS}
    usual = errors["well-specified"]
    for index, metric in enumerate(METRICS):
        rows = ([setting, *summaries(errors[setting][index]), *PUBLISHED[setting][index]] for setting in SETTINGS)
        print_table([metric, *methods, *PEERS], rows)
    for option, counts in STUDIES.items():
        study = (usual if n == USUAL[option] else measure("well-specified", repeats, **{option: n}) for n in counts)
        rows = ([str(n), *summaries(own[0])] for n, own in zip(counts, study, strict=True))
        print_table([f"{METRICS[0]} by {option.replace('_', ' ')}", *methods], rows)


if __name__ == "__main__":
    main()
