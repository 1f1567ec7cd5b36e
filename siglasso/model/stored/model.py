"""A trained model: everything that prediction needs, and its report."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, JsonValue, model_validator

from siglasso.clinical.channels import AMOUNT_CHANNELS, Channel, Kind
from siglasso.model.settings import TrainingSettings
from siglasso.model.stored.formula import Regression, TargetFit
from siglasso.model.stored.report import Report
from siglasso.records import Frozen, added

MISLED_SETTLING_HOURS = 6
"""An estimate that takes longer to leave a result was fitted to a usual gap of well over a day."""


class Model(Frozen):
    settings: TrainingSettings
    channels: dict[str, Channel]
    fits: dict[str, TargetFit] = Field(description="By target.")
    fits_without_vitals: dict[str, TargetFit] = Field(description="The baseline that shows what the vitals add.")
    report: Report
    format: Literal[1, 2, 3] = added(1)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for fits in (self.fits, self.fits_without_vitals, self.report.targets):
            if set(fits) != set(self.targets):
                raise ValueError("the targets are not those of the settings")
        for name, fitted in [*self.fits.items(), *self.fits_without_vitals.items()]:
            if fitted.basis.target != name or not set(fitted.basis.channels) <= {name, *self.features}:
                raise ValueError("a fit reads channels that the settings do not name")
        if any(fitted.basis.blood and not fitted.treatment for fitted in self.fits.values()):
            raise ValueError("a fit of haemoglobin or haematocrit lacks its treatment")
        if not set(self.inputs) <= set(self.channels):
            raise ValueError("a channel is not described")
        return self

    @property
    def targets(self) -> list[str]:
        return self.settings.targets

    @property
    def features(self) -> list[str]:
        return self.settings.features or []

    @property
    def inputs(self) -> list[str]:
        """Every channel that is read: the targets, the features, and what the guarantees need."""
        read = (name for fitted in self.fits.values() for name in fitted.basis.inputs)
        return list(dict.fromkeys([*self.targets, *self.features, *read]))

    @property
    def anchors(self) -> set[str]:
        """The channels whose bounds, such as <5, an estimate starts from."""
        return {name for fitted in self.fits.values() if fitted.basis.anchoring for name in fitted.basis.measures}

    @property
    def kinds(self) -> dict[str, Kind]:
        """The kind, result or amount, of each channel that is neither a target nor a level."""
        kinds: dict[str, Kind] = {}
        for basis in (fitted.basis for fitted in self.fits.values()):
            treatments = [name for name in AMOUNT_CHANNELS if basis.blood and name in basis.blood.units]
            kinds |= dict.fromkeys([*basis.results, *basis.measures[1:]], "result")
            kinds |= dict.fromkeys([*basis.amounts, *treatments], "amount")
        return {name: kind for name, kind in kinds.items() if name not in self.targets}

    @property
    def knows_treatments(self) -> bool:
        """Whether any target's estimate allows for red cells that are on record."""
        return any(fitted.treatment for fitted in self.fits.values())

    @property
    def retrospective(self) -> bool:
        """Whether an estimate uses readings from after its own time, as the paper's method does."""
        return self.settings.method == "paper"

    def was_misled(self, target: str) -> bool:
        """Whether an earlier release's training took many results for repeats, since old ones set its usual gap."""
        settling_hours = self.fits[target].basis.settling_hours
        return self.report.targets[target].may_be_misled and settling_hours > MISLED_SETTLING_HOURS

    def summary(self) -> dict[str, JsonValue]:
        """What cross-validation chose, by target."""
        return {
            name: {"cold": _chosen(fitted.cold), "anchored": _chosen(fitted.anchored)}
            | ({"treatment": fitted.treatment.model_dump(mode="json")} if fitted.treatment else {})
            for name, fitted in self.fits.items()
        }


def plausible_range(channel: Channel) -> tuple[float, float]:
    """A channel's lowest and highest plausible values, infinite where it has no limit."""
    return -np.inf if channel.low is None else channel.low, np.inf if channel.high is None else channel.high


def _chosen(regression: Regression | None) -> JsonValue:
    """What cross-validation chose for one regression, as JSON."""
    if regression is None:
        return None
    layout = regression.layout
    return {"path": layout.path, "depth": layout.depth, "penalty": regression.penalty, "terms": len(regression.terms)}
