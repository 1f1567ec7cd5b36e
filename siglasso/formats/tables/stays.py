"""Handles a patient's several stays, which would be laid over each other if each is timed from its own start."""

from collections.abc import Sequence
from datetime import timedelta

import polars as pl

from siglasso.clinical.names import name_key
from siglasso.errors import InvalidInputError
from siglasso.formats.tables.admissions import NEAR_HOURS, with_admitted_stays
from siglasso.formats.tables.cells import per_distinct, tidy_or_missing, without_point_zero
from siglasso.formats.tables.people import PERSON
from siglasso.formats.tables.table import ROW, Context, StayColumn
from siglasso.notices import about_patients, notice, values


def with_stays(candidates: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Make each stay a patient, if the option `column` or a layout says what the stays are.

    Only a patient with several gets new ids, PATIENT/STAY, and nothing is split for a live ward. Any other stay column
    is only checked: several stays are warned of, or refused if they are timed in hours and overlap.
    """
    splitting = [column for column in context.stays if column.splits]
    if splitting or context.admissions:
        # A live ward tells a patient's stays apart by itself.
        return candidates if context.options.is_live else _split(candidates, splitting, context)
    for key, header in {name_key(column.header): column.header for column in context.stays}.items():
        columns = [column for column in context.stays if name_key(column.header) == key]
        _check_unsplit(_with_stay_ids(candidates, columns), header, context)
    return candidates


def nearest(rows: pl.DataFrame, others: pl.DataFrame, by: list[str], hours: float) -> pl.DataFrame:
    """Join each row to the one of `others` that is nearest in time, within `hours`. Both must be sorted by time.

    The two must agree in the columns `by`. A row with no match is kept, with nulls.
    """
    within = hours if rows["time"].dtype.is_numeric() else timedelta(hours=hours)
    return rows.join_asof(others, on="time", by=by, strategy="nearest", tolerance=within, check_sortedness=False)


def _with_stay_ids(candidates: pl.DataFrame, columns: Sequence[StayColumn]) -> pl.DataFrame:
    """Add the columns `row`, the place of each candidate's row, and `stay`, that row's id in the stay columns."""
    parts = (
        pl.DataFrame({"row": column.places, "stay": column.cells.cast(pl.String, strict=False)}) for column in columns
    )
    empty = pl.DataFrame(schema={"row": candidates["place"].dtype, "stay": pl.String})
    stays = pl.concat([empty, *parts]).unique("row")
    stays = stays.with_columns(per_distinct(stays["stay"], lambda cell: without_point_zero(tidy_or_missing(cell))))
    return candidates.with_columns(row=pl.col("place") // ROW * ROW).join(stays, "row", "left", maintain_order="left")


def _check_unsplit(rows: pl.DataFrame, header: str, context: Context) -> None:
    """Warn that some patients' several stays are read as one, or refuse if they are timed in hours and overlap.

    `header` names the stay column. A live ward gets no warning.
    """
    start, end = pl.col("start"), pl.col("end")
    stays = rows.drop_nulls(["patient_id", "stay", "time"]).group_by("patient_id", "stay")
    spans = stays.agg(start=pl.min("time"), end=pl.max("time")).sort("start", "end")
    if (several := spans["patient_id"].filter(spans["patient_id"].is_duplicated())).is_empty():
        return
    settings = [values.option("column", f"{header}=stay")]
    # The stay's own id is enough only if no other patient has it, and no other table goes by the patient's.
    if spans["stay"].is_unique().all() and len(context.files) == 1:
        settings.append(values.option("column", f"{header}=patient_id"))
    column, to_split = values.header(header), values.listed(settings, " or ")
    overlap = spans.filter(((start < end.shift()) | (start == start.shift())).over("patient_id"))
    if rows["time"].dtype.is_numeric() and len(overlap):
        raise InvalidInputError(
            notice(
                "stays_overlap",
                "The column {column} gives some patients several stays, whose times overlap. "
                "To read each stay as a patient, set {to_split}. To join them, set {to_join}.",
                column=column,
                to_split=to_split,
                to_join=values.option("column", f"{header}=ignore"),
            )
        )
    if not context.options.is_live:
        warning = notice(
            "stays_joined",
            "The column {column} gives some patients several stays, which were read as one. "
            "To read each stay as a patient, set {to_split}.",
            column=column,
            to_split=to_split,
        )
        context.warn(about_patients(warning, several))


def _split(candidates: pl.DataFrame, columns: Sequence[StayColumn], context: Context) -> pl.DataFrame:
    """Give each stay of a patient who has several the id PATIENT/STAY, and record whose it is.

    A reading with no stay goes to the admission that covers it, or else to the stay of the nearest reading within
    `NEAR_HOURS`. Failing both, it keeps the patient's own id.
    """
    patient = pl.col("patient_id")
    rows = _with_stay_ids(candidates, columns)
    stated = [frame.cast({"time": rows["time"].dtype}) for frame in context.patients if len(frame)]
    stays = _with_stay_ids(pl.concat([rows.select("place", "patient_id", "time").clear(), *stated]), columns)
    if context.admissions:
        events = pl.concat(context.admissions)
        rows, stays = with_admitted_stays(rows, events), with_admitted_stays(stays, events)
    timed = rows.drop_nulls(["stay", "time"])
    stays = stays.select("patient_id", "stay").drop_nulls().unique()
    several = stays.filter(patient.is_duplicated())["patient_id"].unique()
    if several.is_empty():
        return rows.drop("row", "stay")
    has_several = patient.is_in(several.implode())
    without_stay = rows.filter(has_several, pl.col("stay").is_null(), pl.col("time").is_not_null())
    with_stay = timed.filter(has_several).select("patient_id", "time", near="stay").sort("time", "near")
    near = nearest(
        without_stay.select("row", "patient_id", "time").unique().sort("time"), with_stay, ["patient_id"], NEAR_HOURS
    )
    rows = rows.join(near.select("row", "near"), "row", "left", maintain_order="left")
    context.warn(
        notice(
            "stays_split",
            "Patients with several stays: {count:,}. Each of their stays is read as a patient, PATIENT/STAY.",
            count=len(several),
        )
    )
    of_stay = pl.when(has_several).then(patient + "/" + pl.coalesce("stay", "near"))
    rows = rows.with_columns(patient.alias(PERSON), patient_id=pl.coalesce(of_stay, patient))
    pairs = rows.filter(patient != pl.col(PERSON)).select("patient_id", PERSON).unique()
    context.persons |= {stay: context.persons.get(person, person) for stay, person in pairs.iter_rows()}
    return rows.drop("row", "stay", "near")
