"""Tells which patient each row of a table is of. Two patients are never merged."""

import polars as pl

from siglasso.errors import InvalidInputError
from siglasso.formats.screening.distinct import distinct_texts
from siglasso.formats.tables.cells import as_text, per_distinct, tidy_or_missing
from siglasso.formats.tables.layout import TableLayout, lacks_patient
from siglasso.formats.tables.table import FILE, Context, Table, file_stem
from siglasso.formats.tables.vocabulary import VAGUE
from siglasso.notices import about_patients, notice, values
from siglasso.quoting import quoted_list


def read_patients(table: Table, layout: TableLayout, id_rows: pl.Series | None, context: Context) -> pl.Series:
    """Give each row's patient id.

    It comes from a column, or else from the rows that state it (marked in `id_rows`), the option `patient_id`, or the
    file's name.
    """
    chosen = context.options.choices.patient_id
    if "patient_id" in layout.roles:
        if chosen:
            context.warn(
                notice("option_unused", "{option:patient_id} was not used, as the table has a column for the patient.")
            )
        return _from_column(table, layout, context)
    files = table.places // FILE
    ids = _from_rows(table, layout, id_rows, context) if id_rows is not None else {}
    unnamed = [file for file in files.unique() if file not in ids]
    if chosen:
        ids |= dict.fromkeys(unnamed, chosen)
    elif unnamed:
        ids |= _from_file_names(unnamed, table, context)
    return files.replace_strict(ids, return_dtype=pl.String) if ids else files.cast(pl.String)


def _from_column(table: Table, layout: TableLayout, context: Context) -> pl.Series:
    """Read the ids in the patient's column, and refuse any that a spreadsheet has rounded or that may number rows.

    They may number rows if the header is vague, such as "id", and one of an archive's timed files has several.
    """
    index = layout.roles["patient_id"]
    header = table.headers[index]
    column = as_text(table.columns[index], header)
    distinct = distinct_texts(column)
    tidied = per_distinct(distinct, tidy_or_missing)
    ids = column if tidied.equals(distinct) else column.replace(distinct, tidied)
    distinct = tidied.drop_nulls().unique()
    if len(rounded := distinct.filter(distinct.str.contains(r"^\d(?:[.,]\d+)?[eE]\+\d+$"))):
        place = table.places.filter(ids.is_in(rounded.implode()))[0]
        raise InvalidInputError(
            notice(
                "rounded_patient_id",
                "In {where}, a spreadsheet has rounded the patient's id to a power of ten, which can merge patients. "
                "Export the ids as text.",
                where=context.where(place),
            )
        )
    if layout.meanings[index].rank == VAGUE and len(context.real_files) > 1 and layout.is_timed:
        pairs = pl.DataFrame({"id": ids, "file": table.places // FILE}).drop_nulls().unique()
        if pairs["file"].is_duplicated().any():
            raise InvalidInputError(
                notice(
                    "ambiguous_column",
                    "The column {column} may number rows or patients. Map it with {option:column} to patient_id, "
                    "or to ignore so that each file is a patient.",
                    column=values.header(header),
                )
            )
    return ids


def _from_rows(table: Table, layout: TableLayout, id_rows: pl.Series, context: Context) -> dict[int, str]:
    """Map each file's number to the id that a row of it states, such as "RecordID,132539". Refuse a second id."""
    index = layout.roles["value"]
    stated = per_distinct(as_text(table.columns[index].filter(id_rows), table.headers[index]), tidy_or_missing)
    ids: dict[int, str] = {}
    for place, patient in zip(table.places.filter(id_rows), stated, strict=True):
        if patient and ids.setdefault(place // FILE, patient) != patient:
            raise InvalidInputError(
                notice(
                    "ambiguous_patient",
                    "In {where}, a second patient is named. Add a patient_id column, "
                    "or send an archive with a file per patient.",
                    where=context.where(place),
                )
            )
    return ids


def _from_file_names(files: list[int], table: Table, context: Context) -> dict[int, str]:
    """Map each file's number to its name without folder or ending, as a patient's id. Refuse names that clash."""
    if not context.files[0]:
        raise InvalidInputError(lacks_patient(table.headers))
    stems = {file: file_stem(context.files[file]) for file in files}
    for stem in stems.values():
        if len(namesakes := context.files_by_stem[stem]) > 1:
            raise InvalidInputError(
                notice(
                    "ambiguous_patient",
                    "The files {files} have one name and no patient_id column, so they may be one patient or several. "
                    "Add the column, or name each file after its patient.",
                    files=quoted_list(namesakes),
                )
            )
    context.warn(
        notice(
            "patient_assumed",
            "Each file with no patient_id column was taken as one patient, with the file's name as the id.",
        )
    )
    return stems


def note_persons(patients: pl.Series, table: Table, index: int, context: Context) -> None:
    """Record in the context which person each patient is a stay of, from the column at `index`.

    A patient with more than one person gets none, and is warned of.
    """
    header = table.headers[index]
    persons = per_distinct(as_text(table.columns[index], header), tidy_or_missing)
    pairs = pl.DataFrame({"patient": patients, "person": persons}).drop_nulls().unique()
    is_unclear = pairs["patient"].is_duplicated()
    if is_unclear.any():
        warning = notice(
            "ambiguous_person",
            "The column {column} names more than one person for some patients. Check their ids.",
            column=values.header(header),
        )
        context.warn(about_patients(warning, pairs["patient"].filter(is_unclear)))
    context.persons |= dict(pairs.filter(~is_unclear).iter_rows())


def warn_of_similar_ids(ids: pl.Series, context: Context) -> None:
    """Warn of patient ids that differ only in ways that may be accidents, such as 007 and 7."""
    if len(distinct := distinct_texts(ids)) > 1:
        bare = distinct.str.to_lowercase().str.replace_all(r"[\s\p{Cf}]|[.,]0+$", "").str.strip_chars_start("0")
        if len(alike := distinct.filter(bare.is_duplicated())):
            warning = notice(
                "similar_patient_ids",
                "Some ids differ only in leading zeros, letter case, spaces or a final .0. "
                "They were kept as different patients.",
            )
            context.warn(about_patients(warning, alike))
