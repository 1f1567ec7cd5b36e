"""A trajectory or a report as a matplotlib figure."""

import textwrap
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from siglasso.errors import DataError, ModelError, as_data_errors
from siglasso.formats.options import ReaderOptions
from siglasso.formats.preview import long_frame
from siglasso.formats.times import MICROSECONDS_PER_HOUR
from siglasso.frames.conversion import Frame, library_of, to_polars, to_series
from siglasso.frames.reading import id_texts, read_source
from siglasso.model.estimates.trajectories import Trajectory
from siglasso.model.series.cohort import Series
from siglasso.model.stored.report import Report, Scores, TargetReport
from siglasso.notices import as_notice, notice, remedy, values
from siglasso.notices.python_warnings import ReadingsWarning
from siglasso.quoting import quoted, quoted_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MODEL_COLOUR, RESULT_COLOUR, PLAIN_COLOUR = "#1f5fa8", "#b3261e", "#8a8f98"
MAX_WARNING_CHARACTERS = 400
LETTERS_PER_INCH = 13
_NEEDED = {"patient_id", "time", "estimate_of", "estimate_unit", "estimate", "lower", "upper", "assumption", "warnings"}
_MARKS = {None: ("o", "Result"), "<": ("v", "Result below this"), ">": ("^", "Result above this")}


def plot_trajectory(
    estimates: Trajectory | Frame,
    readings: Series | Frame | None = None,
    *,
    patient: object = None,
    target: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one patient's estimate, its interval and its warnings, from what `predict` gave.

    Give what `predict` was given as `readings`, to add the results. `patient` and `target` choose among several.
    """
    table = _as_table(estimates)
    patient = None if patient is None else id_texts(to_series([patient]))[0]
    for column, chosen, name in (("patient_id", patient, "patient"), ("estimate_of", target, "target")):
        table = table.filter(pl.col(column) == _choose(table[column].unique(maintain_order=True), chosen, name))
    first = table.row(0, named=True)
    table = table.drop_nulls("time").sort("time")
    ax = ax or _pyplot().subplots(figsize=(9, 4.5), layout="constrained")[1]
    time = table["time"].to_numpy()
    band, width = (ax.fill_between, 0) if len(time) > 1 else (ax.vlines, 12)
    lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
    band(time, lower, upper, color=MODEL_COLOUR, alpha=0.18, lw=width, label="Interval")
    ax.plot(time, table["estimate"], color=MODEL_COLOUR, marker="." if len(time) < 30 else None, label="Estimate")
    if readings is not None:
        _add_results(ax, readings, first["patient_id"], first["estimate_of"])
    unit = first["estimate_unit"]
    has_timestamps = isinstance(table["time"].dtype, pl.Datetime)
    if has_timestamps:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    notes = [
        first["assumption"] or "",
        textwrap.shorten(f"Warning: {first['warnings']}", MAX_WARNING_CHARACTERS) if first["warnings"] else "",
    ]
    letters = int(ax.get_window_extent().width / ax.figure.dpi * LETTERS_PER_INCH)
    lines = [line for note in notes for line in textwrap.wrap(note, max(letters, 20))]
    ax.set_xlabel("\n".join(["Time (UTC)" if has_timestamps else "Hours", *lines]), parse_math=False)
    ax.set_ylabel(first["estimate_of"] + (f" ({unit})" if unit else ""), parse_math=False)
    whose = f"{first['patient_id']}: " if first["patient_id"] else ""
    ax.set_title(f"{whose}an estimate is not a measurement", parse_math=False)
    ax.legend()
    return ax


def plot_report(report: Report, *, target: str | None = None) -> "Figure":
    """Plot the error by hours since the last result and by level, beside repeating that result, and the calibration.

    `target` chooses among several, and is then required.
    """
    if not isinstance(report, Report):
        raise DataError("Give a report, such as a fitted model's `report_` or what `evaluate` gave.")
    target = _choose(list(report.targets), target, "target")
    of_target = report.targets[target]
    figure, (by_gap, by_level, calibration) = _pyplot().subplots(1, 3, figsize=(14, 4.8), layout="constrained")
    _add_errors(by_gap, of_target.by_gap or [of_target.overall], "By time since the last result")
    _add_errors(by_level, of_target.by_level, "By the value of the result")
    _add_calibration(calibration, of_target)
    figure.suptitle(f"{target}: {of_target.overall.results:,} results, {of_target.source}", parse_math=False)
    drawn: Figure = figure
    return drawn


def _pyplot() -> Any:
    """Import matplotlib's pyplot, which is optional, or say how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ModelError(
            as_notice("package_missing", "Plots need matplotlib. Install it, or this package with its `plot` extra.")
        ) from None
    return pyplot


