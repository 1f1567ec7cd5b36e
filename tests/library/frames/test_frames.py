"""Frames in and out of the estimator."""

import io
import json
import pickle
from datetime import UTC, datetime, timedelta
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

from siglasso import (
    Channel,
    DataError,
    EstimateWarning,
    ModelFileError,
    ReadingsWarning,
    SigLassoRegressor,
    load_model,
    read_readings,
    simulate_ward,
)
from siglasso.model.fitting.whole_model import train

pytestmark = pytest.mark.filterwarnings(
    "ignore::siglasso.FoldWarning", "ignore::siglasso.EstimateWarning", "ignore::siglasso.ReadingsWarning"
)

FEATURES = ["heart_rate", "mean_bp"]
START = datetime(2026, 3, 1, tzinfo=UTC)
BED = "patient_id,time,channel,value,unit\n7,0,Hb,104,g/L\n7,1,pulse,90,\n7,2,pulse,999,\n7,3,pulse,120,\n"


@pytest.fixture(scope="module", autouse=True)
def _equal_trainings_are_run_once():
    """Most frames here are read to the very same readings, and training on those always gives the same model."""
    models = {}

    def train_once(cohort, settings, channels, progress, engine):
        readings = [column.tobytes() for name in cohort.channels for column in cohort.readings(name)]
        ties = [column.tobytes() for column in cohort.ties]
        key = repr((len(cohort), cohort.channels, settings, sorted(channels.items()), engine)), *readings, *ties
        if key not in models:
            models[key] = train(cohort, settings, channels, progress, engine)
        return models[key]

    with mock.patch("siglasso.estimator.train", train_once):
        yield


@pytest.fixture(scope="module")
def long(ward_csv):
    return pl.read_csv(ward_csv.encode()).filter(pl.col("channel").is_in([*FEATURES, "haemoglobin"]))


@pytest.fixture(scope="module")
def model(long):
    return SigLassoRegressor(depth=1).fit(long)


@pytest.fixture(scope="module")
def lists():
    return [{name: patient[name] for name in [*FEATURES, "haemoglobin"]} for patient in simulate_ward(30)]


@pytest.fixture(scope="module")
def expected(lists):
    return SigLassoRegressor(features=FEATURES, depth=1).fit(lists).predict(lists)


def as_pandas(frame):
    return pd.DataFrame(frame.to_dict(as_series=False))


def wide(frame):
    return frame.pivot("channel", index=["patient_id", "time"], values="value")


def stamped(frame):
    return frame.with_columns(time=START + (pl.col("time") * 3.6e9).round().cast(pl.Int64).cast(pl.Duration("us")))


