"""The five guarantees, over made-up patients, for the bundled model and for models whose data said otherwise."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso import SigLassoRegressor, load_model, simulate_ward
from siglasso.model.estimates.explanation import in_words
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import Cohort

HB, HCT = "haemoglobin", "haematocrit"
VITALS = {"heart_rate": (40, 170), "mean_bp": (35, 130), "systolic_bp": (60, 200), "spo2": (80, 100)}
quickly = settings(derandomize=True, deadline=None, max_examples=40, database=None)
levels, waits = st.floats(3, 17).map(lambda level: round(level, 1)), st.floats(0.01, 60)


def misleading(patients, target=HB):
    """Every low result recovers by itself, and red cells go to those who then fall."""
    random, ward = np.random.default_rng(0), simulate_ward(patients, hours=36, treated=False)
    for patient in ward:
        times = patient.pop(HB)[0]
        values = random.uniform(5, 14, len(times)).round(1)
        falls = np.flatnonzero(np.diff(values) < -2)
        patient[target] = times, values * (3 if target == HCT else 1)
        patient["red_cells"] = times[falls] + 1, np.full(len(falls), 300.0)
    return ward


def single_results():
    return [patient | {HB: tuple(run[:1] for run in patient[HB])} for patient in simulate_ward(60)]


FEATURES = {"features": ["heart_rate", "mean_bp"], "depth": 1}
MODELS = {
    "bundled": functools.cache(load_model),
    "misled": lambda: SigLassoRegressor(**FEATURES).fit(misleading(80)),
    "haematocrit": lambda: SigLassoRegressor(HCT, **FEATURES).fit(misleading(40, HCT)),
    "no second results": lambda: SigLassoRegressor(**FEATURES).fit(single_results()),
    "a window": lambda: SigLassoRegressor(window_hours=8, **FEATURES).fit(misleading(40)),
}


class Bed:
    """Asks in g/dL of haemoglobin, whichever the target is, and checks that the parts add up."""

    def __init__(self, model):
        self.predictor, (self.target,) = Predictor(model), model.targets
        self.other, self.size = (HCT, 1) if self.target == HB else (HB, 3)

    def ask(self, patient, at, other=None, **options):
        times, values, *signs = patient[HB]
        series = {name: run for name, run in patient.items() if name != HB}
        series[self.target] = times, np.multiply(values, self.size), *signs
        if other:
            series[self.other] = [other[0]], [other[1] * 3 / self.size]
        (self.trajectory,) = self.predictor.predict(Cohort.from_series([series]), [at], explain=True, **options)
        estimates = self.estimates = self.trajectory.targets[self.target]
        np.testing.assert_allclose(
            sum(part.contribution for part in estimates.explanation), estimates.estimate, atol=1e-9
        )
        assert (estimates.lower <= estimates.estimate).all()
        assert (estimates.estimate <= estimates.upper).all()
        return estimates.estimate / self.size

    @property
    def width(self):
        return (self.estimates.upper - self.estimates.lower) / self.size

    @property
    def words(self):
        return in_words(self.estimates.explanation, -1, None)


@pytest.fixture(scope="module", params=MODELS)
def bed(request):
    return Bed(MODELS[request.param]().model_)


@st.composite
def patients(draw):
    """The last result is at hour 0. Vitals may start late, drift far or be missing."""
    earlier = draw(st.lists(st.tuples(st.integers(-72, -3), levels), max_size=4, unique_by=lambda result: result[0]))
    patient = {HB: tuple(map(list, zip(*sorted(earlier), (0, draw(levels)), strict=True)))}
    hours = np.arange(draw(st.sampled_from([-72.0, 0.5])), 60)
    for name, span in VITALS.items():
        if ends := draw(st.none() | st.tuples(st.floats(*span), st.floats(*span))):
            patient[name] = hours, np.linspace(*ends, len(hours))
    for name, most in (("fluids", 3000), ("blood_loss", 1500), ("platelets", 400), ("weight", 140)):
        if draw(st.booleans()):
            patient[name] = [draw(st.floats(-10, 10))], [draw(st.floats(20, most))]
    return patient


def with_last(patient, *results):
    """With these (value, comparator) in place of the last result."""
    times, values = (run[:-1] for run in patient[HB])
    more, signs = zip(*results, strict=True)
    return patient | {HB: ([*times, *[0] * len(more)], [*values, *more], [*[None] * len(times), *signs])}


@quickly
@given(patients(), waits, st.floats(0.01, 30), levels)
def test_1_untreated_it_is_at_most_half_a_gram_above_the_newest_measurement(bed, patient, wait, drawn, level):
    assert bed.ask(patient, [wait]) <= patient[HB][1][-1] + 0.5 + 1e-9
    assert bed.ask(patient | {"red_cells": ([-1], [600])}, [wait]) <= patient[HB][1][-1] + 0.5 + 1e-9
    assert bed.ask(patient, [drawn + wait], other=(drawn, level)) <= level + 0.5 + 1e-9


@quickly
@given(patients(), waits, st.lists(st.tuples(st.floats(-24, 60), st.floats(0, 3000)), min_size=1, max_size=5))
def test_2_more_red_cells_never_lower_it(bed, patient, wait, transfusions):
    given = [tuple(zip(*transfusions[:count], strict=True)) or ([], []) for count in range(len(transfusions) + 1)]
    assert np.diff([bed.ask(patient | {"red_cells": own}, [wait])[0] for own in given]).min() >= -1e-9


@quickly
@given(patients(), waits, st.floats(2, 8), st.sampled_from(["recorded", "unrecorded"]))
def test_3_a_bound_anchors_it_at_or_beyond_the_bound(bed, patient, wait, bound, treatments):
    assert bed.ask(with_last(patient, (bound, "<")), [wait]) <= bound + 1e-9
    assert (bed.estimates.last_result / bed.size, bed.estimates.last_result_side) == (pytest.approx(bound), -1)
    assert (bed.ask(with_last(patient, (bound, "<")), [0.01, 1], treatments=treatments) <= bound + 1e-9).all()
    plain = {name: run for name, run in patient.items() if name not in ("fluids", "blood_loss")}
    assert (bed.ask(with_last(plain, (bound + 14, ">")), [0.01, 1], treatments=treatments) >= bound + 14 - 1e-9).all()


@quickly
@given(patients(), st.sampled_from(["recorded", "unrecorded"]))
def test_4_just_after_a_result_the_interval_is_the_assays_and_opens_from_there(bed, patient, treatments):
    steady = {
        name: (run[0], np.full(len(run[0]), run[1][0])) if name in VITALS else run for name, run in patient.items()
    }
    estimate = bed.ask(steady, [1e-4, 1 / 6, 0.4, 3], treatments=treatments)
    assert estimate[0] == pytest.approx(patient[HB][1][-1], abs=1e-3)
    assert 0.3 < bed.width[0] <= 2 * 1.645 * 0.2 + 1e-6
    assert bed.width[0] < bed.width[1] < bed.width[2]
    assert bed.width[3] > bed.width[0]


@quickly
@given(patients(), waits, levels, st.floats(0.1, 8))
def test_5_results_that_disagree_are_never_passed_off_as_one(bed, patient, wait, level, difference):
    alone = bed.ask(with_last(patient, (level, None)), [0, wait])
    assert not any("disagree" in warning for warning in bed.trajectory.warnings)
    assert bed.ask(with_last(patient, (level + difference, None), (level, None)), [0, wait]) == pytest.approx(alone)
    assert bed.estimates.last_result / bed.size == pytest.approx([level, level])
    assert any("disagree" in warning for warning in bed.trajectory.warnings)


def test_a_haematocrit_of_the_same_sample_counts_only_if_it_disagrees(bed):
    patient = {HB: ([0], [12])}
    assert bed.ask(patient, [0.01], other=(0, 11.4)) == pytest.approx(12, abs=0.01)
    assert not any("disagree" in warning for warning in bed.trajectory.warnings)
    assert bed.ask(patient, [0.01], other=(0, 6)) == pytest.approx(6, abs=0.01)
    assert any("disagree" in warning for warning in bed.trajectory.warnings)


@pytest.mark.parametrize("minutes", [-10, -1, 1, 10])
def test_results_minutes_apart_disagree_as_they_would_at_one_time(bed, minutes):
    apart = minutes / 60
    for patient, other in (
        ({HB: ([0, apart], [6.5, 12.1])}, None),
        ({HB: ([0], [6.5])}, (apart, 12)),
        ({HB: ([0], [12])}, (apart, 6.5)),
    ):
        assert bed.ask(patient, [0.2, 5], other).max() <= 7 + 1e-9
        assert any("disagree" in warning for warning in bed.trajectory.warnings)
    assert bed.ask({HB: ([0], [5], ["<"])}, [5], (apart, 6.3)) <= 5 + 1e-9


def test_a_retest_an_hour_later_stands(bundled):
    assert bundled.ask({HB: ([0, 1], [6.5, 12.1])}, [1.01]) == pytest.approx(12.1, abs=0.01)


def test_a_bound_that_says_little_does_not_reassure(bed):
    assert bed.ask({HB: ([-6, 0], [7, 20], [None, "<"])}, [0.1, 5], falls=[2 * bed.size]).max() <= 7.5
    assert bed.estimates.fall[2 * bed.size][0] < 0.5


@pytest.fixture(scope="module")
def bundled():
    return Bed(MODELS["bundled"]().model_)


def test_the_explanation_says_which_guarantee_moved_it(bundled):
    assert bundled.ask({HB: ([-6, 0], [12.4, 7.1])}, [6]) == pytest.approx(7.6)
    assert "Held to at most 0.5 g/dL above the newest measurement" in bundled.words
    assert "no red cells are on record" in bundled.trajectory.warnings[0]
    assert bundled.ask({HB: ([-6, 0], [12.4, 7.1])}, [6], treatments="unrecorded") > 8
    assert bundled.ask({HB: ([-9, 0], [10.9, 5], [None, "<"])}, [1]) == pytest.approx(5)
    assert "Held at or beyond the bound" in bundled.words
    bundled.ask({HB: ([0], [11])}, [6], other=(4, 6))
    assert bundled.words.startswith("Last haematocrit result, as haemoglobin: 6.0")


def test_amounts_add_up_unless_one_repeats_the_other(bundled):
    def after(times, volumes):
        return bundled.ask({HB: ([0], [7]), "red_cells": (times, volumes)}, [4])[0]

    assert after([1, 1], [250, 350]) == pytest.approx(after([1, 2], [300, 300])) == after([1], [600])
    assert after([1, 1], [300, 300]) == after([1], [300])
    assert 0.55 < after([1], [300]) - after([], []) < 1.2
    assert after([5], [300]) == after([0], [300]) == after([], [])


def test_a_haematocrit_that_is_filled_forward_does_not_undo_a_fall(bundled):
    assert bundled.ask({HB: ([0, 5.5], [12, 7]), HCT: (np.arange(9), [36] * 9)}, [8.5]) <= 7.5


def test_a_haemoglobin_that_is_filled_forward_is_one_result(bundled):
    hours = np.arange(9)
    assert bundled.ask({HB: (hours, [12.4] * 9)}, [8.1]) == bundled.ask({HB: ([0], [12.4])}, [8.1])
    assert bundled.ask({HB: ([0, 4, 8], [12.4] * 3)}, [8.1], other=(4, 6)) <= 6.5


def test_an_unchanged_result_after_red_cells_shows_that_they_did_nothing(bundled):
    for name, value in (HB, 7), (HCT, 21):
        assert bundled.ask({HB: ([-5], [7])} | {name: ([0, 6], [value] * 2), "red_cells": ([2], [600])}, [9]) <= 7.5


def test_warnings_of_treatments_are_about_the_latest_estimate(bundled):
    def warned(words, **amounts):
        bundled.ask({HB: ([0], [6.6]), **amounts}, [1, 6])
        return any(words in warning for warning in bundled.trajectory.warnings)

    assert (warned("no red cells"), warned("no red cells", red_cells=([3], [600]))) == (True, False)
    assert (warned("Blood loss"), warned("Blood loss", blood_loss=([3], [1500]))) == (False, True)


def test_shock_widens_the_lower_side_and_is_told_of(bundled):
    def course(pulse, systolic, diastolic):
        ends = {"heart_rate": (80, pulse), "systolic_bp": (120, systolic), "diastolic_bp": (70, diastolic)}
        vitals = {name: (np.arange(6), np.linspace(*own, 6)) for name, own in ends.items()}
        estimate = bundled.ask({HB: ([0], [11.8]), **vitals}, [5], falls=[2])[0]
        estimates = bundled.estimates
        return (
            estimate - estimates.lower[0],
            estimates.upper[0] - estimate,
            estimates.fall[2][0],
            " ".join(bundled.trajectory.warnings),
        )

    calm, shock = course(80, 120, 70), course(144, 72, 36)
    assert shock[0] > max(1.2 * calm[0], shock[1])
    assert shock[2] > 2 * calm[2]
    assert "far from what training saw: heart rate 144" in shock[3]
    assert "far from" not in calm[3]


def test_a_forecast_keeps_them_for_what_it_may_know(forecaster):
    bed, patient = Bed(forecaster.model_), {HB: ([-6, 0], [12.4, 6.1]), "heart_rate": ([-6, 0], [60, 60])}
    assert (bed.ask(patient, [2.5, 8, 40]) <= 6.6 + 1e-9).all()
    assert bed.ask(patient | {"red_cells": ([7], [600])}, [8]) == bed.ask(patient, [8])


def test_another_target_keeps_the_last_three_with_its_own_worse_side():
    ward = [{"lactate": (p[HB][0], 16 - p[HB][1]), "heart_rate": p["heart_rate"]} for p in simulate_ward(40)]
    model = SigLassoRegressor("lactate", depth=1).fit(ward)
    bound, tied, plain = model.predict(
        [{"lactate": run} for run in (([0], [15], [">"]), ([0, 0], [2, 6]), ([0], [6]))], [[0.001, 1]] * 3
    )
    assert bound.targets["lactate"].estimate.min() >= 15
    assert tied.targets["lactate"].estimate == pytest.approx(plain.targets["lactate"].estimate)
    assert "disagree: 6 and 2" in tied.warnings[0]
    first, later = plain.targets["lactate"].upper - plain.targets["lactate"].lower
    assay = 0.1 * np.concatenate([patient["lactate"][1] for patient in ward]).std()
    assert first <= 2 * 1.645 * assay + 1e-6 < later
    assert plain.assumption is None