def _choose(present: Iterable[str], chosen: object, option: str) -> str:
    """The name that an option chose among those present, or the only one if it chose none. Else it is refused."""
    names = list(present)
    if chosen is None and len(names) == 1:
        return names[0]
    if chosen is None or str(chosen) not in names:
        advice = remedy(option, f"to one of {quoted_list(names)}")
        if chosen is None:
            raise DataError(notice("missing_option", "There are several. {remedy}", remedy=advice))
        raise DataError(
            notice(
                "invalid_option",
                "There is no {kind} {name}. {remedy}",
                kind=option,
                name=quoted(str(chosen)),
                remedy=advice,
            )
        )
    return str(chosen)


def _as_table(estimates: Trajectory | Frame) -> pl.DataFrame:
    """Turn what `predict` gave, a trajectory or a frame, into one kind of Polars frame to plot from.

    A list of one trajectory will do. An empty trajectory, or a frame that is empty or lacks columns, is refused.
    """
    if isinstance(estimates, list) and len(estimates) == 1:
        (estimates,) = estimates
    if isinstance(estimates, Trajectory):
        if not len(estimates.time):
            causes = values.listed((cause.as_value() for cause in estimates.notices), " ", most=None)
            raise DataError(
                notice(
                    "no_time_to_estimate",
                    "The trajectory is empty. {causes}",
                    causes=causes if estimates.notices else "",
                )
            )
        return pl.concat(
            pl.DataFrame(
                {"time": estimates.time, "estimate": arrays.estimate, "lower": arrays.lower, "upper": arrays.upper}
            )
            .with_columns(patient_id=pl.lit(""), estimate_of=pl.lit(name), estimate_unit=pl.lit(arrays.unit, pl.String))
            .with_columns(
                warnings=pl.lit(" ".join(estimates.warnings)), assumption=pl.lit(estimates.assumption, pl.String)
            )
            for name, arrays in estimates.targets.items()
        )
    table = to_polars(estimates) if library_of(estimates) else pl.DataFrame()
    if not set(table.columns) >= _NEEDED or table.is_empty():
        raise DataError("Give the frame that `predict` gave, with all its columns, or one of its trajectories.")
    if isinstance(table["time"].dtype, pl.Duration):
        table = table.with_columns(pl.col("time").dt.total_microseconds() / MICROSECONDS_PER_HOUR)
    return table.with_columns(id_texts(table["patient_id"]))


def _add_results(ax: "Axes", readings: Series | Frame, patient: str, target: str) -> None:
    """Mark a patient's measured results of the target on the axes, with a triangle for a bound.

    A frame gives the rows of `patient`, and must hold only one patient if that is empty. In a `{channel: (times,
    values)}`, bounds are drawn as plain results.
    """
    if isinstance(readings, list) and len(readings) == 1:
        (readings,) = readings
    if isinstance(readings, Mapping):
        ax.plot(*readings.get(target, ((), ()))[:2], "o", color=RESULT_COLOUR, label="Result")
        return
    with as_data_errors(), warnings.catch_warnings(action="ignore", category=ReadingsWarning):  # `predict` gave them.
        results = long_frame(read_source(readings, ReaderOptions()).readings)
    if not patient and results["patient_id"].n_unique() > 1:
        raise DataError(
            notice("invalid_option", "A trajectory names no patient, so {option:readings} must hold only one.")
        )
    results = results.filter(patient_id=patient or results["patient_id"][0], channel=target)
    for bound, (marker, label) in _MARKS.items():
        if len(marked := results.filter(pl.col("comparator").eq_missing(bound))):
            ax.plot(marked["time"].to_numpy(), marked["value"], marker, color=RESULT_COLOUR, label=label)


def _add_errors(ax: "Axes", strata: list[Scores], title: str) -> None:
    """Draw bars of the model's RMSE in each stratum, beside that of repeating the last result.

    The last result's bars are drawn only if every stratum has one.
    """
    labels = [f"{scores.label} (n = {scores.results:,})" for scores in strata]
    places = np.arange(len(strata))
    ax.barh(places - 0.2, [scores.model.rmse for scores in strata], 0.4, color=MODEL_COLOUR, label="Model")
    if all(scores.last_result for scores in strata):
        repeated = [scores.last_result.rmse for scores in strata if scores.last_result]
        ax.barh(places + 0.2, repeated, 0.4, color=PLAIN_COLOUR, label="Last result")
    ax.set_yticks(places, labels)
    ax.invert_yaxis()
    ax.set(title=title, xlabel="RMSE")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, frameon=False)


def _add_calibration(ax: "Axes", report: TargetReport) -> None:
    """Draw the observed share against the predicted probability, with a line for each threshold."""
    ax.plot([0, 1], [0, 1], color=PLAIN_COLOUR, lw=1)
    for curve in report.calibration:
        predicted, observed = [bin.predicted for bin in curve.bins], [bin.observed for bin in curve.bins]
        ax.plot(predicted, observed, marker=".", label=f"below {curve.threshold:g}")
    ax.set(title="Calibration", xlabel="Predicted probability", ylabel="Observed share")
    ax.legend(fontsize="small")
