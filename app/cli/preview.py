"""`siglasso preview`."""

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
    content, wanted = read_file(file), limit if limit is not None or output else ROWS_SHOWN
    with progress("Reading"):
        if client:
            found = client.preview(content, limit=SERVICE_PAGE if wanted is None else wanted, offset=offset, **reading)
            if wanted is None and found["total"] > SERVICE_PAGE:
                raise InvalidInputError(f"A service previews {SERVICE_PAGE:,} readings at most. Add --local.")
        else:
            from app.cli import local

            found = local.preview(content, wanted, offset, reading)
    try:
        if output:
            save(output, _as_file(found, output.suffix.lower()))
        elif as_json:
            say_json(found)
        else:
            _say_preview(found)
    finally:
        tell_left_out(found)
        for code in found["unknown_codes"]:
            tell(
                f"Unknown code {code['code']} of {code['system'] or 'no system'} ({code['display']}): {code['count']:,}"
            )


def _say_preview(found: Preview) -> None:
    say(f"{counted(found['total'], 'reading')} of {counted(found['patients'], 'patient')}")
    if layout := found.get("layout"):
        say(f"Layout: {layout}")
    say()
    say_table(("Channel", "Readings"), ((name, f"{n:,}") for name, n in found["channels"].items()), text_columns=1)
    if readings := found["readings"]:
        say()
        clock = "Time (UTC)" if isinstance(readings[0]["time"], str) else "Hours"
        rows = (
            (r["patient_id"], time_label(r["time"]), r["channel"], f"{r['value']:g}", r["unit"] or "") for r in readings
        )
        say_table(("Patient", clock, "Channel", "Value", "Unit"), rows)


def _as_file(found: Preview, ending: str) -> bytes:
    if ending == ".json":
        return json.dumps(found).encode()
    import polars as pl

    from siglasso.prediction.as_csv import as_cell

    readings = [*found["readings"], *found["bounds"]]
    header = [name for name in Bound.__annotations__ if name != "person_id"]
    header += ["person_id"] if readings and "person_id" in readings[0] else []
    if ending == ".csv":
        table = io.StringIO()
        rows = ([as_cell(c) if isinstance(c, str) else c for c in map(dict(row).get, header)] for row in readings)
        csv.writer(table).writerows([header, *rows])
        return table.getvalue().encode("utf-8-sig")
    frame = pl.DataFrame(readings, header, infer_schema_length=None).cast({"unit": pl.String, "comparator": pl.String})
    if frame["time"].dtype == pl.String:
        frame = frame.with_columns(pl.col("time").str.to_datetime("%+", time_unit="us"))
    return as_parquet(frame)
