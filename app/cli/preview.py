"""`siglasso preview`, which shows how a file is read."""

import csv
import io
import json
from functools import partial
from typing import Annotated

import typer

from app.cli.cautions import tell_left_out
from app.cli.options import AsJson, File, calls_service, read_file
from app.cli.output import counted, progress, say, say_json, say_table, tell
from app.cli.plot import time_label
from app.cli.saving import TABLE_ENDINGS, TableOutput, as_parquet, check_output, save
from siglasso.client import Client
from siglasso.client.types import Bound, Preview, ReadOptions
from siglasso.errors import InvalidInputError

ROWS_SHOWN = 20
SERVICE_PAGE = 1_000_000


@partial(calls_service, local_by_default=True)
def preview(
    client: Client | None,
    reading: ReadOptions,
    file: File,
    limit: Annotated[
        int | None, typer.Option(min=0, help=f"How many readings: {ROWS_SHOWN} by default, or all with --output.")
    ] = None,
    offset: Annotated[int, typer.Option(min=0, help="How many readings to pass over.")] = 0,
    output: TableOutput = None,
    as_json: AsJson = False,
) -> None:
    """Show what is understood of a file, and what is left out.

    It needs no service. With --url or SIGLASSO_URL, that service reads the file, with its site's codes and time zone.
    """
    if output:
        check_output(output, TABLE_ENDINGS, file)
    if limit is None and not output:
        limit = ROWS_SHOWN
    content = read_file(file)
    with progress("Reading"):
        if client:
            answer = client.preview(content, limit=SERVICE_PAGE if limit is None else limit, offset=offset, **reading)
            if limit is None and answer["total"] > SERVICE_PAGE:
                raise InvalidInputError(f"A service previews {SERVICE_PAGE:,} readings at most. Add --local.")
        else:
            from app.cli import local

            answer = local.preview(content, limit, offset, reading)
    try:
        if output:
            save(output, _as_file(answer, output.suffix.lower()))
        elif as_json:
            say_json(answer)
        else:
            _say_preview(answer)
    finally:
        tell_left_out(answer)
        for code in answer["unknown_codes"]:
            tell(
                f"Unknown code {code['code']} of {code['system'] or 'no system'} ({code['display']}): {code['count']:,}"
            )


def _say_preview(answer: Preview) -> None:
    """Print a preview's totals, its count for each channel, and its page of readings."""
    say(f"{counted(answer['total'], 'reading')} of {counted(answer['patients'], 'patient')}")
    if layout := answer.get("layout"):
        say(f"Layout: {layout}")
    say()
    counts = ((name, f"{count:,}") for name, count in answer["channels"].items())
    say_table(("Channel", "Readings"), counts, text_columns=1)
    if readings := answer["readings"]:
        say()
        clock = "Time (UTC)" if isinstance(readings[0]["time"], str) else "Hours"
        rows = (
            (row["patient_id"], time_label(row["time"]), row["channel"], f"{row['value']:g}", row["unit"] or "")
            for row in readings
        )
        say_table(("Patient", clock, "Channel", "Value", "Unit"), rows)


def _as_file(answer: Preview, ending: str) -> bytes:
    """A preview as the content of a file: all of it for .json, or its readings and bounds for .csv and .parquet."""
    if ending == ".json":
        return json.dumps(answer).encode()
    import polars as pl

    from siglasso.prediction.as_csv import as_cell

    readings = [*answer["readings"], *answer["bounds"]]
    header = [name for name in Bound.__annotations__ if name != "person_id"]
    if readings and "person_id" in readings[0]:
        header.append("person_id")
    if ending == ".csv":
        table = io.StringIO()
        rows = (
            [as_cell(cell) if isinstance(cell, str) else cell for cell in map(dict(row).get, header)]
            for row in readings
        )
        csv.writer(table).writerows([header, *rows])
        return table.getvalue().encode("utf-8-sig")
    frame = pl.DataFrame(readings, header, infer_schema_length=None).cast({"unit": pl.String, "comparator": pl.String})
    if frame["time"].dtype == pl.String:
        frame = frame.with_columns(pl.col("time").str.to_datetime("%+", time_unit="us"))
    return as_parquet(frame)
