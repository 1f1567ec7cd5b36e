"""`siglasso simulate`: made-up patients to try the service on."""

import csv
import json
import sys
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from siglasso.errors import DataError

if TYPE_CHECKING:
    from siglasso.simulation.ward import Series

Setting = Literal["ward", "well-specified", "ill-specified", "ornstein-uhlenbeck", "tumour-growth"]
MAX_SUBJECTS = 5000
"""The most for a setting of the paper, since all are solved at once, each on a grid of 1,000 points."""


def simulate(
    setting: Annotated[Setting, typer.Option(help="Patients after surgery, or a setting of the paper.")] = "ward",
    patients: Annotated[int | None, typer.Option(help="How many: 200 on a ward and 50 otherwise, by default.")] = None,
    hours: Annotated[float | None, typer.Option(help="Ward: length of each stay, 24 by default.")] = None,
    interval_hours: Annotated[
        float | None, typer.Option(help="Ward: average time between readings of a vital sign, 1 by default.")
    ] = None,
    bleeding: Annotated[
        bool | None, typer.Option("--bleeding/--stable", help="Ward: everyone bleeds, or no one. By default 40% do.")
    ] = None,
    untreated: Annotated[bool, typer.Option("--untreated", help="Ward: no fluids or red cells are given.")] = False,
    feature_readings: Annotated[int | None, typer.Option(help="Paper: of each feature, 102 by default.")] = None,
    target_readings: Annotated[int | None, typer.Option(help="Paper: of the target, 5 by default.")] = None,
    test: Annotated[bool, typer.Option("--test", help="Paper: the test subjects, read at all 1,000 times.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same patients.")] = 0,
    output: Annotated[
        Literal["csv", "predict"], typer.Option("--format", help="A long table, or the JSON body of a prediction.")
    ] = "csv",
) -> None:
    """Print simulated patients, to try the service on."""
    from siglasso.simulation.ward import patient_ids, simulate_ward

    for_ward = _given(
        hours=hours, interval_hours=interval_hours, bleeding=bleeding, treated=False if untreated else None
    )
    for_paper = _given(feature_readings=feature_readings, target_readings=target_readings)
    has_misplaced_option = bool(for_paper or test) if setting == "ward" else bool(for_ward)
    if has_misplaced_option:
        raise typer.BadParameter(f"An option was given that does not apply to --setting {setting}.")
    try:
        if setting == "ward":
            simulated = simulate_ward(200 if patients is None else patients, seed=seed, **for_ward)
        else:
            from siglasso.simulation.paper import simulate_setting

            if patients and patients > MAX_SUBJECTS:
                raise DataError(f"That is over {MAX_SUBJECTS:,} subjects. Ask for fewer --patients.")
            simulation = simulate_setting(setting, seed=seed, **_given(subjects=patients), **for_paper)
            simulated = simulation.test if test else simulation.train
    except DataError as error:
        raise typer.BadParameter(str(error)) from error
    ids = [f"{name}-test" if test else name for name in patient_ids(len(simulated))]
    write = _write_csv if output == "csv" else _write_predict_body
    write(dict(zip(ids, simulated, strict=True)))


def _given(**options: object) -> dict[str, Any]:
    """The options that are not None, so that the simulation's own defaults apply to the rest."""
    return {name: value for name, value in options.items() if value is not None}


def _write_csv(ward: dict[str, "Series"]) -> None:
    """Print the patients as CSV, a row for each reading."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["patient_id", "time", "channel", "value"])
    for patient_id, series in ward.items():
        for channel, (times, values) in series.items():
            writer.writerows((patient_id, time, channel, value) for time, value in zip(times, values, strict=True))


def _write_predict_body(ward: dict[str, "Series"]) -> None:
    """Print the patients as the JSON body of a request for a prediction."""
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