FORMS = {
    "pandas": as_pandas,
    "lazy": pl.DataFrame.lazy,
    "wide": wide,
    "wide pandas, indexed": lambda frame: as_pandas(wide(frame)).set_index(["patient_id", "time"]),
    "timestamps": stamped,
    "pandas with no zone": lambda frame: as_pandas(stamped(frame)).assign(time=lambda f: f.time.dt.tz_localize(None)),
    "pandas durations": lambda frame: as_pandas(frame).assign(time=lambda f: pd.to_timedelta(f.time, "h")),
    "nullable pandas": lambda frame: as_pandas(wide(frame)).convert_dtypes(),
    "categories": lambda frame: as_pandas(frame).astype({"channel": "category", "patient_id": "category"}),
    "other names and units": lambda f: (
        wide(f).with_columns(pl.col("haemoglobin") * 10).rename({"haemoglobin": "Hb (g/L)"})
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_frame_gives_the_estimates_of_the_lists(form, long, expected):
    frame = form(long)
    estimates = SigLassoRegressor(depth=1).fit(frame).predict(frame)
    assert isinstance(estimates, pd.DataFrame if isinstance(frame, pd.DataFrame) else pl.DataFrame)
    for name in ("estimate", "lower", "upper"):
        listed = np.concatenate([getattr(each.targets["haemoglobin"], name) for each in expected])
        np.testing.assert_allclose(estimates[name], listed, atol=1e-4)


def test_results_may_come_apart_as_a_frame_or_a_column(long, model):
    is_result, table = pl.col("channel") == "haemoglobin", as_pandas(wide(long))
    for X, y in (
        (long.filter(~is_result), long.filter(is_result)),
        (table.drop(columns="haemoglobin"), table.haemoglobin),
    ):
        assert SigLassoRegressor(depth=1).fit(X, y).to_json() == model.to_json()
    assert (
        SigLassoRegressor("Hb", depth=1).fit(table.rename(columns={"haemoglobin": "Hb"})).to_json() == model.to_json()
    )


def test_what_is_left_out_is_a_warning_that_points_at_the_caller(model):
    with pytest.warns(ReadingsWarning, match="1 left out: 'heart_rate' is outside.*row 3") as caught:
        estimates = model.predict(pd.read_csv(io.StringIO(BED)), thresholds=[8], explain=True)
    assert {each.filename for each in caught} == {__file__}
    assert EstimateWarning in {each.category for each in caught}
    assert estimates[["patient_id", "time"]].values.tolist() == [[7, 1], [7, 3]]
    assert estimates.warnings.str.contains("no reading of mean_bp").all()
    np.testing.assert_allclose(estimates.filter(like="part_").sum(axis=1), estimates.estimate)
    assert estimates.probability_below_8.between(0, 0.5).all()


def test_a_stated_range_screens_a_frame(long):
    with pytest.warns(ReadingsWarning, match="left out: 'heart_rate' is outside its plausible range, 5 to 100"):
        model = SigLassoRegressor(depth=1, channels={"heart_rate": Channel(high=100)}).fit(long)
    assert model.model_.fits["haemoglobin"].basis.scales["heart_rate"].highest <= 100


def test_times_come_back_in_their_own_zone_and_can_be_asked_for_in_three_ways(model):
    times = pd.date_range("2026-07-01 08:00", periods=3, freq="h", tz="Europe/Paris")
    frame = pd.DataFrame({"patient_id": 4, "time": times, "hb": [9.5, None, None], "hr": [80, 90, 100]})
    every = model.predict(frame)
    assert len(frame.merge(every, on=["patient_id", "time"])) == 3
    assert every.time.dtype == frame.time.dtype
    for at in (times[1:], list(times[1:]), {4: times[1:]}, frame[1:]):
        assert model.predict(frame, at).estimate.tolist() == every.estimate[1:].tolist()


@pytest.mark.parametrize(
    "types",
    [
        {"time": pl.Int64},
        {"time": pl.Float32},
        {"patient_id": pl.Categorical},
        {"patient_id": pl.Enum(["b", " a "])},
        {"time": pl.Date},
    ],
    ids=str,
)
def test_the_answer_joins_to_the_frame_that_was_given(model, types):
    times = [0.1, 2.1, 4.1] if types.get("time") == pl.Float32 else [0, 2, 4]
    frame = pl.DataFrame({"patient_id": [" a ", " a ", "b"], "time": times, "hr": 80}).cast(types)
    assert len(frame.join(model.predict(frame), on=["patient_id", "time"])) == 3
    assert len(model.predict(frame, frame)) == 3


def test_a_model_of_arrays_reads_a_frame_in_its_own_names_and_units():
    def own(patient):
        time, value = patient["haemoglobin"]
        return {"haemoglobin": (time, 10 * value), "hr": patient["heart_rate"]}

    model = SigLassoRegressor(depth=1).fit([own(patient) for patient in simulate_ward(30)])
    (expected,) = model.predict([{"haemoglobin": ([0], [104]), "hr": ([1, 3], [90, 120])}])
    estimates = model.predict(BED.encode())
    assert estimates["estimate_unit"][0] == "g/L"
    assert estimates["estimate"].to_list() == pytest.approx(expected.targets["haemoglobin"].estimate)


def test_settings_and_results_may_go_by_common_names(long, model):
    table = as_pandas(wide(long)).rename_axis("row")
    X, y = table.drop(columns="haemoglobin"), (10 * table.haemoglobin).rename("Hb (g/L)")
    for results in (y, y.to_frame()):
        own = SigLassoRegressor("Hb", depth=1, channels={"Hb": {"thresholds": [9]}}).fit(X, results).model_
        assert (own.fits, own.channels["haemoglobin"].thresholds) == (model.model_.fits, [9])


def test_a_patient_with_no_estimate_keeps_a_row_with_the_reason(model):
    estimates = model.predict(pl.DataFrame({"patient_id": ["a", "b"], "time": 0, "hb": [9, 9], "hr": [None, 80]}))
    assert estimates["estimate"].is_null().to_list() == [True, False]
    assert "no time to estimate" in estimates["warnings"][0]


def test_score_is_r2_at_each_result_estimated_without_itself(long, lists, model):
    results = long.filter(channel="haemoglobin")
    third = results[2]
    before = long.filter(pl.col("time") < third["time"][0], patient_id=third["patient_id"][0])
    assert model.predict(long, third)["estimate"][0] == model.predict(before, third)["estimate"][0]
    expected = r2_score(results["value"], model.predict(long, results, treatments="unrecorded")["estimate"])
    assert 0.3 < model.score(long) == pytest.approx(expected) == model.score(lists)
    assert expected < 0.99


@pytest.mark.parametrize("form", [as_pandas, wide], ids=["pandas", "polars"])
def test_cross_validation_and_grid_search(form, long):
    frame = form(long)
    folds = {"groups": frame["patient_id"], "cv": GroupKFold(2), "error_score": "raise"}
    scores = cross_val_score(SigLassoRegressor("haemoglobin", depth=1), frame, **folds)
    assert scores.min() > 0.2
    search = GridSearchCV(SigLassoRegressor(), {"depth": [1, 2]}, cv=GroupKFold(2)).fit(frame, groups=folds["groups"])
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(scores.mean())


def test_readings_are_screened_once_and_for_all_and_keep_their_bounds():
    content = (BED + "7,4,Hb,<50,g/L\n7,4,mystery,3,mg\n").encode()
    readings = read_readings(content, library="pandas")
    assert readings.value.tolist() == [10.4, 90, 120, 3, 5]
    assert readings.unit.tolist() == ["g/dL", "/min", "/min", "mg", "g/dL"]
    assert readings.comparator.tolist()[-1] == "<"
    assert read_readings(readings, library="polars").equals(read_readings(content))
    mixed = pd.DataFrame({"Taken": [datetime(2026, 7, 1, 9)] * 2, "Hb": [9.1, "<5"]})
    read = read_readings(mixed, patient_id="a", column=["Taken=time"], timezone="Europe/Paris")
    assert (read.value.tolist(), read.time[0]) == ([9.1, 5], datetime(2026, 7, 1, 7, tzinfo=UTC))


def test_the_library_and_the_service_give_the_same_numbers(client, ward_csv, tmp_path):
    (path := tmp_path / "ward.csv").write_text(stamped(pl.read_csv(ward_csv.encode())).write_csv())
    served = client.post("/v1/models/haemoglobin/predict?below=10", content=path.read_bytes()).json()["patients"]
    (tmp_path / "model.json").write_bytes(client.get("/v1/models/haemoglobin/versions/1/artifact").content)
    for source, X in (
        ("haemoglobin", read_readings(path)),
        (tmp_path / "model.json", path),
        ("haemoglobin", pd.read_csv(path)),
    ):
        estimates = load_model(source).predict(X, thresholds=[10])
        found = [patient["targets"]["haemoglobin"] for patient in served]
        for name in ("estimate", "lower", "upper"):
            assert list(estimates[name]) == [value for each in found for value in each[name]]
        assert list(estimates["probability_below_10"]) == [
            p for t in found for p in t["probabilities"][0]["probability"]
        ]


def test_a_saved_copy_of_the_bundled_model_keeps_its_credits(tmp_path):
    load_model().save(tmp_path / "copy.json")
    assert "PhysioNet" in json.dumps(json.loads((tmp_path / "copy.json").read_bytes())["content"]["lineage"])
    with pytest.raises(ModelFileError, match="'haemoglobin' for the bundled model"):
        load_model("hemoglobin")


def test_progress_is_printed_or_given_to_a_function(long, capsys, monkeypatch):
    monkeypatch.setattr("siglasso.estimator.train", train)
    shares = []
    SigLassoRegressor(depth=1).fit(long, progress=shares.append)
    assert (shares[0], shares[-1], shares) == (0, 1, sorted(shares))
    assert capsys.readouterr().err == ""
    SigLassoRegressor(depth=1).fit(long, progress=True)
    assert capsys.readouterr().err.endswith("100%\n")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda model, long: model.predict(long.drop("time")), "time column"),
        (lambda model, long: model.predict(long.clear()), "no rows"),
        (lambda model, long: model.predict(long.to_numpy()), "pandas or Polars frame"),
        (lambda model, long: model.predict({"heart_rate": ([0], [80])}), "a list with one"),
        (lambda model, long: model.predict(long, [START]), "numbers of hours"),
        (lambda model, long: model.predict(stamped(long), [timedelta(hours=1)]), "timestamps"),
        (lambda model, long: model.predict(stamped(long), [datetime(2026, 3, 1)]), "has none"),
        (lambda model, long: model.predict(long.to_dicts()), "a list with one"),
        (lambda model, long: SigLassoRegressor(engine="x").fit(long), "engine"),
        (lambda model, long: model.predict(long, treatments="none"), "treatments"),
        (lambda model, long: model.predict(long, fall=20), "not plausible"),
        (lambda model, long: model.predict(long, {"nobody": [1]}), "'nobody'"),
        (lambda model, long: model.predict(long, thresholds=[80]), "plausible range"),
        (lambda model, long: model.predict(long, coverage=90), "coverage"),
        (lambda model, long: model.predict(pd.DataFrame([[1, 2]], columns=["a", "a"])), "more than one column"),
        (lambda model, long: SigLassoRegressor().fit(long, [1, 2]), "y is neither"),
        (lambda model, long: SigLassoRegressor(channels={"haemoglobin": Channel(unit="g/L")}).fit(long), "g/L"),
        (lambda model, long: read_readings(long, timezon="UTC"), "no option 'timezon'"),
        (lambda model, long: read_readings(long, timezone="Mars"), "not a time zone"),
    ],
)
def test_bad_input_is_a_data_error_that_names_the_cause(model, long, call, words):
    with pytest.raises(DataError, match=words):
        call(model, long)


