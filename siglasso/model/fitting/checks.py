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

Settings = TypeVar("Settings", bound=TrainingSettings)


def check_trainable(
    settings: TrainingSettings, patients_per_channel: Mapping[str, int], readings_per_channel: Mapping[str, int]
) -> None:
    present = sorted(name for name, patients in patients_per_channel.items() if patients)
    for role, names in (("target", settings.targets), ("feature", settings.features or [])):
        if unknown := [name for name in names if name not in present]:
            raise DataError(
                f"The {role} {unknown[0]!r} has no readings in the data set. "
                f"Its channels are: {', '.join(present[:MAX_FEATURES]) or 'none'}."
            )
    features = resolve_features(settings, present)
    if not features and not settings.horizon_hours:
        raise DataError("The data set has no channel but the targets. Add features, or forecast with horizon_hours.")
    if len(features) > MAX_FEATURES:
        raise DataError(f"There are {len(features)} features; the limit is {MAX_FEATURES}. Choose some in `features`.")
    if strangers := sorted((settings.kinds or {}).keys() - set(features)):
        raise DataError(f"`kinds` names {strangers[0]!r}, which is not a feature. Correct it, or leave it out.")
    for target in settings.targets:
        patients, readings = patients_per_channel[target], readings_per_channel[target]
        if patients < FOLDS and not (settings.horizon_hours and readings >= MIN_SERIES_RESULTS):
            raise DataError(
                f"Too few patients: {patients} have a reading of {target!r}, and cross-validation needs {FOLDS}. "
                f"A forecast (horizon_hours above 0) can do with fewer, given {MIN_SERIES_RESULTS} readings of it."
            )
    traced = [name for name in features if ((settings.kinds or {}).get(name) or built_in_kind(name)) != "result"]
    letters = 1 + sum(readings_per_channel[name] > patients_per_channel[name] for name in traced)
    if settings.depth and (terms := word_count(letters, settings.depth)) > MAX_TERMS:
        deepest = max(depth for depth in range(1, settings.depth) if word_count(letters, depth) <= MAX_TERMS)
        raise DataError(
            f"At depth {settings.depth}, the signature of time and {letters - 1} channels has {terms:,} terms, which "
            f"would not fit in memory (the limit is {MAX_TERMS:,}). Use depth {deepest} or less, or fewer features."
        )


def check_enough_remain(data: Curated, target: str, settings: TrainingSettings) -> None:
    """Refuse a data set that had enough patients only until its copies and odd stays were left out."""
    stays = len(set(data.cohort.readings(target)[0].tolist()))
    if stays < (needed := 1 if settings.horizon_hours else FOLDS):
        lack = f"Too few patients: {stays} with a reading of {target!r} remain, and it takes {needed}."
        raise DataError(" ".join([lack, *data.notes]))


def resolve_features(settings: TrainingSettings, present: list[str]) -> list[str]:
    return settings.features or sorted(name for name in present if name not in settings.targets)


def with_known_names(settings: Settings, present: Collection[str]) -> Settings:
    known = partial(known_name, present=present)
    features = settings.features and list(map(known, settings.features))
    kinds = settings.kinds and {known(name): kind for name, kind in settings.kinds.items()}
    targets = list(map(known, settings.targets))
    if len({*targets, *(features or [])}) < len(targets) + len(features or []):
        raise DataError("Two of the targets and features are names of one channel. Name each channel once.")
    return settings.model_copy(update={"targets": targets, "features": features, "kinds": kinds})
