"""The site's settings and models at one moment, and what they and a patient's own settings ask to be watched."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Session

from app.alerts import defaults
from app.alerts.course import worse_by
from app.alerts.judging import Observed, judge
from app.alerts.measurements import Measurement, channels_measuring
from app.alerts.rules import Rule, rank_of
from app.errors import NotFoundError
from app.prediction.predictors import PredictorCache
from app.settings import Settings
from app.uploads.site import FOLLOWED_TARGETS, MONITORING, SiteDocuments, load_documents
from app.ward.config.monitoring import Follow, FollowedTargets, Monitoring, Overrides, load_live_model
from siglasso.clinical.channels import CRITICAL_LEVELS
from siglasso.errors import InvalidInputError, ModelError
from siglasso.model.estimates.trajectories import Predictor
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted

NO_MODEL = notice("no_followed_model", "No model follows haemoglobin here, so only measurements are watched.")


class Watch(NamedTuple):
    """One followed model as it applies to one patient: its targets, and the rules in force for them."""

    follow: Follow | None
    """None for haemoglobin at a site that follows it with no model."""
    targets: list[str]
    rules: list[Rule]
    """The enabled rules, each with its target named."""

    @property
    def model(self) -> str:
        """The model's name, or an empty string if there is none."""
        return self.follow.model if self.follow else ""


class LoadedVersion(NamedTuple):
    """The result of loading a followed model's version: its number and predictor, or what is wrong with it."""

    number: int | None
    predictor: Predictor | None
    problem: Notice | None
    """Why there is no predictor, or which of the followed targets it lacks."""


@dataclass
class Site:
    """The site's settings and followed models as one transaction sees them. It loads and caches models on demand."""

    settings: Settings
    follows: list[Follow]
    targets: Mapping[str, list[str]]
    """By model, its targets when the site chose to follow it."""
    watched_channels: set[str]
    """The channels whose results the rules judge, from `watched_channels_of`."""
    load_model: Callable[[str, str], tuple[int, Predictor]]
    """Loads a model by its name and a version or alias. It is called once for each, when that is first needed."""
    _versions: dict[tuple[str, str], LoadedVersion] = field(default_factory=dict)
    _usual_watches: dict[tuple[str, ...], list[Watch]] = field(default_factory=dict)

    @cached_property
    def zone(self) -> ZoneInfo:
        """The time zone in which alerts write times."""
        return ZoneInfo(self.settings.timezone or "UTC")

    @property
    def alerts_on_critical_results(self) -> bool:
        """Whether the site's rules for a patient whose id matches no prefix alert on a critical haemoglobin."""
        critical = Observed(0.0, [Measurement(0.0, CRITICAL_LEVELS[defaults.TARGET], "<", defaults.TARGET, 0.0)])
        rules = [rule for watch in self.watches("") for rule in watch.rules if rule.target == defaults.TARGET]
        return any(rule.kind == "measured" and judge(rule, critical).verdict == "raise" for rule in rules)

    def targets_of(self, model: str) -> list[str]:
        """Return the targets for which the site follows a model, which by default are haemoglobin alone."""
        return self.targets.get(model) or [defaults.TARGET]

    def version(self, follow: Follow | None, *, shadow: bool = False) -> LoadedVersion:
        """Load the version of a model that the site follows, or its shadow if that is asked for and it has one.

        It is cached. One that cannot be loaded, or a `follow` of None, comes back with a `problem` and no predictor.
        """
        if follow is None:
            return LoadedVersion(None, None, NO_MODEL)
        key = follow.model, (follow.shadow if shadow and follow.shadow else follow.version)
        if key not in self._versions:
            self._versions[key] = self._load(*key)
        return self._versions[key]

    def watches(self, patient_id: str, overrides: Overrides | None = None, *, muting: bool = True) -> list[Watch]:
        """Return the models and rules that apply to one patient, given their own settings if they have any.

        Without `muting`, the patient's own settings can only add alerts or set other limits for the lesser ones. If no
        model of the site follows haemoglobin, it gets a watch with no model.
        """
        follows = self._follows_of(patient_id, overrides, muting)
        if overrides is not None:
            return self._watches(follows, overrides, muting)
        if (models := tuple(follow.model for follow in follows)) not in self._usual_watches:
            self._usual_watches[models] = self._watches(follows, None, muting)
        return self._usual_watches[models]

    def _watches(self, follows: list[Follow], overrides: Overrides | None, muting: bool) -> list[Watch]:
        """Make a watch of each of these models, and one of haemoglobin alone if no model of the site has it.

        The patient's own rules are applied to each. With `muting`, their own empty list of models leaves out the watch
        of haemoglobin too.
        """
        watches = [
            Watch(follow, self.targets_of(follow.model), rules_of(follow, self.targets_of(follow.model)))
            for follow in follows
        ]
        is_followed = any(defaults.TARGET in self.targets_of(follow.model) for follow in self.follows)
        if not is_followed and not (overrides and overrides.models == [] and muting):
            watches.append(Watch(None, [defaults.TARGET], defaults.WITHOUT_A_MODEL))
        return [watch._replace(rules=self._rules_of(watch, overrides, muting)) for watch in watches]

    def _follows_of(self, patient_id: str, overrides: Overrides | None, muting: bool) -> list[Follow]:
        """Choose the followed models for a patient: by the prefix of their id, unless their own settings name some.

        If a named model is no longer followed, another that has its targets takes its place. Without `muting`, a usual
        model stays if the chosen ones lack any of its targets.
        """
        usual = [follow for follow in self.follows if patient_id.startswith(follow.patient_id_prefix)]
        if overrides is None or overrides.models is None:
            return usual
        chosen = [follow for follow in self.follows if follow.model in overrides.models]
        covered = {name for follow in chosen for name in self.targets_of(follow.model)}
        # A target stays watched when the site follows it under another name.
        lost = {name for model in overrides.models for name in self.targets_of(model)} - covered
        for follow in sorted(self.follows, key=lambda follow: follow not in usual):
            targets = set(self.targets_of(follow.model))
            if targets & (lost - covered) or (not muting and follow in usual and targets - covered):
                chosen, covered = [*chosen, follow], covered | targets
        return chosen

    def _rules_of(self, watch: Watch, overrides: Overrides | None, muting: bool) -> list[Rule]:
        """Return a watch's enabled rules, with a patient's own added, each replacing any of the same name.

        Own rules for a model that is no longer followed apply to any watch of their target. Without `muting`, one that
        would alert less than the rule it replaces is ignored.
        """
        by_name = {rule.name: rule for rule in watch.rules}
        patient_rules = overrides.rules if overrides else {}
        for model, rules in patient_rules.items():
            if model != watch.model and any(follow.model == model for follow in self.follows):
                continue
            for rule in _with_targets(rules, self.targets_of(model)[0]):
                usual = by_name.get(rule.name)
                replacing = _inheriting(rule, usual)
                if rule.target in watch.targets and (muting or not _mutes(replacing, usual)):
                    by_name[rule.name] = replacing
        return [rule for rule in by_name.values() if rule.enabled]

    def _load(self, name: str, reference: str) -> LoadedVersion:
        """Load a version of a model. A failure, or a followed target that it lacks, becomes its `problem`."""
        try:
            number, predictor = self.load_model(name, reference)
        except (NotFoundError, InvalidInputError, ModelError) as error:
            return LoadedVersion(None, None, error.notice)
        lacking = [target for target in self.targets_of(name) if target not in predictor.estimators]
        if not lacking:
            return LoadedVersion(number, predictor, None)
        problem = notice(
            "target_not_estimated",
            "Version {version} of {model} does not estimate {targets}. Promote one that does, or "
            "choose it for its own targets with PUT /v1/site/monitoring.",
            version=number,
            model=quoted(name),
            targets=values.channels(lacking),
        )
        return LoadedVersion(number, predictor, problem)


