"""A file's warnings, divided into each patient's own and those that are common to all."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from siglasso.clinical.channels import describe_channel
from siglasso.formats.attribution import PatientsWarning
from siglasso.formats.readings import MAX_BOUNDS_LISTED, MAX_REASONS_LISTED, Readings, bound_in_words
from siglasso.formats.times import format_timestamp
from siglasso.model.estimates.trajectories import Predictor
from siglasso.notices.reasons import Cause, cause_of
from siglasso.prediction.intake import BOUND_UNUSED
from siglasso.quoting import quoted

ByPatient = defaultdict[str, list[str]]
_NO_LOSS = (Cause.SUPERSEDED, Cause.MISSING, Cause.BOUND)
"""The sender meant these not to count, and a reader does not say whose they were."""


def lost_results(readings: Readings, predictor: Predictor) -> ByPatient:
    """Of the model's targets."""
    names = _target_names(predictor)
    found = _left_out(readings, pl.col("channel").is_in(names), pl.col("channel"))
    return _with_warnings(found, (warning for warning in _personal(readings) if warning.channel in names))


def other_warnings(readings: Readings, predictor: Predictor) -> ByPatient:
    """Without the bounds that the model reads, which intake tells of."""
    names, is_read = _target_names(predictor), pl.col("channel").is_in(list(predictor.sources))
    found = _left_out(readings, ~pl.col("channel").is_in(names), pl.when(is_read).then("channel"))
    if len(readings.bounds):
        latest = readings.bounds.filter(~is_read).sort("time").group_by("patient_id").tail(MAX_BOUNDS_LISTED)
        rows = latest.select("patient_id", pl.col("time").to_physical(), "channel", "bound", "value").iter_rows()
        for patient, time, name, sign, value in rows:
            when = f"hour {time:g}" if readings.time_kind == "hours" else format_timestamp(time)
            unit = (readings.channels.get(name) or describe_channel(name)).unit
            found[patient].append(f"At {when}, {bound_in_words(name, sign, value, unit)} {BOUND_UNUSED}")
    return _with_warnings(found, (warning for warning in _personal(readings) if warning.channel not in names))


def common_warnings(readings: Readings) -> list[str]:
    """What is no one patient's: what was assumed, and readings left out that may be anyone's."""
    personal = set(readings.unusable.frame["reason"].unique()) if readings.unusable else set()
    counts = readings.skipped_by_reason.items()
    untold = {reason: count for reason, count in counts if reason not in personal and cause_of(reason) not in _NO_LOSS}
    assumed = [warning for warning in readings.warnings if not isinstance(warning, PatientsWarning)]
    return assumed + replace(readings, skipped_by_reason=untold).left_out_in_words()


def _target_names(predictor: Predictor) -> list[str]:
    return [name for name, source in predictor.sources.items() if source.channel in predictor.model.targets]


def _personal(readings: Readings) -> list[PatientsWarning]:
    return [warning for warning in readings.warnings if isinstance(warning, PatientsWarning)]


def _with_warnings(found: ByPatient, warnings: Iterable[PatientsWarning]) -> ByPatient:
    for warning in warnings:
        for patient in warning.patients:
            found[patient].append(str(warning))
    return found


def _left_out(readings: Readings, chosen: pl.Expr, named: pl.Expr) -> ByPatient:
    """Channels that are not `named` are counted together, since an export can have thousands."""
    found: ByPatient = defaultdict(list)
    if not readings.unusable:
        return found
    counts = readings.unusable.frame.filter(chosen).group_by("patient_id", named, "reason").len()
    for patient, name, reason, count in counts.sort("channel", "reason", nulls_last=True).iter_rows():
        if len(found[patient]) < MAX_REASONS_LISTED:
            channel = f" of {quoted(name)}" if name else ""
            found[patient].append(f"{count:,} reading{'s' * (count > 1)}{channel} left out: {reason}.")
    return found
