"""A blood pressure that is sent as one value, such as 118/76."""

import re
from collections.abc import Sequence

from siglasso.clinical.channels import PRESSURE_CHANNELS
from siglasso.clinical.codes import CodeMap, Coding, system_of
from siglasso.clinical.names import BLOOD_PRESSURE

PANELS = frozenset({"85354-9", "55284-4", "35094-2"})
"""The LOINC codes of a whole blood pressure."""
_NUMBER = r"(\d{1,3}(?:\.\d{1,3})?)"
_VALUE = re.compile(rf"{_NUMBER} ?/ ?{_NUMBER}(?: ?\( ?{_NUMBER} ?\))?(?: ?mm ?Hg)?", re.ASCII | re.IGNORECASE)


def pressures_in(text: str, codings: Sequence[Coding], codes: CodeMap) -> dict[str, float]:
    """The pressures in a text such as 118/76 (90), by channel; none unless the codes name a whole blood pressure."""
    if (match := _VALUE.fullmatch(text)) is None:
        return {}
    channels = [meaning.channel for meaning in codes.identify(codings)]
    is_panel = any(coding.code in PANELS and system_of(coding.system) in ("", "LOINC") for coding in codings)
    is_whole_pressure = channels == [BLOOD_PRESSURE] or (is_panel and not channels)
    if not is_whole_pressure:
        return {}
    return {channel: float(number) for channel, number in zip(PRESSURE_CHANNELS, match.groups(), strict=True) if number}