@pytest.mark.parametrize(
    ("options", "code", "named"),
    [
        ({"at": {"nobody": [1]}}, "invalid_option", ["at"]),
        ({"thresholds": [80]}, "implausible_threshold", []),
        ({"thresholds": [8], "threshold_target": "lactate"}, "missing_option", ["threshold_target"]),
    ],
)
def test_an_error_has_a_code_and_names_its_options_even_from_another_process(model, long, options, code, named):
    with pytest.raises(DataError) as caught:
        model.predict(long, **options)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.code, [option["name"] for option in error.notice.values_of_type("option")]) == (code, named)


def test_a_file_that_cannot_be_read_or_written_gives_its_usual_error_with_a_code(model, tmp_path):
    for use in (read_readings, model.predict, model.save):
        with pytest.raises(FileNotFoundError) as caught:
            use(tmp_path / "absent" / "file")
        assert caught.value.code == "file_error"


def test_a_warning_has_a_code_and_the_notices_that_it_sums_up(model):
    with pytest.warns(UserWarning) as caught:
        model.predict(
            b"patient_id,time,heart_rate\na,2026-03-01 08:00,80\na,2026-03-01 09:00,85\na,2026-03-01 10:00,999"
        )
    assumed, left_out, of_estimates = (warning.message for warning in caught)
    assert (assumed.code, left_out.code, of_estimates.code) == ("zone_assumed", "readings_left_out", "estimate_warning")
    assert str(assumed).startswith(f"{assumed.notices[0].message} Any reading option")
    assert [count.values["reason"]["code"] for count in left_out.notices] == ["skipped_implausible"]
    assert {"readings_left_out", "channels_missing"} <= {notice.code for notice in of_estimates.notices}
