"""Trajectories as a table, a row per patient, target and time."""

import csv
from collections.abc import Sequence
from io import StringIO

from siglasso.prediction.schemas import Prediction

_HEADER = ("patient_id", "time", "estimate_of", "estimate_unit", "estimate", "lower", "upper")
_LATER = ("last_result", "last_result_comparator", "assumption")
"""After the rest, for programs that count columns."""


def to_csv(prediction: Prediction) -> bytes:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    asked = {
        entry.column: None
        for patient in prediction.patients[:1]
        for found in patient.targets.values()
        for entry in found.probabilities or []
    }
    table = StringIO()
    writer = csv.writer(table, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*_HEADER, *asked, "model", "version", "warnings", *_LATER])
    for patient in prediction.patients:
        about = [as_cell(prediction.model), prediction.version]
        warnings = as_cell(" ".join([*patient.warnings, *about_the_file(prediction)]))
        for target, found in patient.targets.items():
            chances = {p.column: p.probability for p in found.probabilities or []}
            blank = [""] * len(patient.time)
            columns: list[Sequence[object]] = [
                found.estimate,
                found.lower,
                found.upper,
                *(chances.get(name, blank) for name in asked),
            ]
            columns += [found.last_result or blank, found.last_result_comparator or blank]
            # A patient with no estimate still gets a row, so that the reason is not lost.
            rows = list(zip(patient.time, *columns, strict=True)) or [("",) * (1 + len(columns))]
            for index, (time, *numbers, last, sign) in enumerate(rows):
                names = as_cell(patient.id), time, as_cell(target), as_cell(found.unit or "")
                writer.writerow(
                    [
                        *names,
                        *numbers,
                        *about,
                        "" if index else warnings,
                        last,
                        sign,
                        "" if index else prediction.assumption,
                    ]
                )
    return table.getvalue().encode("utf-8-sig")


def about_the_file(prediction: Prediction) -> list[str]:
    """For after a patient's warnings in one cell, so it says where those end."""
    return ["About the file:", *prediction.common_warnings] if prediction.common_warnings else []


def as_cell(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r")) else text  # noqa: RUF001
