"""Prints an answer's warnings and the readings that were left out: the gravest first, and nothing twice."""

from collections import defaultdict

from app.cli.flags import with_flags
from app.cli.notices import common_notices_of, counts_by_reason, notices_of, reason_of
from app.cli.output import counted, tell, warn
from siglasso.client.types import LeftOut, Prediction, Skipped
from siglasso.notices import Notice
from siglasso.notices.values import Value
from siglasso.quoting import MAX_QUOTED_ITEMS

MAX_SKIPPED_SHOWN = 5
FEW_PATIENTS = 3

PatientsByWarning = dict[Notice, list[str]]


def tell_cautions(prediction: Prediction) -> None:
    """Print a prediction's warnings, each once with its patients, and then some of the readings left out.

    Those about a target's lost result come first, and are never merged with others.
    """
    patients = prediction["patients"]
    lost_results = {message for patient in patients for message in patient.get("lost_results", [])}
    patients_by_warning: PatientsByWarning = defaultdict(list)
    for patient in patients:
        for warning in dict.fromkeys(notices_of(patient)):
            patients_by_warning[warning].append(patient["id"])

    groups: defaultdict[tuple[str, str], PatientsByWarning] = defaultdict(dict)
    for warning, patient_ids in patients_by_warning.items():
        if warning.message in lost_results:
            warn([warning], _name_patients(patient_ids, MAX_QUOTED_ITEMS))
        else:
            groups[warning.code, warning.worded(_without_figure)][warning] = patient_ids
    for group in groups.values():
        _warn_of_group(group)
    warn(warning for warning in common_notices_of(prediction) if warning not in patients_by_warning)
    _tell_skipped([*(reading for patient in patients for reading in patient["skipped"]), *prediction["skipped"]])


def tell_left_out(answer: LeftOut) -> None:
    """Print a file's warnings, how many readings were left out for each reason, and the first few of those."""
    warn(notices_of(answer))
    for reason, count in counts_by_reason(answer):
        tell(f"Left out {counted(count, 'reading')}: {with_flags(reason)}.")
    _tell_skipped(answer["skipped"])


def _without_figure(value: Value) -> str | None:
    """Word a value of a notice without its figure, so that warnings which differ only in figures compare equal.

    A quantity keeps its channel, bound and unit, and a number or a time becomes empty. Any other value gives None, and
    so keeps its usual words.
    """
    if value["type"] == "quantity":
        return f"{value['channel']} {value['bound']} {value['unit']}"
    return "" if value["type"] in ("number", "instant") else None


def _warn_of_group(group: PatientsByWarning) -> None:
    """Print warnings that differ only in their figures: each of a few, or else the first on behalf of all."""
    everyone = list(dict.fromkeys(patient_id for patient_ids in group.values() for patient_id in patient_ids))
    if len(group) <= FEW_PATIENTS or len(everyone) <= FEW_PATIENTS:
        for warning, patient_ids in group.items():
            warn([warning], _name_patients(patient_ids, FEW_PATIENTS))
    else:
        warn([next(iter(group))], f"{_name_patients(everyone, FEW_PATIENTS)}, with the figures of the first")


def _name_patients(patient_ids: list[str], most: int) -> str:
    """One patient's id, or a count with the first `most` ids, as in "5 patients (a, b, c and 2 more)"."""
    if len(patient_ids) == 1:
        return patient_ids[0]
    more = f" and {len(patient_ids) - most:,} more" if len(patient_ids) > most else ""
    return f"{counted(len(patient_ids), 'patient')} ({', '.join(patient_ids[:most])}{more})"


def _tell_skipped(skipped: list[Skipped]) -> None:
    """Print the place and the reason of the first few readings that were left out."""
    for reading in skipped[:MAX_SKIPPED_SHOWN]:
        tell(f"  {reading['where']}: {with_flags(reason_of(reading))}")
    if len(skipped) > MAX_SKIPPED_SHOWN:
        tell("  and more")
