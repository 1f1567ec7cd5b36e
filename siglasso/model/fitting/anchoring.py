"""What a target's results mean for its estimates, from physiology and from the training set."""

from collections.abc import Mapping
from typing import Literal, cast

import numpy as np

from siglasso.arrays import Floats
from siglasso.clinical.channels import AMOUNT_CHANNELS, COUNTERPARTS, KNOWN_CHANNELS, PER_G_DL, WORSE_SIDE, Channel
from siglasso.clinical.units import find_conversion
from siglasso.errors import DataError
from siglasso.model.series.basis import Anchoring, Blood, Scale
from siglasso.model.series.cohort import Cohort, pick
from siglasso.quoting import quoted

BLOOD_ASSAY = 0.2
"""In g/dL: about 2% of a usual result."""
OTHER_ASSAY = 0.1
"""As a share of the target's standard deviation, where the assay is not known. It is the same for haemoglobin."""
MIN_PAIRS = 30
TREATMENT_INPUTS = (*AMOUNT_CHANNELS, "weight")


def with_blood_inputs(targets: list[str], names: list[str]) -> list[str]:
    """The guarantees need a newer haematocrit, every transfusion and the weight, whether or not they are features."""
    more = [
        name for target in targets if target in COUNTERPARTS for name in (COUNTERPARTS[target], "red_cells", "weight")
    ]
    return list(dict.fromkeys([*names, *more]))


def measure_anchoring(
    cohort: Cohort, target: str, scales: Mapping[str, Scale], channels: Mapping[str, Channel]
) -> Anchoring:
    worse = cast(Literal[-1, 0, 1], WORSE_SIDE.get(target, 0))
    if target not in COUNTERPARTS:
        return Anchoring(worse=worse, assay=OTHER_ASSAY * scales[target].spread, blood=None)
    counterpart = COUNTERPARTS[target]
    own, other = (PER_G_DL[name] / _to_built_in(name, channels[name].unit) for name in (target, counterpart))
    blood = Blood(
        per_g_dl=own,
        counterpart=counterpart,
        plain_ratio=own / other,
        usual_ratio=_usual_ratio(cohort, target, counterpart, own / other),
        units={name: _to_built_in(name, channels[name].unit) for name in TREATMENT_INPUTS if name in channels},
    )
    return Anchoring(worse=worse, assay=BLOOD_ASSAY * own, blood=blood)


def assumed_unit(name: str, values: Floats) -> str | None:
    """Of a channel that the guarantees read and that came as bare arrays, which may be in g/L or L/L."""
    if name == "haemoglobin" and np.median(values) > 30:
        return "g/L"
    if name == "haematocrit" and np.median(values) < 1:
        return "L/L"
    return KNOWN_CHANNELS[name].unit


def _to_built_in(name: str, unit: str | None) -> float:
    conversion = find_conversion(name, KNOWN_CHANNELS[name], unit)
    if conversion is None:
        raise DataError(f"The unit {quoted(unit or '')} is not known for {name}. Use {KNOWN_CHANNELS[name].unit}.")
    return conversion.factor


def _usual_ratio(cohort: Cohort, target: str, counterpart: str, plain: float) -> float:
    patient, time, value = cohort.readings(target)
    found = cohort.latest(counterpart, patient, time)
    other = pick(cohort.value, found)
    paired = (pick(cohort.time, found) == time) & (other > 0)
    if paired.sum() < MIN_PAIRS:
        return plain
    return float(np.clip(np.median(value[paired] / other[paired]), 0.9 * plain, 1.1 * plain))
