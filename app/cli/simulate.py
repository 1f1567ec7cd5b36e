"""`siglasso simulate`: made-up patients to try the service on."""

import csv
import json
import sys
from enum import StrEnum
from typing import Annotated

import typer

from app.model.errors import DataError
from app.model.simulation.ward import Series, patient_ids, simulate_ward


class Output(StrEnum):
    CSV = "csv"
    PREDICT = "predict"


def simulate(
    patients: Annotated[int, typer.Option(help="How many patients.")] = 200,
    hours: Annotated[float, typer.Option(help="Length of each stay.")] = 24.0,
    interval_hours: Annotated[float, typer.Option(help="Average time between readings of a vital sign.")] = 1.0,
    bleeding: Annotated[
        bool | None, typer.Option("--bleeding/--stable", help="Everyone bleeds, or no one. By default 40% do.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same patients.")] = 0,
    output: Annotated[
        Output, typer.Option("--format", help="A long table to train on, or the JSON body of a prediction.")
    ] = Output.CSV,
) -> None:
    """Print simulated patients after surgery, bleeding or stable."""
    try:
        ward = simulate_ward(patients, hours=hours, interval_hours=interval_hours, bleeding=bleeding, seed=seed)
    except DataError as error:
        raise typer.BadParameter(str(error)) from error
    write = _write_csv if output is Output.CSV else _write_predict_body
    write(dict(zip(patient_ids(patients), ward, strict=True)))


def _write_csv(ward: dict[str, Series]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["patient_id", "time", "channel", "value"])
    for patient_id, series in ward.items():
        for channel, (times, values) in series.items():
            writer.writerows((patient_id, time, channel, value) for time, value in zip(times, values, strict=True))


def _write_predict_body(ward: dict[str, Series]) -> None:
    patients = [
        {
            "id": patient_id,
            "series": {
                name: {"time": time.tolist(), "value": value.tolist()} for name, (time, value) in series.items()
            },
        }
        for patient_id, series in ward.items()
    ]
    print(json.dumps({"patients": patients}))
