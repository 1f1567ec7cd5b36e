"""What a command says was left out or is in doubt: the gravest first, and nothing twice."""

import re
from collections import defaultdict

from app.cli.flags import with_flags
from app.cli.output import counted, tell, warn
from siglasso.client.types import LeftOut, Prediction, Skipped
from siglasso.quoting import MAX_QUOTED_ITEMS

MAX_SKIPPED_SHOWN = 5
FEW_PATIENTS = 3
_FIGURE = re.compile(r"(?<![\w.])-?\d[\d.,:TZe+-]*")


def tell_cautions(prediction: Prediction) -> None:
    lost = {warning for patient in prediction["patients"] for warning in patient.get("lost_results", [])}
    whose: defaultdict[str, list[str]] = defaultdict(list)
    for patient in prediction["patients"]:
        for warning in dict.fromkeys(patient["warnings"]):
            whose[warning].append(patient["id"])
    of_file = [warning for warning in prediction.get("common_warnings", prediction["warnings"]) if warning not in whose]
    alike: defaultdict[str, dict[str, list[str]]] = defaultdict(dict)
    for warning, patients in whose.items():
        if warning in lost:
            warn([warning], _named(patients, MAX_QUOTED_ITEMS))
        else:
            alike[_FIGURE.sub("", warning)][warning] = patients
    for variants in alike.values():
        _warn_once(variants)
    warn(of_file)
    _tell_skipped([*(one for patient in prediction["patients"] for one in patient["skipped"]), *prediction["skipped"]])


def tell_left_out(found: LeftOut) -> None:
    warn(found["warnings"])
    for reason, count in found["skipped_by_reason"].items():
        tell(with_flags(f"Left out {counted(count, 'reading')}: {reason}."))
    _tell_skipped(found["skipped"])


def _warn_once(variants: dict[str, list[str]]) -> None:
    """Of warnings that differ only in their figures, each with its patients."""
    patients = list(dict.fromkeys(patient for own in variants.values() for patient in own))
    if len(variants) <= FEW_PATIENTS or len(patients) <= FEW_PATIENTS:
        for warning, own in variants.items():
            warn([warning], _named(own, FEW_PATIENTS))
    else:
        warn([next(iter(variants))], f"{_named(patients, FEW_PATIENTS)}, with the figures of the first")


def _named(patients: list[str], most: int) -> str:
    if len(patients) == 1:
        return patients[0]
    more = f" and {len(patients) - most:,} more" if len(patients) > most else ""
    return f"{counted(len(patients), 'patient')} ({', '.join(patients[:most])}{more})"


def _tell_skipped(skipped: list[Skipped]) -> None:
    for reading in skipped[:MAX_SKIPPED_SHOWN]:
        tell(f"  {reading['where']}: {with_flags(reading['reason'])}")
    if len(skipped) > MAX_SKIPPED_SHOWN:
        tell("  and more")
