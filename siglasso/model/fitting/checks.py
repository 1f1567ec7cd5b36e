"""Refusals that need only a data set's counts, so that they come before any fitting."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import TypeVar

from siglasso.clinical.channels import built_in_kind
from siglasso.clinical.names import known_name
from siglasso.errors import DataError
from siglasso.model.curation.curated import Curated
from siglasso.model.fitting.folds import FOLDS, MIN_SERIES_RESULTS
from siglasso.model.settings import MAX_FEATURES, TrainingSettings
from siglasso.model.signatures.words import word_count
from siglasso.model.terms.products import MAX_TERMS
from siglasso.notices import as_notice, notice, values
from siglasso.notices.values import unquoted_channel

Settings = TypeVar("Settings", bound=TrainingSettings)
_HORIZON = values.option("horizon_hours", written="horizon_hours")


def check_trainable(
    settings: TrainingSettings, patients_per_channel: Mapping[str, int], readings_per_channel: Mapping[str, int]
) -> None:
    """Raise a `DataError` if a data set with these counts cannot be trained on with these settings."""
    present = sorted(name for name, patients in patients_per_channel.items() if patients)
    _check_channels_are_present(settings, present)
    features = resolve_features(settings, present)
    _check_features(settings, features)
    for target in settings.targets:
        _check_enough_patients(settings, target, patients_per_channel[target], readings_per_channel[target])
    if settings.depth:
        traced = [name for name in features if ((settings.kinds or {}).get(name) or built_in_kind(name)) != "result"]
        changing = [name for name in traced if readings_per_channel[name] > patients_per_channel[name]]
        _check_depth(settings.depth, len(changing))


def _check_channels_are_present(settings: TrainingSettings, present: list[str]) -> None:
    for role, names in (("target", settings.targets), ("feature", settings.features or [])):
        if absent := [name for name in names if name not in present]:
            raise DataError(
                notice(
                    "channel_not_in_data",
                    "The {role} {channel} has no readings in the data set. Its channels are: {present}.",
                    role=role,
                    channel=values.channel(absent[0]),
                    present=values.listed(map(unquoted_channel, present[:MAX_FEATURES]), most=None),
                )
            )


def _check_features(settings: TrainingSettings, features: list[str]) -> None:
    """Refuse too few features or too many, and a kind that is stated for a channel that is not one.

    Only a forecast may have no features.
    """
    if not features and not settings.horizon_hours:
        raise DataError(
            notice(
                "no_features",
                "The data set has no channel but the targets. Add features, or forecast with {horizon}.",
                horizon=_HORIZON,
            )
        )
    if len(features) > MAX_FEATURES:
        raise DataError(
            notice(
                "too_many_channels",
                "There are {count} features; the limit is {limit}. Choose some in {option:features}.",
                count=len(features),
                limit=MAX_FEATURES,
            )
        )
    if not_features := sorted((settings.kinds or {}).keys() - set(features)):
        raise DataError(
            notice(
                "invalid_option",
                "{option:kinds} names {channel}, which is not a feature. Correct it, or leave it out.",
                channel=values.channel(not_features[0]),
            )
        )


def _check_enough_patients(settings: TrainingSettings, target: str, patients: int, readings: int) -> None:
    """Refuse a target that fewer patients have than there are folds, unless it is a forecast with enough readings."""
    is_long_forecast = settings.horizon_hours > 0 and readings >= MIN_SERIES_RESULTS
    if patients < FOLDS and not is_long_forecast:
        raise DataError(
            notice(
                "too_little_data",
                "Too few patients: {patients} have a reading of {target}, and cross-validation needs {folds}. "
                "A forecast ({horizon} above 0) can do with fewer, given {readings} readings of it.",
                patients=patients,
                target=values.channel(target),
                folds=FOLDS,
                horizon=_HORIZON,
                readings=MIN_SERIES_RESULTS,
            )
        )


def _check_depth(depth: int, channel_count: int) -> None:
    """Refuse a depth at which the signature of time and so many channels has too many terms."""
    letters = 1 + channel_count
    if (terms := word_count(letters, depth)) > MAX_TERMS:
        raise DataError(
            notice(
                "too_many_terms",
                "At depth {depth}, the signature of time and {channels} channels has {terms:,} terms, which would not "
                "fit in memory (the limit is {limit:,}). Use depth {deepest} or less, or fewer features.",
                depth=depth,
                channels=channel_count,
                terms=terms,
                limit=MAX_TERMS,
                deepest=max(lesser for lesser in range(1, depth) if word_count(letters, lesser) <= MAX_TERMS),
            )
        )


def check_enough_remain(data: Curated, target: str, settings: TrainingSettings) -> None:
    """Refuse a data set that had enough patients only until its copies and odd stays were left out."""
    stays = len(set(data.cohort.readings(target)[0].tolist()))
    if stays < (needed := 1 if settings.horizon_hours else FOLDS):
        lack = f"Too few patients: {stays} with a reading of {target!r} remain, and it takes {needed}."
        raise DataError(as_notice("too_little_data", " ".join([lack, *data.notes])))


def resolve_features(settings: TrainingSettings, present: list[str]) -> list[str]:
    """The features that the settings name, or else every channel present but the targets."""
    return settings.features or sorted(name for name in present if name not in settings.targets)


def with_standard_names(settings: Settings, present: Collection[str]) -> Settings:
    """The settings with each channel under its standard name, such as haemoglobin for Hb.

    `present` is the data set's channels. Two targets or features that turn out to be one channel are refused.
    """
    standard_name = partial(known_name, present=present)
    features = settings.features and list(map(standard_name, settings.features))
    kinds = settings.kinds and {standard_name(name): kind for name, kind in settings.kinds.items()}
    targets = list(map(standard_name, settings.targets))
    if len({*targets, *(features or [])}) < len(targets) + len(features or []):
        raise DataError("Two of the targets and features are names of one channel. Name each channel once.")
    return settings.model_copy(update={"targets": targets, "features": features, "kinds": kinds})
