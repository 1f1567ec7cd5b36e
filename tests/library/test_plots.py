import sys

import pandas as pd
import pytest
from matplotlib import pyplot

from siglasso import DataError, ModelError, Trajectory, plot_report, plot_trajectory

pytestmark = pytest.mark.filterwarnings("ignore::siglasso.EstimateWarning", "ignore::siglasso.ReadingsWarning")


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def drawn(ax):
    ax.figure.canvas.draw()
    return {line.get_label(): list(line.get_ydata()) for line in ax.lines}


def test_a_frames_plot_has_one_patients_estimates_results_bounds_and_warnings(fitted):
    times = pd.date_range("2026-03-01", periods=3, freq="h")
    one = pd.DataFrame({"patient_id": "$a_{$", "time": times, "hb": [9.5, None, "<5"], "hr": [80, 90, 100]})
    frame = pd.concat([one, one.assign(patient_id="b", hb=12)])
    estimates = fitted.predict(frame)
    with pytest.raises(DataError, match="Set `patient`"):
        plot_trajectory(estimates)
    ax = plot_trajectory(estimates, frame, patient="$a_{$")
    assert drawn(ax) == {"Estimate": list(estimates.estimate[:3]), "Result": [9.5], "Result below this": [5]}
    assert "Warning" in ax.get_xlabel()


def test_a_trajectory_and_a_report_plot_and_print(fitted, unseen):
    (trajectory,) = fitted.predict(unseen[:1], thresholds=[10])
    found, report = trajectory.targets["haemoglobin"], fitted.report_.targets["haemoglobin"]
    lines = drawn(plot_trajectory(trajectory, unseen[0]))
    assert lines == {"Estimate": list(found.estimate), "Result": list(unseen[0]["haemoglobin"][1])}
    bars = plot_report(fitted.report_).axes[0].containers[0]
    assert [bar.get_width() for bar in bars] == [scores.model.rmse for scores in report.by_gap]
    assert f"{found.estimate[-1]:.4g}" in repr(trajectory)
    assert len(repr(trajectory).splitlines()) < 30
    assert f"<td>{report.anchored.model.rmse:#.4g}</td>" in fitted.report_._repr_html_()
    assert report.notes[0] in str(fitted.report_)
    assert "&lt;script" in Trajectory(trajectory.time, {"<script>": found}, ["<script>"])._repr_html_()
    assert "<script" not in Trajectory(trajectory.time, {"<script>": found}, ["<script>"])._repr_html_()


def test_without_matplotlib_the_error_names_the_extra(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ModelError, match="`plot` extra"):
        plot_report(fitted.report_)
