"""Trajectories as a table, a row per patient, target and time."""

import csv
from collections.abc import Sequence
from io import StringIO

from siglasso.prediction.schemas import Prediction

_HEADER = ("patient_id", "time", "estimate_of", "estimate_unit", "estimate", "lower", "upper")
_LATER = ("last_result", "last_result_comparator", "assumption")
"""The columns that come after the rest, so that programs which count columns still work."""


def to_csv(prediction: Prediction) -> bytes:
    """Write a prediction as CSV, with a byte-order mark, without which Excel misreads UTF-8.

    There is a row for each patient, target and time, and one with no numbers if a patient has no times. The warnings
    and the assumption are in the first row of each patient and target. Explanations are left out.
    """
    probability_columns = {
        entry.column: None
        for patient in prediction.patients[:1]
        for estimates in patient.targets.values()
        for entry in estimates.probabilities or []
    }
    table = StringIO()
    writer = csv.writer(table, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*_HEADER, *probability_columns, "model", "version", "warnings", *_LATER])
    for patient in prediction.patients:
        made_by = [as_cell(prediction.model), prediction.version]
        warnings = as_cell(" ".join([*patient.warnings, *about_the_file(prediction)]))
        for target, estimates in patient.targets.items():
            chances = {p.column: p.probability for p in estimates.probabilities or []}
            blank = [""] * len(patient.time)
            columns: list[Sequence[object]] = [
                estimates.estimate,
                estimates.lower,
                estimates.upper,
                *(chances.get(name, blank) for name in probability_columns),
            ]
            columns += [estimates.last_result or blank, estimates.last_result_comparator or blank]
            # A patient with no estimate still gets a row, so that the reason is not lost.
            rows = list(zip(patient.time, *columns, strict=True)) or [("",) * (1 + len(columns))]
            for index, (time, *numbers, last, sign) in enumerate(rows):
                names = as_cell(patient.id), time, as_cell(target), as_cell(estimates.unit or "")
                writer.writerow(
                    [
                        *names,
                        *numbers,
                        *made_by,
                        "" if index else warnings,
                        last,
                        sign,
                        "" if index else prediction.assumption,
                    ]
                )
    return table.getvalue().encode("utf-8-sig")


def about_the_file(prediction: Prediction) -> list[str]:
    """The file's common warnings under a heading, to follow a patient's own in one cell. Empty if it has none."""
    return ["About the file:", *prediction.common_warnings] if prediction.common_notices else []


def as_cell(text: str) -> str:
    """Make text safe for a spreadsheet, which runs a cell that starts like a formula unless an apostrophe leads."""
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r")) else text  # noqa: RUF001
