"""The four simulated settings of the SigLasso paper. Paths are arrays of subjects by grid points (by channels)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from siglasso.arrays import Floats, Ints
from siglasso.errors import DataError

Setting = Literal["well-specified", "ill-specified", "ornstein-uhlenbeck", "tumour-growth"]
Subject = dict[str, tuple[Floats, Floats]]

SETTINGS: tuple[Setting, ...] = get_args(Setting)
TARGET = "y"
GRID_POINTS = 1000
KNOTS = 15
SUMMED_POINTS = 10


@dataclass(frozen=True)
class Simulation:
    """Subjects to train and test on. Each has `x1` (and `x2` if well-specified) and `y`, on times from 0 to 1."""

    train: list[Subject]
    test: list[Subject]
    """Other subjects, whose channels are read at every point of the grid."""


def simulate_setting(
    setting: Setting, *, subjects: int = 50, feature_readings: int = 102, target_readings: int = 5, seed: int = 0
) -> Simulation:
    """Simulate one of the paper's settings, with so many subjects to train on and as many to test on.

    Features are read at both ends and at random times between; the target at the end and at some of those between.
    The true paths do not depend on the numbers of readings, so one seed compares samplings of the same subjects.
    """
    if setting not in SETTINGS:
        raise DataError(f"There is no setting {setting!r}. Choose one of: {', '.join(SETTINGS)}.")
    if subjects < 1 or not 1 <= target_readings < feature_readings <= GRID_POINTS:
        raise DataError(
            f"Cannot simulate {subjects} subjects with {feature_readings} feature and {target_readings} target "
            f"readings. Ask for a subject or more, and 1 ≤ target_readings < feature_readings ≤ {GRID_POINTS}."
        )
    random = np.random.default_rng(seed)
    time = np.linspace(0, 1, GRID_POINTS)
    x, y = _true_paths(setting, time, 2 * subjects, random)

    def read(subject: int, features: Ints, targets: Ints) -> Subject:
        """One subject's series, with the features and the target read at these points of the grid."""
        channels = {f"x{c + 1}": (time[features], x[subject, features, c]) for c in range(x.shape[2])}
        return {**channels, TARGET: (time[targets], y[subject, targets])}

    grid, last = np.arange(GRID_POINTS), GRID_POINTS - 1
    train = []
    for subject in range(subjects):
        between = random.permutation(grid[1:-1])[: feature_readings - 2]
        train.append(read(subject, np.sort([0, *between, last]), np.sort([*between[: target_readings - 1], last])))
    return Simulation(train, [read(subject, grid, grid) for subject in range(subjects, 2 * subjects)])


def _true_paths(setting: Setting, time: Floats, subjects: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw each subject's feature paths `x` on the whole grid, and work out the target `y` that they drive."""
    if setting == "ornstein-uhlenbeck":
        steps = 0.1 * np.sqrt(np.diff(time)) * random.standard_normal((subjects, len(time) - 1))
        noise = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
        return noise[..., None], ornstein_uhlenbeck(time, noise, random.standard_normal())
    x = smooth_paths(time, random.standard_normal((subjects, KNOTS, 2 if setting == "well-specified" else 1)))
    if setting == "well-specified":
        slopes, biases = random.uniform(-1, 1, (2, 3))
        return x, tanh_response(time, x, slopes, biases, random.standard_normal())
    if setting == "ill-specified":
        return x, log_norm_of_recent(time, x)
    dose = x**2 / 5
    return dose, tumour_weight(10 * time, dose[..., 0])


def smooth_paths(time: Floats, knots: Floats) -> Floats:
    """Cubic Hermite splines through evenly spaced knots, each with the slope of the chord that arrives at it."""
    places = np.linspace(time[0], time[-1], knots.shape[1])
    chords = np.diff(knots, axis=1) / (places[1] - places[0])
    slopes = np.concatenate([chords[:, :1], chords], axis=1)
    return np.asarray(CubicHermiteSpline(places, knots, slopes, axis=1)(time))


def tanh_response(time: Floats, x: Floats, slopes: Floats, biases: Floats, start: float) -> Floats:
    """Solves dy = tanh(slopes y + biases) · d(t, x)."""
    moves = np.diff(_with_time(time, x), axis=1)

    def change(step: int, _: float, y: Floats) -> Floats:
        return np.asarray((np.tanh(y[:, None] * slopes + biases) * moves[:, step]).sum(axis=1))

    return _runge_kutta(change, np.full(len(x), start), len(time))


def log_norm_of_recent(time: Floats, x: Floats) -> Floats:
    """The log norm of the sum of the last ten points of (t, x), or of as many as there are."""
    sums = _with_time(time, x).cumsum(axis=1)
    sums[:, SUMMED_POINTS:] = sums[:, SUMMED_POINTS:] - sums[:, :-SUMMED_POINTS]
    return np.asarray(np.log(np.linalg.norm(sums, axis=2)))


def ornstein_uhlenbeck(time: Floats, x: Floats, start: float) -> Floats:
    """Solves dy = 3 (1 - y) dt + dx."""
    spans, moves = np.diff(time), np.diff(x, axis=1)
    return _runge_kutta(
        lambda step, _, y: 3 * (1 - y) * spans[step] + moves[:, step], np.full(len(x), start), len(time)
    )


def tumour_weight(time: Floats, dose: Floats) -> Floats:
    """A tumour's weight under a dose, by Simeoni's model: the drug sends growing cells through three dying stages."""
    transit, potency, exponential_rate, linear_rate, sharpness = 10.0, 0.5, 0.9, 0.7, 20
    spans, rises = np.diff(time), np.diff(dose, axis=1)

    def change(step: int, share: float, cells: Floats) -> Floats:
        crowding = (1 + (exponential_rate / linear_rate * cells.sum(axis=1)) ** sharpness) ** (1 / sharpness)
        damaged = potency * (dose[:, step] + share * rises[:, step]) * cells[:, 0]
        leaving = np.column_stack([damaged, transit * cells[:, 1:]])
        entering = np.column_stack([exponential_rate * cells[:, 0] / crowding, leaving[:, :-1]])
        return np.asarray((entering - leaving) * spans[step])

    return np.asarray(_runge_kutta(change, np.tile([2.0, 0, 0, 0], (len(dose), 1)), len(time)).sum(axis=2))


def _with_time(time: Floats, x: Floats) -> Floats:
    """The paths with time as their first channel."""
    return np.dstack([np.broadcast_to(time, x.shape[:2]), x])


def _runge_kutta(change: Callable[[int, float, Floats], Floats], start: Floats, points: int) -> Floats:
    """Integrate a differential equation along the grid by fourth-order Runge-Kutta, and give every point's state.

    `change(step, share of the step, state)` is the rate per grid step. Drivers are straight between grid points.
    """
    states = [start]
    for step in range(points - 1):
        state = states[-1]
        first = change(step, 0, state)
        second = change(step, 0.5, state + first / 2)
        third = change(step, 0.5, state + second / 2)
        states.append(state + (first + 2 * second + 2 * third + change(step, 1, state + third)) / 6)
    return np.stack(states, axis=1)
