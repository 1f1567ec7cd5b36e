"""Training against the plain recipe, and how training and prediction grow."""

import resource
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import iisignature
import numpy as np
from sklearn.linear_model import LassoCV

from benchmarks.next_result import cohort_of, read_table
from benchmarks.speed.measure import Row, faster, medians, slower
from siglasso import load_model
from siglasso.arrays import Floats, gather_runs, offsets_of
from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.fitting.selection import Selector
from siglasso.model.fitting.whole_model import train
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import TrainingSettings
from siglasso.model.signatures import prefixes
from siglasso.model.signatures.prefixes import Paths
from siglasso.model.signatures.words import WordTree, all_words
from siglasso.model.terms.design import Design
from siglasso.simulation.ward import simulate_ward

SETTINGS = TrainingSettings(targets=["haemoglobin"])
PEER_PENALTIES = 20


def patients(data: Path | None) -> Cohort:
    """Hospital system A's 12,000 training patients, or as many simulated ones."""
    if data:
        return cohort_of(read_table(data / "icu-a" / "train.parquet"))
    return Cohort.from_series(simulate_ward(12_000, hours=20))


def each_prefix(paths: Paths, tree: WordTree) -> Iterator[tuple[slice, Floats]]:
    starts = np.flatnonzero(paths.continues == 0)
    place = {word: index for index, word in enumerate(all_words(range(paths.points.shape[1]), tree.depth))}
    columns, terms = [place[word] for word in tree.words], np.zeros((len(tree.words), len(paths.stops)))
    for row, (start, stop) in enumerate(
        zip(starts[starts.searchsorted(paths.stops, "right") - 1], paths.stops, strict=True)
    ):
        if columns and stop > start:
            terms[:, row] = iisignature.sig(paths.points[start : stop + 1], tree.depth)[columns]
    yield slice(0, len(paths.stops)), terms


def plain_recipe(selector: Selector, design: Design) -> None:
    """The whole design matrix, from iisignature on each prefix, and scikit-learn's LassoCV on both cores."""
    reference = Design(design.basis, design.layout, design.products, "iisignature")
    with mock.patch.object(prefixes, "_reference_chunks", each_prefix):
        terms = np.hstack([chunk.terms for rows, _ in selector.parts.values() for chunk in reference.chunks(rows)]).T
    response = np.concatenate([response for _, response in selector.parts.values()])
    group = np.concatenate([np.full(len(response), group) for group, (_, response) in selector.parts.items()])
    folds = [(np.flatnonzero(group != held), np.flatnonzero(group == held)) for held in selector.held_out]
    with warnings.catch_warnings(action="ignore"):
        standard = (terms - terms.mean(axis=0)) / np.maximum(terms.std(axis=0), 1e-12)
        LassoCV(alphas=PEER_PENALTIES, cv=folds, n_jobs=2).fit(standard, response)


def seconds_to_train(cohort: Cohort) -> tuple[float, float]:
    """On the clock, and of processor time."""
    started, used = time.perf_counter(), time.process_time()
    train(cohort, SETTINGS, KNOWN_CHANNELS)
    return time.perf_counter() - started, time.process_time() - used


def against_plain_recipe(data: Path | None) -> Iterator[Row]:
    cohort = patients(data)
    with mock.patch.object(Selector, "_cross_validate", autospec=True, side_effect=Selector._cross_validate) as tried:
        seconds_to_train(cohort)
    ours = seconds_to_train(cohort)[0]
    started = time.perf_counter()
    for call in tried.call_args_list:
        plain_recipe(*call.args)
    what = f"Training on 12,000 {'real' if data else 'simulated'} patients"
    yield faster(what, ours, time.perf_counter() - started, "8x faster")


def ten_times(cohort: Cohort) -> Cohort:
    """Ten copies of each patient, held apart in memory."""
    start, end = np.tile(cohort.start, (10, 1)).ravel(), np.tile(cohort.end, (10, 1)).ravel()
    offsets, shape = offsets_of(end - start), (10 * len(cohort), len(cohort.channels))
    times, values = gather_runs(cohort.time, start, end), gather_runs(cohort.value, start, end)
    return Cohort(cohort.channels, offsets[:-1].reshape(shape), offsets[1:].reshape(shape), times, values)


def growth(data: Path | None) -> Iterator[Row]:
    cohort = patients(data)
    seconds_to_train(cohort.take(np.arange(300)))
    usual, (large, processor) = seconds_to_train(cohort)[0], seconds_to_train(ten_times(cohort))
    yield slower("Training on 120,000 patients, against 12,000", large, usual, "11x at most")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    yield Row(
        "Its peak memory, and cores in use", f"{peak:.1f} GB, {processor / large:.1f} cores", "", "", "under 4 GB, both"
    )

    predictor = Predictor(load_model().model_)
    short, long = (Cohort.from_series(simulate_ward(1, hours=hours, interval_hours=5 / 3600)) for hours in (33.6, 336))
    large, usual = medians(lambda: predictor.predict(long), lambda: predictor.predict(short), repeats=3)
    yield slower("Predicting 14 days of readings every 5 s, against 1.4 days", large, usual, "11x at most")
