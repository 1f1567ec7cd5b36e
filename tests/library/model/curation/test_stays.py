"""Silences end stays, and a person's stays stay in one fold."""

from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso import SigLassoRegressor, read_readings, simulate_ward
from siglasso.model.curation.curated import curate
from siglasso.model.curation.stays import split_stays
from siglasso.model.fitting import one_target
from siglasso.model.series.cohort import Cohort

pytestmark = pytest.mark.filterwarnings("ignore::siglasso.ReadingsWarning")

HB, CASES = "haemoglobin", Path(__file__).parent / "cases"
HOURS = st.lists(st.integers(0, 600), max_size=12, unique=True).map(sorted)
ORDINARY = {HB: ([0, 10, 20], [9, 10, 11])}


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(HOURS, HOURS), min_size=1, max_size=4))
def test_stays_are_the_runs_between_silences_of_over_72_hours(times):
    patients = [{HB: (drawn, drawn), "heart_rate": (read, read)} for drawn, read in times] + [ORDINARY] * 10
    stays = split_stays(Cohort.from_series(patients), HB, 72)
    for patient, (drawn, read) in enumerate(times):
        both = np.unique([*drawn, *read])
        expected = [run.tolist() for run in np.split(both, np.flatnonzero(np.diff(both) > 72) + 1)]
        own = [stays.cohort.take(np.array([stay])) for stay in np.flatnonzero(stays.patient == patient)]
        assert [sorted({*one.readings(HB)[1], *one.readings("heart_rate")[1]}) for one in own] == expected
        assert {int(one.people[0]) for one in own} == {patient}


def test_a_later_stay_inherits_constants_but_no_result():
    patient = {HB: ([0, 9, 500], [9, 8, 12]), "age": ([0], [60]), "site": ([0], [2]), "lactate": ([1], [4])}
    later = split_stays(Cohort.from_series([patient]), HB, 72).cohort.take(np.array([1]))
    known = {name: later.readings(name)[2].tolist() for name in later.channels}
    assert known == {HB: [12], "age": [60], "site": [2], "lactate": []}


def test_the_silence_can_be_set_and_is_never_shorter_than_a_forecast():
    cohort = Cohort.from_series([{HB: ([0, 9, 109], [9, 8, 12])}])
    hours = [(72, 0), (100, 0), (99, 0), (72, 100)]
    assert [len(curate(cohort, HB, gap, horizon).cohort) for gap, horizon in hours] == [2, 1, 2, 1]


def test_a_report_says_when_silences_part_many_results_from_the_one_before():
    patients = [{HB: ([0, 24, 700, 1400], [9 + n / 10, 8, 12, 11])} for n in range(20)]
    assert "before 67% of the later results" in curate(Cohort.from_series(patients), HB, 72, 0).notes[-1]


def test_an_outcome_long_after_its_trace_is_not_cut_off_from_it():
    patients = [{"y": ([2 if n % 2 else 700], [n]), "x": ([0, 1], [n, n + 1])} for n in range(20)]
    assert len(curate(Cohort.from_series(patients), "y", 72, 0).cohort) == 20


def test_monthly_visits_are_not_torn_apart():
    random, months = np.random.default_rng(0), np.arange(8) * 720.0
    patients = [
        {"pulse": (months - 0.5, random.normal(70, 5, 8)), "hba1c": (months, level + random.normal(0, 0.2, 8))}
        for level in random.normal(7, 1, 20)
    ]
    report = SigLassoRegressor("hba1c", depth=1).fit(patients).report_.targets["hba1c"]
    assert (report.anchored.results, report.anchored.model.rmse < 0.4) == (140, True)
    assert any("So many results follow a silence" in note for note in report.notes)


def test_three_old_results_change_nothing_after_a_result():
    names = "train-three-old-results.csv", "train-without-old-results.csv"
    spoilt, control = (SigLassoRegressor().fit(CASES / name) for name in names)
    for model, read in ((spoilt, 163), (control, 160)):
        report = model.report_.targets[HB]
        assert (report.counts.read, report.counts.fitted, report.anchored.results) == (read, read, 140)
        assert model.model_.fits[HB].basis.usual_gap == pytest.approx(24, abs=1)
        assert (report.anchored.model.rmse, report.anchored.coverage) == pytest.approx((0.55, 0.9), abs=0.02)
    after = spoilt.predict([{HB: ([0], [7]), "heart_rate": ([0], [80])}], [6])[0].targets[HB]
    assert after.upper[0] - after.lower[0] > 1.2


def test_one_persons_twelve_stays_are_held_out_by_stay_and_the_report_says_so():
    frame = read_readings(CASES / "one-person-twelve-stays.csv", column=["visit=stay"])
    assert (frame["patient_id"].n_unique(), frame["person_id"].unique().to_list()) == (12, ["only-person"])
    model = SigLassoRegressor(features=["heart_rate"], depth=1).fit(frame)
    report = model.report_.targets[HB]
    assert any("too few people" in warning for warning in model.predict([ORDINARY], [[30]])[0].warnings)
    assert (report.source, report.overall.patients) == ("stays held out", 1)
    assert any("folds are by stay" in note for note in report.notes)


@pytest.mark.parametrize("told_by", ["person_id", "silence"])
def test_no_person_is_on_both_sides_of_a_fold(told_by):
    rows = [
        (f"stay-{stay}", f"person-{stay % 8}", time + 1000 * stay, name, value)
        for stay, series in enumerate(simulate_ward(24, seed=3))
        for name in (HB, "heart_rate")
        for time, value in zip(*series[name], strict=True)
    ]
    frame = pl.DataFrame(rows, ["patient_id", "person_id", "time", "channel", "value"], orient="row")
    frame = frame if told_by == "person_id" else frame.drop("patient_id").rename({"person_id": "patient_id"})
    with mock.patch.object(one_target, "Selector", wraps=one_target.Selector) as selector:
        report = SigLassoRegressor(depth=1).fit(frame).report_.targets[HB]
    assert (report.source, report.overall.patients, report.cold.results) == ("patients held out", 8, 24)
    assert selector.call_count == 4
    for call in selector.call_args_list:
        fitted_rows, _, folds, _ = call.args
        assert len(set(zip(fitted_rows.time // 1000 % 8, folds.group, strict=True))) == 8
