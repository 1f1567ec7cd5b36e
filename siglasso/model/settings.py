"""What a user chooses about a training."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from siglasso.clinical.channels import Kind
from siglasso.records import Frozen, added

MAX_DEPTH = 9
MAX_TARGETS = 16
MAX_FEATURES = 64
MAX_HOURS = 1e6
STAY_GAP_HOURS = 72.0

Engine = Literal["numba", "iisignature"]
Treatments = Literal["recorded", "unrecorded"]
"""Whether records hold every transfusion, so that none on record means that none was given."""
ChannelName = Annotated[str, Field(min_length=1, max_length=200)]


class TrainingSettings(Frozen):
    targets: list[ChannelName] = Field(min_length=1, max_length=MAX_TARGETS, description="The channels to estimate.")
    features: list[ChannelName] | None = Field(
        None, min_length=1, max_length=MAX_FEATURES, description="The channels to read; by default all the others."
    )
    method: Literal["auto", "paper"] = Field(
        "auto", description="`auto` is causal. `paper` is SigLasso as published, which is retrospective."
    )
    depth: int | None = Field(None, ge=1, le=MAX_DEPTH, description="Signature depth; by default cross-validated.")
    horizon_hours: float = Field(0, ge=0, le=MAX_HOURS, description="Use only readings at least this old.")
    window_hours: float | None = Field(None, gt=0, le=MAX_HOURS, description="How far back from there to look.")
    seed: int = Field(0, ge=0, lt=2**32, description="Decides the folds.")
    kinds: dict[ChannelName, Kind] | None = added(
        None, "Features' kinds, in place of the built-in or the detected ones.", max_length=MAX_FEATURES
    )
    treatments: Treatments | None = added(
        None, "Whether the data set holds every transfusion; by default it does if it holds any."
    )
    stay_gap_hours: float = added(
        STAY_GAP_HOURS, "A longer silence ends a stay. A service's default is its ward's.", ge=1, le=MAX_HOURS
    )

    @model_validator(mode="after")
    def _channels_are_distinct(self) -> Self:
        names = [*self.targets, *(self.features or [])]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(
                f"{', '.join(map(repr, repeated))} is named twice among targets and features. "
                "Name each channel once: a target's own earlier results are used without asking."
            )
        return self
