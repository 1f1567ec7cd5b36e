"""A report says what became of every result, and no model has a say in which are scored."""

import lzma
from pathlib import Path

import numpy as np
import pytest

from siglasso import DataError, SigLassoRegressor, load_model, simulate_ward
from siglasso.model.fitting.recalibration import recalibrate
from siglasso.model.series.cohort import Cohort
from siglasso.model.stored import model_file

pytestmark = pytest.mark.filterwarnings("ignore::siglasso.ReadingsWarning")

HB, CASES = "haemoglobin", Path(__file__).parent / "cases"
RELEASES = Path(__file__).parents[3] / "releases"
SMALL = {"features": ["heart_rate"], "depth": 1}


def kept_model(name):
    return load_model(lzma.decompress((RELEASES / name).read_bytes()))


def with_more_results(patient, hours_later, change):
    time, value = map(np.asarray, patient[HB])
    times = np.concatenate([time, *(time + hours for hours in hours_later)])
    return patient | {
        HB: (times, np.concatenate([value, *(value + change * n for n in range(1, len(hours_later) + 1))]))
    }


def is_unchecked(model, patient):
    return any("too confident" in warning for warning in model.predict([patient])[0].warnings)


def test_each_result_is_counted_under_its_reason(ward):
    spoilt = [
        with_more_results(ward[0], [0], 0.4),
        with_more_results(ward[1], [0.5], 0),
        with_more_results(ward[2], [0.5], 0.05),
    ]
    plain, report = (SigLassoRegressor(**SMALL).fit(own + ward[3:]).report_.targets[HB] for own in (ward[:3], spoilt))
    added = {
        reason: len(one[HB][0]) for reason, one in zip(("same_time", "charted_twice", "too_soon"), ward, strict=False)
    }
    assert (plain.counts.not_scored, plain.counts.scored) == ({}, sum(len(one[HB][0]) for one in ward))
    assert report.counts.not_scored == report.counts.not_fitted == added
    assert (report.counts.read, report.counts.scored) == (plain.counts.read + sum(added.values()), plain.counts.read)
    assert f"{added['charted_twice']} charted twice, {added['too_soon']} less than 1.2 h after" in report.notes[0]


def test_the_start_of_a_lone_series_is_fitted_on_but_not_scored():
    hours, random = np.arange(200.0), np.random.default_rng(0)
    series = {"y": (hours, random.normal(size=200).cumsum()), "x": (hours, random.normal(size=200))}
    report = SigLassoRegressor("y", horizon_hours=2, depth=1).fit([series]).report_.targets["y"]
    assert (report.counts.fitted, report.counts.scored) == (200, pytest.approx(0.6 * 200, abs=2))
    assert report.counts.not_scored == {"before_first_fold": 200 - report.overall.results}
    assert report.anchored.coverage is not None


def test_no_coverage_is_claimed_when_most_results_are_left_out(ward):
    model = SigLassoRegressor(**SMALL).fit([with_more_results(one, [0.3, 0.6], 0.05) for one in ward[:40]])
    report = model.report_.targets[HB]
    everywhere = [
        report.overall,
        report.anchored,
        report.cold,
        report.results_withheld,
        *report.by_gap,
        *report.by_level,
    ]
    assert {scores.coverage for scores in everywhere} == {None}
    assert "A large share" in report.notes[0]
    assert "%" not in str(model.report_).splitlines()[2]
    assert is_unchecked(model, ward[0])


def test_no_coverage_is_claimed_from_a_handful_of_results(ward, fitted):
    firsts = [one | {HB: (one[HB][0][:1], one[HB][1][:1])} for one in ward[1:]]
    model = SigLassoRegressor(**SMALL).fit([ward[0], *firsts])
    report = model.report_.targets[HB]
    assert (report.anchored.coverage, report.overall.coverage, 0.8 < report.cold.coverage < 1) == (None, None, True)
    assert f"Only {len(ward[0][HB][0]) - 1} results after an earlier one" in report.notes[0]
    assert (is_unchecked(model, ward[0]), is_unchecked(fitted, ward[0])) == (True, False)


def test_every_model_is_scored_on_the_same_results(ward, fitted):
    patients = [with_more_results(one, [0.5], 0.05 * (n % 2)) for n, one in enumerate(ward[:10])] + ward[10:]
    # Only a channel that most of these models do not read shows that this stay goes on.
    patients.append({HB: ([0, 100], [9, 10]), "temperature": ([50], [37])})
    windowed = SigLassoRegressor(window_hours=3, stay_gap_hours=2, **SMALL).fit(ward)
    models = fitted, windowed, load_model(), kept_model("misled/model.json.xz"), kept_model("format-1/auto.json.xz")
    reports = [model.evaluate(patients).targets[HB] for model in models]
    assert reports[0].counts.not_scored.keys() == {"charted_twice", "too_soon"}
    for report in reports:
        assert (report.counts, report.anchored.last_result) == (reports[0].counts, reports[0].anchored.last_result)


@pytest.mark.parametrize("name", ["train-three-old-results.csv", "train-without-old-results.csv"])
def test_evaluating_a_stored_model_that_was_misled_shows_the_fault(name):
    """The last release trained it on the first of these files."""
    model = kept_model("misled/model.json.xz")
    report = model.evaluate(CASES / name).targets[HB]
    notes = " ".join(report.notes)
    assert (report.anchored.results, report.anchored.coverage < 0.6) == (140, True)
    assert ("Recalibrating cannot mend" in notes, "Consider recalibrating" in notes) == (True, False)
    assert "left out 140 results and kept 23" in notes
    patient = {HB: ([0], [7]), "heart_rate": ([6], [80])}
    after = model.predict([patient])[0].targets[HB]
    assert [after.estimate[0], after.lower[0], after.upper[0]] == pytest.approx([7, 6.67, 7.33], abs=0.01)
    assert (is_unchecked(model, patient), is_unchecked(load_model(), patient)) == (True, False)
    with pytest.raises(DataError, match="train it again"):
        recalibrate(model.model_, Cohort.from_series(simulate_ward(60)))


@pytest.mark.parametrize("hours", [None, 0, float("nan"), float("inf")])
def test_a_silence_that_is_no_length_of_time_is_refused(fitted, ward, hours):
    with pytest.raises(DataError, match="stay_gap_hours"):
        fitted.evaluate(ward, stay_gap_hours=hours)


def test_an_earlier_model_whose_results_were_only_charted_twice_is_not_called_misled():
    model = kept_model("format-2/auto.json.xz").model_
    report = model.report.targets[HB]
    doubled = {HB: report.model_copy(update={"repeats_left_out": report.overall.results})}
    model = model.model_copy(update={"report": model.report.model_copy(update={"targets": doubled})})
    assert (model.report.targets[HB].may_be_misled, model.was_misled(HB)) == (True, False)


def test_a_recalibrated_model_of_an_earlier_format_is_written_in_todays(unseen):
    earlier = kept_model("format-2/auto.json.xz")
    file = model_file.ModelFile(model=recalibrate(earlier.model_, Cohort.from_series(unseen)))
    later = load_model(model_file.dumps(file))
    assert (earlier.model_.format, later.model_.format) == (2, 3)
    before, after = (model.predict(simulate_ward(1))[0].targets[HB].estimate for model in (earlier, later))
    assert before.tolist() == after.tolist()
