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
from siglasso.notices import notice
from siglasso.notices.values import unquoted_channel
from siglasso.quoting import quoted

BLOOD_ASSAY = 0.2
"""The standard deviation of a haemoglobin result around the truth, in g/dL: about 2% of a usual result."""
OTHER_ASSAY = 0.1
"""The error of an unknown assay, as a share of the target's standard deviation. Haemoglobin's is about this share."""
MIN_PAIRS = 30
TREATMENT_INPUTS = (*AMOUNT_CHANNELS, "weight")


def with_blood_inputs(targets: list[str], names: list[str]) -> list[str]:
    """Add to `names` the channels that a haemoglobin or haematocrit target needs, whether or not they are features.

    They are the other of those two, red cells and the weight.
    """
    needed = [
        name for target in targets if target in COUNTERPARTS for name in (COUNTERPARTS[target], "red_cells", "weight")
    ]
    return list(dict.fromkeys([*names, *needed]))


def measure_anchoring(
    cohort: Cohort, target: str, scales: Mapping[str, Scale], channels: Mapping[str, Channel]
) -> Anchoring:
    """Work out a target's worrying side and assay error, which is assumed and not measured.

    For haemoglobin or haematocrit, it adds the ratio to the other of the two, and the treatments' units. A unit of any
    of these that cannot be converted is refused.
    """
    worse = cast(Literal[-1, 0, 1], WORSE_SIDE.get(target, 0))
    if target not in COUNTERPARTS:
        return Anchoring(worse=worse, assay=OTHER_ASSAY * scales[target].spread, blood=None)
    counterpart = COUNTERPARTS[target]
    target_per_g_dl, counterpart_per_g_dl = (
        PER_G_DL[name] / _to_built_in(name, channels[name].unit) for name in (target, counterpart)
    )
    blood = Blood(
        per_g_dl=target_per_g_dl,
        counterpart=counterpart,
        plain_ratio=target_per_g_dl / counterpart_per_g_dl,
        usual_ratio=_usual_ratio(cohort, target, counterpart, target_per_g_dl / counterpart_per_g_dl),
        units={name: _to_built_in(name, channels[name].unit) for name in TREATMENT_INPUTS if name in channels},
    )
    return Anchoring(worse=worse, assay=BLOOD_ASSAY * target_per_g_dl, blood=blood)


def assumed_unit(name: str, values: Floats) -> str | None:
    """Guess the unit of a channel that the guarantees read, and that came as bare arrays.

    It is the built-in unit, unless the values show haemoglobin in g/L or haematocrit in L/L.
    """
    if name == "haemoglobin" and np.median(values) > 30:
        return "g/L"
    if name == "haematocrit" and np.median(values) < 1:
        return "L/L"
    return KNOWN_CHANNELS[name].unit


def _to_built_in(name: str, unit: str | None) -> float:
    """The factor that converts a channel from this unit to its built-in one. An unknown unit is refused."""
    conversion = find_conversion(name, KNOWN_CHANNELS[name], unit)
    if conversion is None:
        raise DataError(
            notice(
                "unknown_unit",
                "The unit {unit} is not known for {channel}. Use {usual_unit}.",
                unit=quoted(unit or ""),
                channel=unquoted_channel(name),
                usual_unit=str(KNOWN_CHANNELS[name].unit),
            )
        )
    return conversion.factor


def _usual_ratio(cohort: Cohort, target: str, counterpart: str, plain: float) -> float:
    """The median ratio of target to counterpart at one time, kept within a tenth of the `plain` ratio.

    With too few pairs, it is the plain ratio.
    """
    patient, time, value = cohort.readings(target)
    place = cohort.latest(counterpart, patient, time)
    other = pick(cohort.value, place)
    paired = (pick(cohort.time, place) == time) & (other > 0)
    if paired.sum() < MIN_PAIRS:
        return plain
    return float(np.clip(np.median(value[paired] / other[paired]), 0.9 * plain, 1.1 * plain))
