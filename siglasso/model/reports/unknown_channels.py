"""Notes on features that the service does not know, since by default every column of a file is one."""

from collections.abc import Mapping

from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.model.series.basis import Scale

UNKNOWN = (
    "These features are not known channels, and are used as they came: {}. "
    "Choose with `features` (--feature in a command)."
)
MAY_BE_OUTCOMES = (
    "Never changes within a patient, and so may be an outcome or an identifier: {}. If one was not known at the time "
    "of an estimate, these figures are too good: train again with `features` (--feature in a command) that leave "
    "it out."
)


def unknown_channel_notes(features: list[str], scales: Mapping[str, Scale]) -> list[str]:
    """Notes that name the unknown features, and those of them that may be an outcome or identifier."""
    unknown = [name for name in features if name not in KNOWN_CHANNELS]
    # One that is the same for everyone can give nothing away.
    fixed = [n for n in unknown if scales[n].usual_interval is None and scales[n].lowest < scales[n].highest]
    return [note.format(", ".join(names)) for note, names in ((UNKNOWN, unknown), (MAY_BE_OUTCOMES, fixed)) if names]
