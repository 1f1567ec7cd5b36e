"""`siglasso predict`, which prints or saves the estimates for a file."""

import json
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from app.cli import plot
from app.cli.cautions import tell_cautions
from app.cli.options import File, ModelOption, VersionOption, calls_service, read_file, refuse_with_local
from app.cli.output import as_percentage, progress, say, say_json, say_table
from app.cli.report import name_of
from app.cli.saving import TABLE_ENDINGS, TableOutput, as_parquet, check_output, save
from siglasso.bundled import BUNDLED_MODEL
from siglasso.client import Client
from siglasso.client.client import PRODUCTION
from siglasso.client.types import PatientTrajectory, Prediction, ReadOptions, TargetEstimates

Thresholds = Annotated[
    list[float] | None, typer.Option(metavar="LEVEL", help="Add the chance of being past this level; repeatable.")
]


@calls_service
def predict(
    client: Client | None,
    reading: ReadOptions,
    file: File,
    model: ModelOption = BUNDLED_MODEL,
    version: VersionOption = PRODUCTION,
    form: Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="What to print.")] = "table",
    output: TableOutput = None,
    draw: Annotated[bool, typer.Option("--plot", help="Draw each trajectory in place of its table.")] = False,
    at: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="Estimate at this hour or timestamp; repeatable.")
    ] = None,
    last: Annotated[bool, typer.Option("--last", help="Give one estimate each, knowing all their readings.")] = False,
    coverage: Annotated[float, typer.Option(help="The share of true values that intervals should hold.")] = 0.9,
    below: Thresholds = None,
    above: Thresholds = None,
    fall: Annotated[
        list[float] | None,
        typer.Option(metavar="SIZE", help="Add the chance of being this far under the latest result; repeatable."),
    ] = None,
    treatments: Annotated[
        Literal["recorded", "unrecorded"],
        typer.Option(help="recorded: no red cells on record means none were given. unrecorded: average over both."),
    ] = "recorded",
    threshold_target: Annotated[str | None, typer.Option(metavar="CHANNEL", help="Whose levels those are.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Say what makes up the latest estimate.")] = False,
) -> None:
    """Estimate each patient in a file over time.

    No reading is stored. Warnings go to standard error: read them with the estimates.
    """
    ending = output.suffix.lower() if output else f".{form}"
    if output:
        check_output(output, TABLE_ENDINGS, file, Path(model))
        if draw or form not in ("table", ending[1:]):
            raise typer.BadParameter("--output takes its format from its ending. Leave out --format and --plot.")
    if draw and form != "table":
        raise typer.BadParameter(f"--plot cannot be used with --format {form}.")
    if explain and ending == ".csv":
        raise typer.BadParameter("--explain cannot be used with CSV.")
    if at and last:
        raise typer.BadParameter("Give --at or --last, not both.")
    requested: dict[str, Any] = {
        "at": at or [],
        "last": last,
        "coverage": coverage,
        "below": below or [],
        "above": above or [],
        "fall": fall or [],
        "treatments": treatments,
        "threshold_target": threshold_target,
        "explain": explain,
    }
    content = read_file(file)
    with progress("Estimating"):
        if client:
            prediction = client.predict(model, content, version=version, **requested, **reading)
        else:
            from app.cli import local

            refuse_with_local(version=version != PRODUCTION)
            prediction = local.predict(model, content, requested, reading)
    try:
        if output:
            save(output, _as_file(prediction, ending))
        elif form == "json":
            say_json(prediction)
        elif form == "csv":
            _say_csv(_as_file(prediction, ending))
        else:
            _say_trajectories(prediction, draw)
    finally:  # Last, where a long table cannot scroll them away, and even if `head` has closed the pipe.
        tell_cautions(prediction)


def _as_file(prediction: Prediction, ending: str) -> bytes:
    """A prediction as the content of a file with this ending: .json, .csv or .parquet.

    CSV and Parquet are tables of the estimates, which also hold the model, its version and the warnings. CSV is written
    here with the service's own writer, since its CSV answer would not list the readings left out.
    """
    if ending == ".json":
        return json.dumps(prediction).encode()
    import polars as pl

    from siglasso.prediction import as_csv, as_frame, schemas

    checked = schemas.Prediction.model_validate(prediction)
    if ending == ".csv":
        return as_csv.to_csv(checked)
    warnings = pl.concat_str("warnings", *map(pl.lit, as_csv.about_the_file(checked)), separator=" ", ignore_nulls=True)
    about = {"model": pl.lit(checked.model), "version": pl.lit(checked.version), "warnings": warnings.replace("", None)}
    return as_parquet(as_frame.to_frame(checked).with_columns(**about))


def _say_csv(content: bytes) -> None:
    """Print CSV: byte for byte to a pipe or a file, and with control characters spelt out to a terminal."""
    if sys.stdout.isatty():
        for line in content.decode("utf-8-sig").removesuffix("\r\n").split("\r\n"):
            say(line)
    else:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()


def _say_trajectories(prediction: Prediction, draw: bool) -> None:
    """Print each patient's estimates of each target, as a chart if `draw` is set and otherwise as a table."""
    interval = f"{prediction['coverage'] * 100:g}% interval"
    say(f"{name_of(prediction['model'], prediction['version'])}. These are estimates, not measurements.")
    if assumption := prediction.get("assumption"):
        say(assumption)
    for patient in prediction["patients"]:
        for target, estimates in patient["targets"].items():
            say()
            in_unit = f" in {estimates['unit']}" if estimates["unit"] else ""
            say(f"{patient['id']}: {target}{in_unit}, with its {interval}")
            if not patient["time"]:
                say("There is no estimate.")
                continue
            if draw:
                _say_plot(patient, estimates)
            else:
                _say_table(patient, estimates)
            if "explanation" in estimates:
                say(estimates["explanation"]["text"])


def _say_table(patient: PatientTrajectory, estimates: TargetEstimates) -> None:
    """Print one patient's estimates of one target, a row for each time."""
    style = plot.number_format(estimates)
    chances = estimates.get("probabilities", [])
    clock = "Time (UTC)" if isinstance(patient["time"][0], str) else "Hours"
    header = [
        clock,
        "Estimate",
        "Lower",
        "Upper",
        "Last result",
        *(f"P({entry['direction']} {entry['threshold']:g})" for entry in chances),
    ]
    columns = [
        [plot.time_label(time) for time in patient["time"]],
        *(
            [f"{value:{style}}" for value in values]
            for values in (estimates["estimate"], estimates["lower"], estimates["upper"])
        ),
        _last_results(estimates),
        *(["-" if value is None else as_percentage(value) for value in entry["probability"]] for entry in chances),
    ]
    say_table(header, zip(*columns, strict=True), text_columns=0)


def _last_results(estimates: TargetEstimates) -> list[str]:
    """The table's "Last result" cells: the newest result at each time, with its sign if it is a bound."""
    blanks = [None] * len(estimates["estimate"])
    pairs = zip(estimates.get("last_result_comparator", blanks), estimates.get("last_result", blanks), strict=True)
    return ["-" if value is None else f"{sign or ''}{value:g}" for sign, value in pairs]


def _say_plot(patient: PatientTrajectory, estimates: TargetEstimates) -> None:
    """Print a chart of one patient's estimates of one target, with its legend."""
    for line in plot.draw(patient["time"], estimates, min(shutil.get_terminal_size().columns, 120)):
        say(line)
    levels = "".join(f"   {plot.THRESHOLD} {level:g}" for level in plot.thresholds_of(estimates))
    say(f"{plot.ESTIMATE} estimate   {plot.BAND} interval{levels}")
