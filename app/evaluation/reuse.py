"""Whether a model has seen a data set before."""

from siglasso.model.stored.model_file import ModelFile
from siglasso.notices import Notice, notice

TRAINED_ON_IT = notice(
    "trained_on_dataset", "The version was trained on this very data set, so its errors there are too small."
)
_RECALIBRATED_ON_IT = notice(
    "recalibrated_on_dataset",
    "The version's intervals were measured on this very data set, so their coverage is no test.",
)


def was_trained_on(file: ModelFile, content_hash: str) -> bool:
    """Whether the model was trained on the data set that has this hash."""
    return file.lineage.get("dataset_hash") == content_hash


def reuse_notices(file: ModelFile, content_hash: str) -> list[Notice]:
    """Warnings that a score flatters the model, if it was trained or recalibrated on the data set with this hash."""
    warnings = [TRAINED_ON_IT] if was_trained_on(file, content_hash) else []
    origin = file.lineage.get("recalibration")
    if isinstance(origin, dict) and origin.get("dataset_hash") == content_hash:
        warnings.append(_RECALIBRATED_ON_IT)
    return warnings
