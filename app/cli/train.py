"""`siglasso train` and `siglasso evaluate`, which fit a model on a file and score one on it."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer

from app.cli.datasets import tell_read, uploaded
from app.cli.notices import notices_of
from app.cli.options import AsJson, File, ModelOption, VersionOption, calls_service, read_file, refuse_with_local
from app.cli.output import progress, say, say_json, tell, warn
from app.cli.report import name_of, say_made, say_report
from app.cli.saving import check_output, save
from siglasso.bundled import BUNDLED_MODEL
from siglasso.client import Client
from siglasso.client.client import PRODUCTION
from siglasso.client.types import Evaluation, ReadOptions, Report, Version

if TYPE_CHECKING:
    from app.cli.local_dataset import LocalDataset

OnRecord = Annotated[
    Literal["recorded", "unrecorded"] | None,
    typer.Option(help="Whether the file holds every transfusion. By default it does if it holds any."),
]
StayGap = Annotated[
    float | None,
    typer.Option(min=1, max=1_000_000, help="A longer silence ends a stay. By default the service's, or 72."),
]
_STAGES = {"queued": "Waiting for a worker"}


@calls_service
def train(
    client: Client | None,
    reading: ReadOptions,
    file: File,
    model: Annotated[str, typer.Option("--model", "-m", metavar="NAME", help="The model's name.")] = BUNDLED_MODEL,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the model file; needed with --local.")
    ] = None,
    target: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL", help="What to estimate; repeatable. By default haemoglobin.")
    ] = None,
    feature: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL", help="What to read; repeatable. By default all the others.")
    ] = None,
    method: Annotated[Literal["auto", "paper"], typer.Option(help="auto is causal; paper is retrospective.")] = "auto",
    depth: Annotated[int | None, typer.Option(help="Signature depth. By default cross-validated.")] = None,
    horizon_hours: Annotated[float, typer.Option(help="Use only readings at least this old.")] = 0,
    window_hours: Annotated[float | None, typer.Option(help="How far back from there to look.")] = None,
    seed: Annotated[int, typer.Option(help="Decides the folds.")] = 0,
    kind: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL=KIND", help="A feature's kind: level, result or amount.")
    ] = None,
    treatments: OnRecord = None,
    stay_gap_hours: StayGap = None,
    description: Annotated[str, typer.Option(help="Kept with the version.")] = "",
    keep_data: Annotated[bool, typer.Option("--keep-data", help="Leave the readings stored as a data set.")] = False,
    as_json: AsJson = False,
) -> None:
    """Train a new version of a model on a file.

    Ctrl-C cancels it. Only a model's first version is put in use without `siglasso models promote`.
    """
    options: dict[str, Any] = {
        "targets": target or ["haemoglobin"],
        "features": feature or None,
        "method": method,
        "depth": depth,
        "horizon_hours": horizon_hours,
        "window_hours": window_hours,
        "seed": seed,
    }
    if not all("=" in pair for pair in kind or []):
        raise typer.BadParameter("Write --kind as CHANNEL=KIND, such as --kind pcv=result.")
    if kind:
        options["kinds"] = dict(pair.rsplit("=", 1) for pair in kind)
    if treatments:
        options["treatments"] = treatments
    if stay_gap_hours is not None:
        options["stay_gap_hours"] = stay_gap_hours
    if output:
        check_output(output, (".json",), file)
    if client is None:
        refuse_with_local(keep_data=keep_data, model=model != BUNDLED_MODEL)
        if output is None:
            raise typer.BadParameter("--local needs --output, as in --output model.json, or the model would be lost.")
        _train_locally(_read_locally(file, reading), options, description, output, as_json)
        return
    with uploaded(client, file, reading, keep=keep_data) as dataset_id:
        version = _follow(client, client.start_training(model, dataset_id, **options, description=description)["id"])
    if as_json:
        say_json(version)
    else:
        say_made(version)
        say_report(version["report"])
    if output:
        save(output, client.export_version(model, version["version"]))


def _read_locally(file: Path, reading: ReadOptions) -> "LocalDataset":
    """Read a file in this process, and print what was read and what was left out."""
    from app.cli.local_dataset import LocalDataset

    content = read_file(file)
    with progress("Reading"):
        dataset = LocalDataset(content, reading)
    tell_read(dataset.summary)
    return dataset


def _train_locally(
    dataset: "LocalDataset", options: dict[str, Any], description: str, output: Path, as_json: bool
) -> None:
    """Fit a model in this process, write its file to `output`, and print its report."""
    from siglasso.model.stored.model_file import dumps, fingerprint

    with progress("Training") as show:
        model_file = dataset.train(options, description, lambda share: show("Training", share))
    save(output, dumps(model_file))
    model = model_file.model
    report = cast(Report, model.report.model_dump(mode="json"))
    if as_json:
        say_json(
            {"targets": model.targets, "features": model.features, "fingerprint": fingerprint(model), "report": report}
        )
    else:
        say(f"To use it: siglasso predict FILE --local --model {shlex.quote(str(output))}")
        say_report(report)


def _follow(client: Client, training_id: str) -> Version:
    """Show a training's progress until it ends, and return the version that it made. Ctrl-C cancels it."""
    try:
        tell(f"Started training {training_id}. Ctrl-C cancels it.")
        with progress("Training") as show:
            return client.wait_for_training(
                training_id, lambda state: show(_STAGES.get(state["status"], "Training"), state["progress"])
            )
    except KeyboardInterrupt:
        client.cancel_training(training_id)
        tell("Cancelled the training.")
        raise


@calls_service
def evaluate(
    client: Client | None,
    reading: ReadOptions,
    file: File,
    model: ModelOption = BUNDLED_MODEL,
    version: VersionOption = PRODUCTION,
    treatments: OnRecord = None,
    stay_gap_hours: StayGap = None,
    recalibrate: Annotated[
        bool, typer.Option("--recalibrate", help="Also make a version with intervals measured on these patients.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Score a model on your own patients, beside the baselines."""
    if client is None:
        refuse_with_local(version=version != PRODUCTION, recalibrate=recalibrate)
        from siglasso.model_files import open_model

        model_file = open_model(model)
        evaluation = _read_locally(file, reading).evaluate(model, model_file, treatments, stay_gap_hours)
        _say_evaluation(evaluation, as_json)
        if as_json:
            say_json(evaluation)
        return
    number = client.version(model, version)["version"]
    with uploaded(client, file, reading) as dataset_id:
        with progress("Evaluating"):
            evaluation = client.evaluate(
                model, dataset_id, number, treatments=treatments, stay_gap_hours=stay_gap_hours
            )
        _say_evaluation(evaluation, as_json)
        recalibrated = None
        if recalibrate:
            with progress("Recalibrating"):
                recalibrated = client.recalibrate(
                    model, dataset_id, number, treatments=treatments, stay_gap_hours=stay_gap_hours
                )
    if as_json:
        say_json({**evaluation, "recalibrated_version": recalibrated["version"] if recalibrated else None})
    elif recalibrated:
        say()
        say_made(recalibrated)


def _say_evaluation(evaluation: Evaluation, as_json: bool) -> None:
    """Print an evaluation's warnings, and its report too unless the caller will print JSON."""
    warn(notices_of(evaluation))
    if not as_json:
        say(name_of(evaluation["model"], evaluation["version"]))
        say_report(evaluation["report"])
