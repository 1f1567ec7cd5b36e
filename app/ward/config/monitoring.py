"""The settings that say which models follow which patients, and by which rules."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from sqlalchemy.orm import Session

from app.alerts.rules import Rule
from app.db.database import take_lock
from app.http.names import NAME_PATTERN
from app.prediction.predictors import PredictorCache
from app.registry.schemas import PRODUCTION, ModelName
from app.uploads.site import FOLLOWED_TARGETS, MONITORING, load_document, store_document
from siglasso.bundled import BUNDLED_MODEL
from siglasso.clinical.channels import COUNTERPARTS, Channel
from siglasso.errors import InvalidInputError
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.stored.model import plausible_range
from siglasso.notices import notice, values
from siglasso.quoting import quoted

MAX_RULES = 20
MUTE_HOURS = 12.0

Reference = Annotated[str, Field(pattern=NAME_PATTERN)]


def _named_once(rules: list[Rule]) -> list[Rule]:
    """Refuse a list of rules in which two share a name."""
    if len({rule.name for rule in rules}) < len(rules):
        raise ValueError("Two rules have one name. Give each its own")
    return rules


Rules = Annotated[list[Rule], Field(max_length=MAX_RULES), AfterValidator(_named_once)]


class Follow(BaseModel):
    """One model that the ward follows: its version, the patients that it is for, and its rules."""

    model_config = ConfigDict(extra="forbid")

    model: ModelName
    version: Reference = Field(PRODUCTION, description="A version's number, or an alias.")
    shadow: Reference | None = Field(None, description="A second version, which is scored but never shown.")
    patient_id_prefix: str = Field("", max_length=200, description="Follow only patients whose id starts so.")
    rules: Rules | None = Field(None, description="By default the stale rule and, for haemoglobin, the built-in ones.")


class Monitoring(BaseModel):
    """Which models the site's ward follows, and by which rules."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"follow": [{"model": BUNDLED_MODEL, "version": PRODUCTION}]}]}
    )

    follow: list[Follow] = Field([Follow(model=BUNDLED_MODEL)], max_length=20)

    @model_validator(mode="after")
    def _models_are_distinct(self) -> Self:
        if len({follow.model for follow in self.follow}) < len(self.follow):
            raise ValueError("A model is followed twice. Keep one entry, and use `shadow` for a second version")
        return self


class Overrides(BaseModel):
    """A patient's own choice of models and rules, which lasts until the stay ends."""

    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={"examples": [{"rules": {BUNDLED_MODEL: [{"name": "low", "kind": "measured", "below": 9}]}}]},
    )

    models: list[ModelName] | None = Field(
        None, max_length=20, description="Of the site's followed models, those for this patient, whatever the prefix."
    )
    rules: dict[ModelName, Rules] = Field(
        {}, max_length=20, description="By model: rules to add. One with the name of a site's rule replaces it."
    )
    mute_hours: float = Field(
        MUTE_HOURS, gt=0, le=24, description="How long these settings may keep a rule from alerting."
    )


def load_monitoring(session: Session) -> Monitoring:
    """Read the site's monitoring settings, or the defaults if none are stored."""
    return load_document(session, MONITORING, Monitoring)


class FollowedTargets(BaseModel):
    """The targets that each model had when the site chose to follow it.

    The rules keep to these, whatever is promoted.
    """

    of: dict[str, list[str]] = {}


def load_followed_targets(session: Session) -> FollowedTargets:
    """Read the targets that each model had when the site chose to follow it."""
    return load_document(session, FOLLOWED_TARGETS, FollowedTargets)


def store_monitoring(predictors: PredictorCache, session: Session, monitoring: Monitoring) -> None:
    """Check and store the site's monitoring settings, with the present targets of each followed model."""
    take_lock(session, "monitoring")
    targets = {follow.model: check_follow(predictors, session, follow) for follow in monitoring.follow}
    # Those of models no longer followed stay, for the patients' own rules that were set under them.
    store_document(session, FOLLOWED_TARGETS, FollowedTargets(of=load_followed_targets(session).of | targets))
    store_document(session, MONITORING, monitoring)


def load_live_model(predictors: PredictorCache, session: Session, name: str, reference: str) -> tuple[int, Predictor]:
    """Load a model by a version or an alias, and return its version and predictor. A retrospective one is refused."""
    version, predictor = predictors.get_in(session, name, reference)
    if predictor.model.retrospective:
        raise InvalidInputError(
            notice(
                "model_is_retrospective",
                "Version {version} of {model} is retrospective: its estimates use later readings, so it cannot "
                "follow a live patient. Train it with {method}.",
                version=version,
                model=quoted(name),
                method=values.option("method", "auto", '"method": "auto"'),
            )
        )
    return version, predictor


def check_follow(predictors: PredictorCache, session: Session, follow: Follow) -> list[str]:
    """Refuse a followed model whose version, shadow or rules cannot be used live, or else return its targets."""
    model = load_live_model(predictors, session, follow.model, follow.version)[1].model
    if follow.shadow:
        load_live_model(predictors, session, follow.model, follow.shadow)
    check_rules(follow.rules or [], follow.model, {name: model.channels[name] for name in model.targets})
    return model.targets


def check_rules(rules: Sequence[Rule], model: str, targets: Mapping[str, Channel]) -> None:
    """Refuse any enabled rule whose target this model lacks, or whose kind or threshold does not suit its target.

    `targets` are the model's, and a rule that names none is for the first. `model` is only named in the message.
    """
    for rule in (rule for rule in rules if rule.enabled):
        target, rule_name = rule.target or next(iter(targets)), quoted(rule.name)
        if target not in targets:
            raise InvalidInputError(
                notice(
                    "invalid_rule",
                    "The rule {rule} is for {target}, but {model} estimates {targets}. Correct its `target`.",
                    rule=rule_name,
                    target=values.channel(target),
                    model=quoted(model),
                    targets=values.channels(targets),
                )
            )
        if rule.kind == "no_response" and target not in COUNTERPARTS:
            raise InvalidInputError(
                notice(
                    "invalid_rule", "The rule {rule} needs haemoglobin or haematocrit as its target.", rule=rule_name
                )
            )
        low, high = plausible_range(targets[target])
        if rule.threshold is not None and rule.kind != "shock" and not low <= rule.threshold <= high:
            # Plain numbers, since the message names the unit to give them in.
            raise InvalidInputError(
                notice(
                    "invalid_rule",
                    "The rule {rule} has a threshold outside {low:g} to {high:g}. Give it in {unit}.",
                    rule=rule_name,
                    low=low,
                    high=high,
                    unit=targets[target].unit or "its own unit",
                )
            )
