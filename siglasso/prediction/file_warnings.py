"""A file's warnings, divided into each patient's own and those that are common to all."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from siglasso.clinical.channels import describe_channel
from siglasso.formats.candidates import reason_for
from siglasso.formats.readings import MAX_BOUNDS_LISTED, MAX_REASONS_LISTED, Readings, reported_bound
from siglasso.formats.times import format_timestamp
from siglasso.model.estimates.trajectories import Predictor
from siglasso.notices import Notice, PatientsNotice, notice, values
from siglasso.prediction.clock import hour_value
from siglasso.prediction.intake import bound_notice

ByPatient = defaultdict[str, list[Notice]]
_NO_LOSS = ("skipped_superseded", "skipped_missing", "skipped_bound")
"""The reasons that lose no reading: the sender meant these not to count, and a reader does not say whose they were."""


def target_notices(readings: Readings, predictor: Predictor) -> ByPatient:
    """Each patient's warnings about results of the model's targets that were left out of a file, or are in doubt."""
    names = _target_names(predictor)
    by_patient = _left_out(readings, pl.col("channel").is_in(names), pl.col("channel"))
    _hand_out((warning for warning in _patients_notices(readings) if warning.channel in names), by_patient)
    return by_patient


def other_notices(readings: Readings, predictor: Predictor) -> ByPatient:
    """Each patient's warnings about all but the model's targets. Bounds that it reads are left to `screen_runs`."""
    names = _target_names(predictor)
    is_read = pl.col("channel").is_in(list(predictor.sources))
    by_patient = _left_out(readings, ~pl.col("channel").is_in(names), pl.when(is_read).then("channel"))
    if len(readings.bounds):
        latest = readings.bounds.filter(~is_read).sort("time").group_by("patient_id").tail(MAX_BOUNDS_LISTED)
        rows = latest.select("patient_id", pl.col("time").to_physical(), "channel", "bound", "value").iter_rows()
        for patient, time, name, sign, limit in rows:
            when = hour_value(time) if readings.time_kind == "hours" else values.instant(format_timestamp(time))
            unit = (readings.channels.get(name) or describe_channel(name)).unit
            by_patient[patient].append(bound_notice(when, reported_bound(name, sign, limit, unit), is_used=False))
    _hand_out((warning for warning in _patients_notices(readings) if warning.channel not in names), by_patient)
    return by_patient


def common_notices(readings: Readings) -> list[Notice]:
    """A file's warnings that are no one patient's: what was assumed, and readings left out that may be anyone's."""
    told_to_patients = set(readings.unusable.frame["reason"].unique()) if readings.unusable else set()
    untold = {
        reason: count
        for reason, count in readings.skipped_by_reason.items()
        if reason.message not in told_to_patients and reason.code not in _NO_LOSS
    }
    assumed = [warning for warning in readings.notices if not isinstance(warning, PatientsNotice)]
    return assumed + replace(readings, skipped_by_reason=untold).left_out_notices()


def without_patients(warning: Notice) -> Notice:
    """A file's warning without the ids of those whom it concerns, so that no answer can carry them."""
    return Notice(warning.code, warning.message, warning.template, warning.values)


def _target_names(predictor: Predictor) -> list[str]:
    """The names under which a file may hold the model's targets."""
    return [name for name, source in predictor.sources.items() if source.channel in predictor.model.targets]


def _patients_notices(readings: Readings) -> list[PatientsNotice]:
    """Those of a file's warnings that concern only some of its patients."""
    return [warning for warning in readings.notices if isinstance(warning, PatientsNotice)]


def _hand_out(warnings: Iterable[PatientsNotice], by_patient: ByPatient) -> None:
    """Add each warning to the lists of the patients whom it concerns."""
    for warning in warnings:
        anonymous = without_patients(warning)
        for patient in warning.patients:
            by_patient[patient].append(anonymous)


def _left_out(readings: Readings, is_chosen: pl.Expr, channel_to_name: pl.Expr) -> ByPatient:
    """Each patient's warnings of how many of the chosen readings were left out, by channel and reason.

    Those for which `channel_to_name` is null are counted together, since an export can have thousands of channels. A
    patient gets at most `MAX_REASONS_LISTED` warnings.
    """
    by_patient: ByPatient = defaultdict(list)
    if not readings.unusable:
        return by_patient
    reasons = {reason.message: reason for reason in readings.skipped_by_reason}
    # Thousands of patients may have lost the same, and then share one notice.
    warnings: dict[tuple[int, str | None, str], Notice] = {}
    counts = readings.unusable.frame.filter(is_chosen).group_by("patient_id", channel_to_name, "reason").len()
    for patient, name, message, count in counts.sort("channel", "reason", nulls_last=True).iter_rows():
        if len(by_patient[patient]) < MAX_REASONS_LISTED:
            if (count, name, message) not in warnings:
                warnings[count, name, message] = _count_notice(count, name, reason_for(message, reasons))
            by_patient[patient].append(warnings[count, name, message])
    return by_patient


def _count_notice(count: int, channel: str | None, reason: Notice) -> Notice:
    """The warning that so many of a patient's readings, perhaps of one channel, were left out for a reason."""
    noun = "readings" if count > 1 else "reading"
    if not channel:
        return notice(
            "readings_left_out", "{count:,} {readings} left out: {reason}.", count=count, readings=noun, reason=reason
        )
    return notice(
        "readings_left_out",
        "{count:,} {readings} of {channel} left out: {reason}.",
        count=count,
        readings=noun,
        channel=values.channel(channel),
        reason=reason,
    )
