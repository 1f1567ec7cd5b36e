"""The summaries of a dense signal, against iisignature and plain NumPy."""

import iisignature
import numpy as np
import pytest

from siglasso.model.curation.curated import curate
from siglasso.model.fitting.basis import measure_basis, measure_scales
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.dense import SUMMARY_NAMES
from siglasso.model.series.rows import rows_at
from siglasso.model.settings import TrainingSettings
from siglasso.model.terms.dense import write_summaries
from siglasso.simulation.traces import simulate_traces
from siglasso.simulation.ward import simulate_ward

END = 1799.75 / 3600


def basis_of(patients, target="ph", features=("fhr", "uc"), **settings):
    cohort, settings = Cohort.from_series(patients), TrainingSettings(targets=[target], features=features, **settings)
    return measure_basis(curate(cohort, target, 72, 0), target, measure_scales(cohort), settings, {})[0]


@pytest.fixture(scope="module")
def traces():
    return simulate_traces(12, lost="zeros")


@pytest.fixture(scope="module")
def basis(traces):
    return basis_of(traces)


def summaries(basis, hours, values, at=END):
    rows = rows_at(basis, Cohort.from_series([{"fhr": (hours, values)}]), np.zeros(1, dtype=np.int64), np.array([at]))
    out = np.empty((len(SUMMARY_NAMES), 1))
    write_summaries(basis.dense, "fhr", rows, np.zeros(1), out)
    return dict(zip(SUMMARY_NAMES, out[:, 0], strict=True))


def test_roughness_is_the_area_of_the_lead_lag_path(basis):
    values = 130 + np.random.default_rng(0).normal(size=500).cumsum() / 2
    doubled = np.repeat(values / basis.dense.signals["fhr"].spread, 2)
    *_, lead_lag, lag_lead, _ = iisignature.sig(np.column_stack([doubled[1:], doubled[:-1]]), 2)
    summary = summaries(basis, np.arange(500) / 14400, values, at=499 / 14400)
    assert 499 * np.exp(summary["whole_roughness"]) == pytest.approx(lead_lag - lag_lead, rel=1e-6)


@pytest.mark.parametrize("lost", ["zeros", "missing"])
@pytest.mark.parametrize(("window", "first"), [("whole", 0), ("late", 4799)])
def test_each_summary_is_what_numpy_gives_without_the_lost_readings(basis, traces, lost, window, first):
    (hours, values), signal = traces[3]["fhr"], basis.dense.signals["fhr"]
    sent = (values != 0) | (lost == "zeros")
    summary = summaries(basis, hours[sent], values[sent])
    clipped = np.where(values != 0, np.clip(values, signal.lowest, signal.highest), np.nan)
    level = (clipped - signal.centre) / signal.spread
    own = level[first:][values[first:] != 0]
    exact = {"mean": own.mean(), "spread": own.std(), "step": np.nanmean(np.abs(np.diff(level))[max(first - 1, 0) :])}
    for kind, mark in zip(("very_low", "low", "lowish", "not_high"), signal.marks, strict=True):
        exact[kind] = np.mean(own * signal.spread + signal.centre < mark)
    close = {f"p{share}": np.percentile(own, share) for share in (5, 10, 25, 50, 75, 95)}
    close |= {"dip_area": np.maximum(np.median(own) - own, 0).mean(), "in_dips": np.mean(own < np.median(own) - 0.75)}
    for kind, lag in (("short_step", 9), ("medium_step", 85), ("long_step", 782)):
        close[kind] = np.nanmean(np.abs(level[lag:] - level[:-lag])[max(first - lag, 0) :])
    assert {kind: summary[f"{window}_{kind}"] for kind in exact} == pytest.approx(exact, abs=1e-9)
    assert {kind: summary[f"{window}_{kind}"] for kind in close} == pytest.approx(close, abs=0.015)
    assert np.mean(values[first:] == 0) > 0.02
    assert summary[f"{window}_lost"] == pytest.approx(np.mean(values[first:] == 0), abs=0.001)


def test_a_last_third_that_is_lost_takes_the_levels_of_the_whole(basis, traces):
    summary = summaries(basis, *(own[:3600] for own in traces[3]["fhr"]))
    assert (summary["late_lost"], summary["late_p50"]) == (1, summary["whole_p50"])


def test_zero_is_lost_signal_only_where_the_signal_stays_away_from_it(basis):
    assert {name: signal.zero_is_lost for name, signal in basis.dense.signals.items()} == {"fhr": True, "uc": False}


def test_no_signal_is_dense_with_hourly_vitals_or_repeated_results_or_for_the_papers_method(traces):
    def dense_in(ward):
        return basis_of([{**own, "y": own["haemoglobin"]} for own in ward], "y", ["heart_rate"]).dense

    def last_only(ward):
        return [{**own, "haemoglobin": tuple(run[-1:] for run in own["haemoglobin"])} for own in ward]

    hourly, minutely = (simulate_ward(8, interval_hours=hours) for hours in (1, 1 / 60))
    assert [bool(dense_in(own)) for own in (last_only(hourly), minutely, last_only(minutely))] == [False, False, True]
    assert basis_of(traces, method="paper").dense is None