def load_site(session: Session, settings: Settings, predictors: PredictorCache) -> Site:
    """Read the site as it is now. A model is read through the session when it is first asked for."""
    documents = load_documents(session)
    return Site(
        settings,
        documents.parsed(MONITORING, Monitoring).follow,
        documents.parsed(FOLLOWED_TARGETS, FollowedTargets).of,
        watched_channels_of(documents),
        partial(load_live_model, predictors, session),
    )


def watched_channels_of(documents: SiteDocuments) -> set[str]:
    """Return the channels that measure haemoglobin, or any other target that the site follows."""
    follows = documents.parsed(MONITORING, Monitoring).follow
    targets = documents.parsed(FOLLOWED_TARGETS, FollowedTargets).of
    followed = {defaults.TARGET, *(target for follow in follows for target in targets.get(follow.model, ()))}
    return {channel for target in followed for channel in channels_measuring(target)}


def rules_of(follow: Follow, targets: list[str]) -> list[Rule]:
    """Return a followed model's rules, the site's own or else the built-in ones, enabled or not, with targets named."""
    usual = [*(defaults.HAEMOGLOBIN if defaults.TARGET in targets else []), defaults.STALE]
    return _with_targets(usual if follow.rules is None else follow.rules, targets[0])


def _with_targets(rules: Iterable[Rule], default_target: str) -> list[Rule]:
    """Give the default target to each rule that names none."""
    return [rule if rule.target else rule.model_copy(update={"target": default_target}) for rule in rules]


def _inheriting(patient_rule: Rule, site_rule: Rule | None) -> Rule:
    """Fill in a patient's rule's `priority` and `worse_by` from the site's rule of the same kind that it replaces."""
    if site_rule is None or site_rule.kind != patient_rule.kind:
        return patient_rule
    return patient_rule.model_copy(
        update={
            "priority": patient_rule.priority or site_rule.priority,
            "worse_by": patient_rule.worse_by or site_rule.worse_by,
        }
    )


def _mutes(patient_rule: Rule, site_rule: Rule | None) -> bool:
    """Tell whether a patient's rule would alert less than the site's rule that it replaces.

    It does if it is disabled, has a lower priority or a larger `worse_by`, or has laxer limits. But laxer limits do not
    count on a rule that is not high, if it is a probability rule, or a measured one that still catches a critical
    result.
    """
    if site_rule is None or not site_rule.enabled:
        return False
    is_quieter = patient_rule.priority != site_rule.priority and rank_of(patient_rule.priority or "low") > rank_of(
        site_rule.priority or "high"
    )
    if not patient_rule.enabled or is_quieter or (patient_rule.worse_by or 0.0) > worse_by(site_rule):
        return True
    if patient_rule.is_as_keen_as(site_rule):
        return False
    if site_rule.kind == patient_rule.kind == "probability":
        return site_rule.priority == "high"
    critical = {
        "below" if site_rule.above is None else "above": CRITICAL_LEVELS.get(
            site_rule.target or "", patient_rule.threshold
        )
    }
    return (
        site_rule.kind != "measured"
        or site_rule.priority == "high"
        or not patient_rule.is_as_keen_as(site_rule.model_copy(update=critical))
    )
